"""A table, its formulas and its options, as the arrays that a regression sees."""
