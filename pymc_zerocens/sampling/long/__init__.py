"""Long tables: a sample of the rows, corrected by a few passes over all."""
