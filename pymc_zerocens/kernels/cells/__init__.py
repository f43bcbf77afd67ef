"""The probability of a row whose cells are counts, values under a limit, or blanks.

Let ``z`` be the parts' margins in the row's own units, so that a positive one is the part's amount
to the power α. With ``S = Σ max(z, 0)``, ``K`` the number of positive margins, and ``c = D / α``,

    π(z) = N(c H z / S; μ, Σ) c^(D−1) K S^(−D) / √D,

and each cell is one factor on its own margin: ``z < L^α`` under a limit, ``Poisson(n; z^(1/α))``
for a count, and 1 for a blank. A seen amount fixes its margin. The other cells are *open*.

The integral over the open cells is the stationary value of one free energy, so its gradient is
exact. "Counts, limits and blanks" in docs/internals.md derives it. `site` has each cell's part,
`sweeps` the row's, and `dense` and `factors` the linear algebra of the two forms of covariance.
`patterns` splits the rows to which a hurdle gives several modes.
"""
