"""The names of the places in the kernel's arrays."""

# A row of the input has its D cells, and then these columns. A count is itself, and a blank among
# counts is negative. A seen amount is its margin, and any other is minus its limit's.
# The total is 0 for amounts. The number of open cells is 0 for a row that is left alone, and
# negative if nothing was seen. The constant is added to the row's value.
POWER_COLUMN, TOTAL_COLUMN, OPEN_COLUMN, CONSTANT_COLUMN, N_COLUMNS = range(5)
NO_LIMIT = 1e30

# The sum of the Poisson rates is Gamma(N) whatever the shares are, so it may be pinned near N at no
# cost in exactness. Left loose, it scales all margins alike, by α / √N, which no Gaussian follows.
# The pin is this times α² as tight as the gamma. At α = 1 and N = 5 it takes the error against
# importance sampling from 0.27 to 0.05.
PIN = 9.0

# ``parts`` has an entry for each part. The last four rows are the vectors behind the gradient.
CELL_OF_PART, MU, PSI_OF_PART, IS_UNSEEN, D_PSI_OF_PART, D_MU, SPARE, EXPANDED = range(8)
N_PART_ROWS = EXPANDED + 4

# ``work`` has an entry for each slot: a cell, or with a full covariance all seen cells together.
# These rows are kept from one call to the next:
(
    MEAN,  # of the margin, under the row's Gaussian
    TAU,  # the site's precision
    SLOPE,  # the site's slope at the mean
    SIZE,  # E max(z, 0), at the mean
    SIZE_SLOPE,  # its regression on z
    RATE,  # the same two for the Poisson rate, in the units of its pin
    RATE_SLOPE,
    P_MU,  # the prior's precision times its mean
    CHANCE,  # that the part is present and its margin positive
    MODE,  # of the positive side
    REACH,  # from there to the upper end of the quadrature
    N_KEPT,
) = range(12)
# D_PATTERN is the slope in ψ of the log-chance of a lane's pattern, for a cell that splits its row.
CELL, IS_OPEN, PSI, D_PATTERN, USUAL_RATIO = range(N_KEPT, N_KEPT + 5)
D_PSI, VARIANCE, P_MEAN, STEP, FORCE, SOLVED = range(N_KEPT + 5, N_KEPT + 11)
# From SOLVED on: the responses to the scale and to the two multipliers, and one spare row.
N_WORK_ROWS = SOLVED + 4

# ``row`` has the numbers of the whole row. These are kept too:
(
    TOTAL_SIZE,  # the S about which z / S is expanded
    SIZE_PULL,  # the multipliers of the sum of the sizes, and of that of the rates
    RATE_PULL,
    LEFT_SIZE,  # the covariance of what the regressions leave of those sums
    LEFT_BOTH,
    LEFT_RATE,
    TAIL_PRECISION,  # the λ of Student tails
    N_KEPT_BY_ROW,
) = range(8)
(
    ALPHA,
    PIN_UNIT,  # of the Poisson rates
    PINNED_TOTAL,  # the row's total in that unit
    SEEN_SIZE,  # the sum of the fixed margins, and their number
    N_FIXED,
    MU_P_MU,
    INVERSE_VARIANCE,  # 1 / spread²
    DAMPING,
    STAGE,  # see `sweeps`
    IS_REFINED,  # 1 at a stage whose sites have their whole tilt, and else 0
    KEEPS_SIDES,  # 1 once each cell must stay on its side of zero
    SHORTFALL,  # the share of the last step that the region of trust cut off
    IS_ARRIVING,  # 1 before the first sites are matched
    N_POSITIVE,  # E K, and the variance of K
    POSITIVE_VARIANCE,
    DISTANCE,  # the expected Mahalanobis distance, times λ
    SCALE,  # the c / S at which the Gaussian was made
    N_BY_ROW,
) = range(N_KEPT_BY_ROW, N_KEPT_BY_ROW + 18)

# At the level MARGINALS, each cell's record has these, and then the positive side's density on a
# grid of N_GRID equal steps.
(
    OUT_MEAN,
    OUT_TAU,
    OUT_SIZE_SLOPE,
    OUT_RATE_SLOPE,
    OUT_PRECISION,  # the factor on the prior's precision
    OUT_CHANCE,
    OUT_LOW,
    OUT_HIGH,
    OUT_CENTRE,  # the normal of a margin that is negative or absent
    OUT_SD,
    OUT_GRID,
) = range(11)
N_GRID = 48
