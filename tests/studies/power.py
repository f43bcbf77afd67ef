"""The power that "auto" chooses under a hurdle, against a grid of powers from both starts.

A loss is the grid's best log-likelihood, less that at the chosen power. It is negative where the
choice beats the grid. The tables have an intercept alone, and the cases have their formulas.
"""

import time
import warnings
from unittest import mock

import numpy as np

import pymc_zerocens as zc
from pymc_zerocens.em.estimator import Estimator
from tests import datasets
from tests.cases import arguments

POWERS = 0.01, *np.arange(1, 11) / 10
TABLES = "time_budget", "budget_uk", "alcohol_servings", "glass", "riddler_castles", "cod_diet"
TABLES += "uk_election_2024", "spending_us", "time_use_us", "recreation_canada", "crops_us"
TABLES += "diet_us", "tuna_diet"
CASES = "budget_hurdle", "spending_hurdle", "glass_hurdle", "time_use_hurdle", "recreation_hurdle"


def pilot_of(name):
    """The estimator and the rows that fit hands to EM."""
    if name in TABLES:
        positional, options = datasets.load(name), {"hurdle": "1"}
    else:
        positional, options = arguments(name)
    with mock.patch.object(Estimator, "solve", autospec=True, side_effect=InterruptedError) as spy:
        try:
            zc.fit(*positional, **options)
        except InterruptedError:
            return spy.call_args.args[:2]


def converged(estimator, sample, alpha):
    settings = vars(estimator) | {"alpha": alpha, "nats": 0.01, "max_iter": 2000}
    return Estimator(**settings).solve(sample).height


def run(*names):
    warnings.simplefilter("ignore", UserWarning)
    yield "Case", "Grid's best", "fit's power", "Loss", "Seconds", "fit_em's power", "Loss"
    for name in names or TABLES + CASES:
        estimator, sample = pilot_of(name)
        grid = {alpha: converged(estimator, sample, alpha) for alpha in POWERS}
        best, start = max(grid, key=grid.get), time.process_time()
        alpha = estimator.solve(sample).alpha
        seconds, loss = (
            time.process_time() - start,
            grid[best] - converged(estimator, sample, alpha),
        )
        by_em = "", ""
        if name in TABLES:
            table, parts = datasets.load(name)
            em = zc.fit_em(table[parts], alpha="auto", hurdle=True, prior="weak", progressbar=False)
            by_em = em.alpha, f"{grid[best] - em.loglik:.1f}"
        yield name, best, alpha, f"{loss:.1f}", f"{seconds:.1f}", *by_em
