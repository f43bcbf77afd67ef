"""EM's objective and its pilot for a plain table, which tests and benchmarks call directly."""

from pymc_zerocens.censoring.rules.facet import FACET
from pymc_zerocens.em.arguments import EMArguments
from pymc_zerocens.em.estimator import Estimator
from pymc_zerocens.em.pilot import PilotFit


def rows_of(x, design=None):
    return EMArguments(x, design, FACET, None, None, False, None, "raise").read()[0]


def problem_of(x, prior):
    return Estimator(FACET, 1.0, prior).problems(rows_of(x))(1.0, None)


def pilot_for(x, alpha, rank=None):
    return PilotFit.of(rows_of(x).data, FACET, alpha, rank=rank).pilot
