"""The mean share and chance of zero over the fitted rows, on a grid of two predictors."""

from collections.abc import Sequence

import numpy as np
import pandas as pd
import xarray as xr
from numpy.lib.stride_tricks import sliding_window_view

from pymc_zerocens.answers.contrasts import find_predictor, is_continuous
from pymc_zerocens.answers.posterior import Draw, Posterior
from pymc_zerocens.answers.row_samples import Strata
from pymc_zerocens.answers.shown import Sums
from pymc_zerocens.censoring.batches import Batches
from pymc_zerocens.censoring.recording import Recording
from pymc_zerocens.formula.design import distinct_rows
from pymc_zerocens.formula.expressions import Expression
from pymc_zerocens.formula.support import Region
from pymc_zerocens.kernels.lanes import WIDTH
from pymc_zerocens.progress import progress

# The grid's side. Each of its points averages so many samples of the rows, each as wide as the
# kernel, and a sample serves up to so many draws.
_SIDE, _SAMPLES, _DRAWS_A_SAMPLE = 40, 16, 8


def surface(
    posterior: Posterior,
    terms: Sequence[str],
    by: pd.Series | None,
    sums: Sums,
    recording: Recording | None = None,
) -> xr.DataArray:
    """Posterior means by quantity, level, part, y and x. They are NaN far from the level's rows.

    Only a mean is wanted, so each draw takes a few of the rows, the same at every point.
    """
    data = posterior.spec.data
    names, table = [find_predictor(data, term) for term in terms], data.table[data.columns]
    if len(set(names)) != 2 or len(names) != 2 or not all(is_continuous(data, x) for x in names):
        raise ValueError(f'A map needs two numeric predictors, as in ["x", "y"], not {terms}.')
    axes = {name: np.linspace(table[name].min(), table[name].max(), _SIDE) for name in names[::-1]}
    grid = pd.MultiIndex.from_product(list(axes.values()), names=list(axes)).to_frame(index=False)
    maps = [x for x in data.supports if isinstance(x, Region) and {*x.columns} == {*names}]
    plane = maps[0].coordinates if maps else [_in_sds(table[name]) for name in names]

    levels = [""] if by is None else [f"{by.name}: {level}" for level in by.cat.categories]
    found = np.full((2, len(levels), len(grid), len(sums.names)), np.nan)
    strata, n_draws = Strata.of(data, by, [*names]), min(len(posterior), _SAMPLES * _DRAWS_A_SAMPLE)
    posterior = posterior.take(np.arange(n_draws) * len(posterior) // n_draws)
    for k, ends in enumerate(sliding_window_view(strata.ends, 2)):
        near = ~Region(plane, (), table.iloc[strata.order[slice(*ends)]]).outside(grid)
        rows, weights = (
            x.reshape(WIDTH, _SAMPLES).T
            for x in strata.sample(ends[:1], ends[1:], WIDTH * _SAMPLES, 0)
        )
        draws = list(posterior.walk())
        with progress("Mapping", _SAMPLES, posterior.progressbar) as advance:
            means = []
            for j in range(_SAMPLES):
                some = draws[j::_SAMPLES] or [draws[j % n_draws]]
                means.append(_means(some, grid[near], rows[j], weights[j], j, sums, recording))
                advance(1)
        found[:, k, near] = np.average(means, 0, weights.sum(axis=1))
        if (available := data.designs.available) is not None:
            can_occur = sums.of(available[strata.order[slice(*ends)]].any(axis=0))
            found[:, k, :, ~can_occur] = np.nan
    coords = [("_quantity", ["share", "p_zero"]), ("_level", levels), ("_part", list(sums.names))]
    values = found.mT.reshape(2, len(levels), -1, _SIDE, _SIDE)
    return xr.DataArray(values, [*coords, *axes.items()])


def _in_sds(column: pd.Series) -> Expression:
    inner = Expression("column", state={"name": column.name})
    return Expression("shifted", (inner,), {"centre": 0.0, "scale": column.std()})


def _means(
    draws: list[Draw],
    places: pd.DataFrame,
    rows: np.ndarray,
    weights: np.ndarray,
    sample: int,
    sums: Sums,
    recording: Recording | None,
) -> np.ndarray:
    """Over these draws, and these rows moved to each place."""
    data = draws[0].spec.data
    # Rows that differ only in their places are the same once they are moved.
    fitted = data.table.iloc[rows]
    at_one_place = data.designs_of(fitted.assign(**places.iloc[0]), fitted)
    first, where = distinct_rows(at_one_place.keys(recording and recording.take(rows)))
    rows = np.tile(rows[first], len(places))
    fitted = data.table.iloc[rows]
    moved = fitted.assign(**{name: x.to_numpy().repeat(len(first)) for name, x in places.items()})
    designs, recording = data.designs_of(moved, fitted), recording and recording.take(rows)
    one_place = Batches(where[None], weights[None], np.zeros(1, int), np.zeros(1, int), 2, 1)
    batches = one_place.tiled(len(places), len(first))
    found = [
        draw.latent(designs).weighted_average(batches, turn, sums.members, recording)[:2]
        for turn, draw in enumerate(draws, sample * _DRAWS_A_SAMPLE)
    ]
    return np.asarray(np.mean(found, axis=0))
