"""The log-likelihood of each row at each draw, and the check of its approximation."""

from dataclasses import dataclass

import numpy as np
import pandas as pd
import xarray as xr
from scipy.special import logsumexp, softmax

from pymc_zerocens.answers.posterior import Posterior
from pymc_zerocens.censoring.points import CellPoints
from pymc_zerocens.model.variables import OBSERVED
from pymc_zerocens.tables.validation import check_size

_REPEATS = 4
# By default the check takes as many draws as have so many integrated cells in all, which take a
# second or two, within these bounds. The fewest give the posterior's shift to about a quarter.
_CELLS, _FEWEST_DRAWS, _MOST_DRAWS = 2**14, 8, 100


def log_likelihood(posterior: Posterior) -> xr.Dataset:
    """With sampling weights, each row's is multiplied by its weight, as it was in the fit."""
    data = posterior.spec.data
    check_size(len(posterior) * data.n_rows, "Fit with fewer draws, or use kfold.")
    points, values = (
        posterior.spec.points(data.observed),
        np.empty((len(posterior), data.n_rows)),
    )
    for i, one in enumerate(posterior.walk("Log-likelihood")):
        values[i] = one.latent(data.designs).logp(points) * data.row_weights
    variable = ("chain", "draw", "obs"), values.reshape(*posterior.shape, -1)
    return xr.Dataset({OBSERVED: variable}, posterior.coords | {"obs": data.table.index})


@dataclass(frozen=True, eq=False, repr=False)
class ApproximationCheck:
    """What the approximation for rows with several zeros does to one fit.

    Attributes
    ----------
    n_rows : int
        The number of rows that it touches: those with three or more zeros, or with two under
        Student tails or ``rank``. Zeros that follow ``available`` do not count. It also
        touches every row with counts, a blank or a cell under a limit.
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
        return f"Rows whose density is approximate: {self.n_rows:,}\n{table}"


def check_approximation(
    posterior: Posterior, rng: np.random.Generator, chooses_draws: bool
) -> ApproximationCheck:
    if len(posterior) < 2:
        raise ValueError("The check compares draws, so it needs at least two.")
    data = posterior.spec.data
    points, first = posterior.spec.points(data.observed), next(posterior.thin(1).walk())
    which = np.flatnonzero(first.latent(data.designs).approximated(points))
    names = ["mean_row_error", "largest_row_error", "posterior_shift", "elpd_shift"]
    table = pd.DataFrame(0.0, index=names, columns=["estimate", "error"])
    if not len(which):
        return ApproximationCheck(0, table)
    if chooses_draws:
        are_all_open = isinstance(points, CellPoints) and points.are_counts
        n_cells = np.sum(points.is_zero[which] | are_all_open)
        n_draws = min(np.clip(_CELLS // n_cells, _FEWEST_DRAWS, _MOST_DRAWS), len(posterior))
        posterior = posterior.take(np.arange(n_draws) * len(posterior) // n_draws)
    check_size(len(posterior) * data.n_rows * _REPEATS, "Check fewer draws.")

    seed, touched = rng.integers(2**63), points.take(which)
    counts = data.row_weights
    ours = np.empty((len(posterior), data.n_rows))
    accurate = np.empty((_REPEATS, len(posterior), len(which)))
    for i, one in enumerate(posterior.walk("Integrating")):
        # Every draw meets the same points, so the integration's error barely changes between them.
        latent, same = one.latent(data.designs), np.random.default_rng(seed)
        ours[i] = latent.logp(points)
        accurate[:, i] = latent.take(which).sampled_logp(touched, same, _REPEATS).T

    def measures(repeats: np.ndarray) -> np.ndarray:
        error = np.zeros_like(ours)
        error[:, which] = logsumexp(repeats, axis=0) - np.log(len(repeats)) - ours[:, which]
        # The exact posterior is ours with these weights. By Cauchy–Schwarz, no mean moves by more
        # of its standard deviations than the weights' own.
        weights = softmax(error @ counts)
        before = logsumexp(-ours * counts, axis=0) - np.log(len(ours))
        after = logsumexp(-(ours + error) * counts, b=weights[:, None], axis=0)
        shift = len(weights) * weights.std(ddof=1)
        return np.array(
            [error[:, which].mean(), np.abs(error).max(), shift, np.sum(before - after)]
        )

    jackknife = [measures(np.delete(accurate, r, axis=0)) for r in range(_REPEATS)]
    table["estimate"] = measures(accurate)
    table["error"] = np.sqrt(_REPEATS - 1) * np.std(jackknife, axis=0)
    return ApproximationCheck(len(which), table)
