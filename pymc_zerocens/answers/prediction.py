"""Expected shares, chances of zero and predictive compositions."""

from collections.abc import Iterable
from dataclasses import replace
from functools import partial

import numpy as np
import pandas as pd
import xarray as xr

from pymc_zerocens.answers import true_zeros
from pymc_zerocens.answers.posterior import Posterior, row_chunks
from pymc_zerocens.answers.shown import Sums
from pymc_zerocens.censoring.averages import FEWEST_POINTS, floor_to_power_of_two
from pymc_zerocens.censoring.latent import Latent
from pymc_zerocens.censoring.mixture import Mixture
from pymc_zerocens.censoring.recording import Recording
from pymc_zerocens.design.data import Data
from pymc_zerocens.design.designs import Designs
from pymc_zerocens.formula.design import distinct_rows
from pymc_zerocens.messages import rows_have, show, warn
from pymc_zerocens.model.predictors import CLASS
from pymc_zerocens.progress import tell
from pymc_zerocens.tables.validation import check_count, check_size

# Each draw spends about this many points on its different rows, within the limits for one row.
_POINTS_A_DRAW, _FEWEST, _MOST = 2**15, 128, 4096
# From so many draws on, the posterior's centre is a control variate. A draw then takes that many
# times fewer points, and the centre that many times more. The draws take turns at so many blocks.
_FEWEST_CONTROLLED, _FEWER, _MORE, _TURNS = 200, 8, 16, 25
# A part that is seen in fewer of the rows is met by few points.
_SELDOM = 0.1
# By default an array has at most so many cells, which take under two seconds. But it keeps so many
# draws, which give the width of a 90% interval to about 6%.
_MOST_CELLS, _FEWEST_DRAWS = 5_000_000, 250
_AVERAGES = "share", "p_zero", "p_absent"


def affordable(posterior: Posterior, n_cells: int) -> Posterior:
    """Every second, fourth, … draw. So a longer table's draws are among a shorter one's."""
    kept = posterior
    while (
        len(kept) * n_cells > _MOST_CELLS and len(kept) >= 2 * _FEWEST_DRAWS and kept.shape[1] > 1
    ):
        kept = replace(kept, dataset=kept.dataset.isel(draw=slice(None, None, 2)))
    if posterior.progressbar and len(kept) < len(posterior):
        tell(f"Predicting from {len(kept):,} of {len(posterior):,} draws. draws=None takes all.")
    return kept


def warn_outside(data: Data, tables: Iterable[pd.DataFrame]) -> None:
    """Say where rows, in any of these versions of one table, leave a curve's fitted range."""
    found: dict[int, tuple[np.ndarray, str]] = {}
    for table in tables:
        for k, support in enumerate(data.supports):
            if (outside := support.outside(table)).any():
                rows, where = found.get(k) or (outside, support.describe(table[outside][:1]))
                found[k] = rows | outside, where
    told = set()
    for k, (rows, where) in sorted(found.items()):
        if (support := data.supports[k]).column not in told:
            told.add(support.column)
            where += ", or likewise in another level" * bool(support.by and rows.sum() > 1)
            warn(
                f"{rows_have(rows, table.index, f'{show(support.column)} {where}')}. No data hold "
                "its spline or polynomial there, so the result can be far off. Stay within the "
                "range."
            )


def predict(
    posterior: Posterior,
    table: pd.DataFrame,
    sums: Sums,
    recording: Recording | None,
    n_points: int | None,
    rng: np.random.Generator,
) -> xr.Dataset:
    shape = len(posterior), len(table), len(sums.names)
    check_size(
        4 * np.prod(shape, dtype=object), "Thin with draws=, or predict fewer rows at a time."
    )
    if n_points is not None and (
        check_count(n_points, "n_points", FEWEST_POINTS) & (n_points - 1) or n_points > 2**18
    ):
        raise ValueError(f"n_points must be a power of two up to {2**18:,}, not {n_points}.")
    results = {name: np.empty(shape) for name in (*_AVERAGES, "composition")}
    results["p_absent"] = np.zeros(shape)
    if (fitted := posterior.spec.data.observed.recording) and fitted.limits is None:
        results["counts"] = np.full(shape, np.nan)
    n_classes = posterior.spec.classes
    if n_classes > 1:
        results["p_class"] = np.zeros((*shape[:2], n_classes))
    if len(table):
        _fill(results, posterior, table, sums, recording, n_points, rng)
    is_true = np.isinf(recording.totals) if recording else np.zeros(0, bool)
    if is_true.any() and true_zeros.depends_on_power(posterior.spec):
        shifts = true_zeros.probit_shifts(posterior.spec, sums.members, len(posterior), rng)
        for zero, absent, shift in zip(results["p_zero"], results["p_absent"], shifts):
            zero[is_true] = np.maximum(true_zeros.shifted(zero[is_true], shift), absent[is_true])
    obs = table.index.to_flat_index().rename("obs")
    found = xr.Dataset(coords=posterior.coords | {"obs": obs, "part": sums.names})
    for name, x in results.items():
        dims = "chain", "draw", "obs", CLASS if name == "p_class" else "part"
        found[name] = dims, x.reshape(*posterior.shape, *x.shape[1:])
    return found if n_classes == 1 else found.assign_coords({CLASS: range(n_classes)})


def _fill(
    results: dict[str, np.ndarray],
    posterior: Posterior,
    table: pd.DataFrame,
    sums: Sums,
    recording: Recording | None,
    n_points: int | None,
    rng: np.random.Generator,
) -> None:
    data, posterior = posterior.spec.data, posterior.aligned()
    designs = data.designs_of(table)
    first, where = distinct_rows(designs.keys(recording))
    distinct = designs.take(first)
    warn_outside(data, [table])
    average = _RowAverages(posterior, distinct, sums, recording and recording.take(first), n_points)
    # Where no part can be absent, that array's memory is never touched.
    filled = _AVERAGES if data.hurdle or data.availability else _AVERAGES[:2]
    for i, one in enumerate(posterior.walk("Predicting")):
        latent = one.latent(distinct, rng)
        if isinstance(latent, Mixture):
            results["p_class"][i] = np.exp(latent.log_chances)[where]
        for chunk in row_chunks(len(table), len(data.parts)):
            shares = latent.take(where[chunk]).draw(rng)
            results["composition"][i, chunk] = sums.of(shares)
            if recording is not None and "counts" in results:
                totals = recording.totals[chunk, None]
                counts = sums.of(recording.take(chunk).show(shares, rng))
                results["counts"][i, chunk] = np.where(np.isfinite(totals), counts, np.nan)
        for name, values in zip(filled, average(latent, i)):
            values.take(where, axis=0, out=results[name][i], mode="clip")


class _RowAverages:
    """Each row's `_AVERAGES`, draw by draw.

    The points' error at a draw is nearly that at the posterior's centre, where more points measure
    it. Taking it off leaves only a share of the draw's distance from the centre.
    """

    def __init__(
        self,
        posterior: Posterior,
        designs: Designs,
        sums: Sums,
        recording: Recording | None,
        n_points: int | None,
    ) -> None:
        self._members, self._recording, self._n_draws = sums.members, recording, len(posterior)
        self._chunks = row_chunks(len(designs), len(posterior.spec.data.parts))
        usual = floor_to_power_of_two(_POINTS_A_DRAW / len(designs), _FEWEST, _MOST)
        self._n_points, self._centre, self._turn = n_points or usual, None, -1
        if n_points is None and len(posterior) >= _FEWEST_CONTROLLED:
            self._centre = posterior.centre().latent(designs, np.random.default_rng(0))
            self._known = self._average(self._centre, usual * _MORE, 0, closely=True)
            # Recorded zeros and absences are counted, so they move in steps, as rare parts do.
            data = posterior.spec.data
            is_rough = data.hurdle or data.observed.is_seen.mean(axis=0).min() < _SELDOM
            self._n_points = usual // _FEWER * (4 if recording else 2 if is_rough else 1)

    def _average(
        self, latent: Latent | Mixture, n_points: int, turn: int, closely: bool = False
    ) -> np.ndarray:
        pieces = []
        for chunk in self._chunks:
            rows = latent.take(chunk)
            average = rows.average if closely else partial(rows.rough_average, n_points)
            recording = self._recording and self._recording.take(chunk)
            pieces.append(average(n_points, turn, self._members, recording))
        return np.concatenate(pieces, axis=1)

    def __call__(self, latent: Latent | Mixture, draw: int) -> np.ndarray:
        if self._centre is None:
            return self._average(latent, self._n_points, draw, closely=True)
        if (turn := draw * _TURNS // self._n_draws) != self._turn:
            error = self._average(self._centre, self._n_points, turn) - self._known
            self._turn, self._error = turn, error[:2]
        share, zero, absent = found = self._average(latent, self._n_points, turn)
        np.clip(share - self._error[0], 0, 1, out=share)
        np.clip(zero - self._error[1], absent, 1, out=zero)
        if self._members is None:
            share /= (share @ np.ones(share.shape[1]))[:, None]
        return found


def simulate(posterior: Posterior, n: int, rng: np.random.Generator) -> pd.DataFrame:
    """Cells as the table shows them, for fitted rows that are taken by their weights."""
    data = posterior.spec.data
    check_size(n * len(data.parts), "Simulate fewer rows at a time.")
    chances = None if data.weights is None else data.weights / data.weights.sum()
    x, rows = np.empty((n, len(data.parts))), rng.choice(data.n_rows, n, p=chances)
    # Fewer rows than draws must still come from all over the chains.
    batches = np.array_split(rng.permutation(n), len(posterior))
    for one, k in zip(posterior.walk(), rng.permutation(len(posterior))):
        if len(at := batches[k]):
            x[at] = one.latent(data.designs.take(rows[at])).draw(rng)
    if (recording := data.observed.recording) is not None:
        x = recording.take(rows).show(x, rng)
        x = x.astype(np.int64) if recording.limits is None else x
    return pd.DataFrame(x, columns=data.parts)
