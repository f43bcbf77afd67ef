"""The log-likelihood of each row at each draw, and the check of its approximation."""

from dataclasses import dataclass

import numpy as np
import pandas as pd
import xarray as xr
from scipy.special import logsumexp, softmax
from scipy.stats import qmc

from pymc_zerocens.answers.posterior import Posterior
from pymc_zerocens.censoring.density import Rows
from pymc_zerocens.censoring.orthant_sampling import sampled_logp
from pymc_zerocens.design.data import Data
from pymc_zerocens.model.names import OBSERVED
from pymc_zerocens.tables.validation import check_size

_EXACT_UP_TO = 2
_POINTS, _REPEATS = 128, 4


def log_likelihood(posterior: Posterior, data: Data, progressbar: bool) -> xr.Dataset:
    check_size(len(posterior) * len(data.shares), "Fit with fewer draws, or cross-validate.")
    rows = Rows.of(data.shares, posterior.alpha, posterior.rule)
    values = np.empty((len(posterior), len(data.shares)))
    for i, one in enumerate(posterior.walk("Log-likelihood", progressbar)):
        values[i] = rows.logp(one.means(data.design), one.chol)
    variable = ("chain", "draw", "obs"), values.reshape(*posterior.shape, -1)
    return xr.Dataset({OBSERVED: variable}, posterior.coords | {"obs": data.table.index})


@dataclass(frozen=True, eq=False, repr=False)
class ApproximationCheck:
    """What the approximation for three or more zeros does to one fit.

    Attributes
    ----------
    n_rows : int
        The number of rows that it touches.
    table : DataFrame
        An ``estimate`` and the integration's standard ``error`` for each of:

        - ``mean_row_error`` and ``largest_row_error``: the accurate log-density minus ours;
        - ``posterior_shift``: the most that the posterior mean of any quantity could move, in its
          own standard deviations. Under 0.1 is negligible;
        - ``elpd_shift``: the change in the sum of the rows' leave-one-out scores.
    """

    n_rows: int
    table: pd.DataFrame

    def __repr__(self) -> str:
        table = self.table.to_string(float_format="{:.4f}".format)
        return f"Rows with three or more zeros: {self.n_rows:,}\n{table}"


def check_approximation(
    posterior: Posterior, data: Data, rng: np.random.Generator, progressbar: bool
) -> ApproximationCheck:
    rows = Rows.of(data.shares, posterior.alpha, posterior.rule)
    n_zeros = rows.is_zero.sum(axis=1)
    which = np.flatnonzero(n_zeros > _EXACT_UP_TO)
    names = ["mean_row_error", "largest_row_error", "posterior_shift", "elpd_shift"]
    table = pd.DataFrame(0.0, index=names, columns=["estimate", "error"])
    if not len(which):
        return ApproximationCheck(0, table)
    check_size(len(posterior) * len(n_zeros) * _REPEATS, "Check fewer draws.")

    # Every draw meets the same points, so the integration's error barely changes between draws.
    points = qmc.Sobol(n_zeros.max(), rng=rng).random(_POINTS)
    shifts, touched = rng.random((len(which), _REPEATS, n_zeros.max())), rows.take(which)
    ours = np.empty((len(posterior), len(n_zeros)))
    accurate = np.empty((_REPEATS, len(posterior), len(which)))
    for i, one in enumerate(posterior.walk("Integrating", progressbar)):
        mu = one.means(data.design)
        ours[i] = rows.logp(mu, one.chol)
        accurate[:, i] = sampled_logp(touched, mu[which], one.chol, points, shifts).T

    def measures(repeats: np.ndarray) -> np.ndarray:
        error = np.zeros_like(ours)
        error[:, which] = logsumexp(repeats, axis=0) - np.log(len(repeats)) - ours[:, which]
        # The exact posterior is ours with these weights. By Cauchy–Schwarz, no mean moves by more
        # of its standard deviations than the weights' own.
        weights = softmax(error.sum(axis=1))
        before = logsumexp(-ours, axis=0) - np.log(len(ours))
        after = logsumexp(-ours - error, b=weights[:, None], axis=0)
        shift = len(weights) * weights.std(ddof=1)
        return np.array(
            [error[:, which].mean(), np.abs(error).max(), shift, np.sum(before - after)]
        )

    jackknife = [measures(np.delete(accurate, r, axis=0)) for r in range(_REPEATS)]
    table["estimate"] = measures(accurate)
    table["error"] = np.sqrt(_REPEATS - 1) * np.std(jackknife, axis=0)
    return ApproximationCheck(len(which), table)
