"""The numbers of the default priors. docs/priors.md gives the reasons."""

from typing import NamedTuple


class Scales(NamedTuple):
    """A linear predictor's prior standard deviations.

    They are of its mean over the rows, of its change over one standard deviation of a column of
    the design, and of the half-normal for a pooled term's scale.
    """

    intercept: float
    slope: float
    group: float


# In multiples of each part's total latent spread. Most parts of a wide table are rare.
MEAN, WIDE_MEAN = Scales(2.5, 2.5, 1.5), Scales(1.0, 0.5, 1.0)
# In log-odds of presence, about this prior mean.
HURDLE, USUAL_LOG_ODDS = Scales(2.5, 1.25, 1.0), 2.0
# In logs of a row's scale.
SPREAD = Scales(0.5, 0.5, 0.5)
# In log-odds of a class. The intercept's lets a class that is not needed fall to a few rows.
MEMBERSHIP = Scales(2.5, 1.25, 1.0)
# The sds of a class's offsets, each in the units of its predictor's scales above.
CLASS_OFFSETS = {"mean": 1.0, "hurdle": 1.5, "spread": 0.5}
# A class's scale is at least about this share of the classes' root mean square. A judgement.
LEAST_CLASS_SCALE = 0.05
# The gamma prior of Student's degrees of freedom.
NU_SHAPE, NU_MEAN = 2.0, 20.0
# Under factors, the logs of the parts' specific standard deviations spread by at least this.
LEAST_LOG_SD = 0.5
# ν in the prior of corr(). An sd is half-t with ν degrees, a correlation ∝ (1 − r²)^(ν/2 − 1).
CORRELATED_DF = 4.0
# The longest timescale of ar(), in spans of the data: beside a level for each unit, and without.
TIMESCALE_SPANS = 2.0, 100.0
# Its shortest on a regular grid, in steps. That is a persistence of −0.82.
SHORTEST_ON_A_GRID = 0.05
