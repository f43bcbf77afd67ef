"""The check of the rows whose log-likelihood is approximate, against importance sampling."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
import pandas as pd
from scipy.special import logsumexp, softmax

from pymc_zerocens.answers.posterior import Posterior
from pymc_zerocens.censoring.points import CellPoints, Points
from pymc_zerocens.model.specification import Specification
from pymc_zerocens.tables.validation import check_size

_REPEATS = 4
# By default the check integrates so many cells over all its draws, which take under two seconds.
# A hurdle, tails, factors and open cells need more points, and cost about eight times as much.
_CELLS, _DEARER = 2**14, 8
# The fewest draws give the posterior's shift to about a quarter. Beyond those, rows are sampled.
_FEWEST_DRAWS, _MOST_DRAWS, _FEWEST_ROWS = 8, 100, 100
_MEASURES = "mean_row_error", "largest_row_error", "posterior_shift", "elpd_shift"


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
    n_checked : int
        How many of those rows were recomputed. If they are a sample, the largest error is theirs,
        and the other figures are estimates for all the rows. The errors of ``mean_row_error`` and
        ``elpd_shift`` then include the sampling's, and that of ``posterior_shift`` does not.
    """

    n_rows: int
    table: pd.DataFrame
    n_checked: int

    def __repr__(self) -> str:
        table = self.table.to_string(float_format="{:.4f}".format)
        sample = f", of which {self.n_checked:,} were checked" * (self.n_checked < self.n_rows)
        return f"Rows whose density is approximate: {self.n_rows:,}{sample}\n{table}"


def check_approximation(
    posterior: Posterior, rng: np.random.Generator, chooses_size: bool
) -> ApproximationCheck:
    """Without ``chooses_size``, it takes all these draws and all the rows."""
    if len(posterior) < 2:
        raise ValueError("The check compares draws, so it needs at least two.")
    data = posterior.spec.data
    points, first = posterior.spec.points(data.observed), next(posterior.thin(1).walk())
    which = np.flatnonzero(first.latent(data.designs).approximated(points))
    table = pd.DataFrame(0.0, index=list(_MEASURES), columns=["estimate", "error"])
    if not (n_touched := len(which)):
        return ApproximationCheck(0, table, 0)
    if chooses_size:
        n_draws, which = _affordable(posterior.spec, points, which, len(posterior))
        posterior = posterior.take(np.arange(n_draws) * len(posterior) // n_draws)
    check_size(len(posterior) * data.n_rows * _REPEATS, "Check fewer draws.")

    seed, checked = rng.integers(2**63), points.take(which)
    ours = np.empty((len(posterior), data.n_rows))
    accurate = np.empty((_REPEATS, len(posterior), len(which)))
    for i, one in enumerate(posterior.walk("Integrating")):
        # Every draw meets the same points, so the integration's error barely changes between them.
        latent, same = one.latent(data.designs), np.random.default_rng(seed)
        ours[i] = latent.logp(points)
        accurate[:, i] = latent.take(which).sampled_logp(checked, same, _REPEATS).T

    comparison = _Comparison(ours, data.row_weights, which, len(which) / n_touched)
    jackknife = [comparison.measures(np.delete(accurate, r, axis=0))[0] for r in range(_REPEATS)]
    table["estimate"], by_sampling = comparison.measures(accurate)
    table["error"] = np.sqrt((_REPEATS - 1) * np.var(jackknife, axis=0) + by_sampling)
    return ApproximationCheck(n_touched, table, len(which))


def _affordable(
    spec: Specification, points: Points, rows: np.ndarray, most_draws: int
) -> tuple[int, np.ndarray]:
    """The number of draws, and the rows. A sample is evenly spaced by the number of zeros."""
    are_counts = isinstance(points, CellPoints) and points.are_counts
    n_cells = np.sum(points.is_zero[rows] | are_counts)
    is_dear = (
        isinstance(points, CellPoints) or spec.data.hurdle or spec.rank or spec.tails != "normal"
    )
    n_passes = _CELLS / (n_cells * spec.classes * (_DEARER if is_dear else 1))
    n_draws = min(int(np.clip(n_passes, _FEWEST_DRAWS, _MOST_DRAWS)), most_draws)
    n_rows = min(max(int(len(rows) * n_passes / n_draws), _FEWEST_ROWS), len(rows))
    order = np.argsort(points.is_zero[rows].sum(axis=1), kind="stable")
    return n_draws, np.sort(rows[order[np.linspace(0, len(rows) - 1, n_rows).round().astype(int)]])


class _Comparison(NamedTuple):
    """``ours`` is (draws, rows). The ``checked`` rows are this ``share`` of the approximate."""

    ours: np.ndarray
    row_weights: np.ndarray
    checked: np.ndarray
    share: float

    def measures(self, repeats: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The `_MEASURES`, and the variances that the sampling of rows gives them.

        The exact posterior is ours, with the exponential of a draw's total error as its weight. By
        Cauchy–Schwarz, no mean moves by more of its standard deviations than the weights' own.

        From a share f of the rows, the total's variance over the draws is estimated without bias by
        ``{Var Σ eᵢ − (1 − f) Σ Var eᵢ} / f²`` (Horvitz and Thompson, 1952). Noise could make that
        negative, so it is at least ``Var Σ eᵢ / f``, which holds for uncorrelated errors.
        """
        ours, checked, share = self.ours * self.row_weights, self.checked, self.share
        errors = logsumexp(repeats, axis=0) - np.log(len(repeats)) - self.ours[:, checked]
        weighted = errors * self.row_weights[checked]
        total = weighted.sum(axis=1)
        excess = (1 - share) * weighted.var(axis=0).sum() / (total.var() + 1e-300)
        weights = softmax(total * np.sqrt(max(1 - excess, share)) / share)

        before = logsumexp(-ours, axis=0) - np.log(len(ours))
        reweighted = logsumexp(-ours, b=weights[:, None], axis=0)
        gains = reweighted[checked] - logsumexp(
            -ours[:, checked] - weighted, b=weights[:, None], axis=0
        )
        estimates = [
            errors.mean(), np.abs(errors).max(), len(weights) * weights.std(ddof=1),
            np.sum(before - reweighted) + gains.sum() / share,
        ]  # fmt: skip
        variances = (
            errors.mean(axis=0).var() / len(gains),
            0,
            0,
            gains.var() * len(gains) / share**2,
        )
        return np.array(estimates), (1 - share) * np.array(variances)
