"""Expected shares, chances of zero and predictive compositions."""

from collections.abc import Iterable

import numpy as np
import pandas as pd
import xarray as xr

from pymc_zerocens.answers.posterior import Posterior, row_chunks
from pymc_zerocens.answers.shown import Sums
from pymc_zerocens.censoring.averages import FEWEST_POINTS, floor_to_power_of_two
from pymc_zerocens.censoring.mixture import Mixture
from pymc_zerocens.design.data import Data
from pymc_zerocens.messages import rows_have, show, warn
from pymc_zerocens.model.predictors import CLASS
from pymc_zerocens.tables.validation import check_count, check_size

# Each draw spends about this many points on its different rows, within the limits for one row.
_POINTS_A_DRAW, _FEWEST, _MOST = 2**15, 128, 4096
_AVERAGES = "share", "p_zero", "p_absent"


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
    results = {name: np.zeros(shape) for name in (*_AVERAGES, "composition")}
    n_classes = posterior.spec.classes
    if n_classes > 1:
        results["p_class"] = np.zeros((*shape[:2], n_classes))
    if len(table):
        _fill(results, posterior, table, sums, n_points, rng)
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
    n_points: int | None,
    rng: np.random.Generator,
) -> None:
    data = posterior.spec.data
    distinct, where = data.designs_of(table).distinct()
    warn_outside(data, [table])
    n_points = n_points or floor_to_power_of_two(_POINTS_A_DRAW / len(distinct), _FEWEST, _MOST)
    averages = np.empty((len(_AVERAGES), len(distinct), len(sums.names)))
    # Where no part can be absent, that array's memory is never touched.
    filled = _AVERAGES if data.hurdle or data.availability else _AVERAGES[:2]
    for i, one in enumerate(posterior.walk("Predicting")):
        latent = one.latent(distinct, rng)
        if isinstance(latent, Mixture):
            results["p_class"][i] = np.exp(latent.log_chances)[where]
        for chunk in row_chunks(len(table), len(data.parts)):
            results["composition"][i, chunk] = sums.of(latent.take(where[chunk]).draw(rng))
            if chunk.start < len(distinct):
                averages[:, chunk] = latent.take(chunk).average(n_points, i, sums.members)
        for name, values in zip(filled, averages):
            results[name][i] = values[where]


def simulate(posterior: Posterior, n: int, rng: np.random.Generator) -> pd.DataFrame:
    """Compositions for fitted rows, which are taken in proportion to their weights."""
    data = posterior.spec.data
    check_size(n * len(data.parts), "Simulate fewer rows at a time.")
    chances = None if data.weights is None else data.weights / data.weights.sum()
    x, rows = np.empty((n, len(data.parts))), rng.choice(data.n_rows, n, p=chances)
    # Fewer rows than draws must still come from all over the chains.
    batches = np.array_split(rng.permutation(n), len(posterior))
    for one, k in zip(posterior.walk(), rng.permutation(len(posterior))):
        if len(at := batches[k]):
            x[at] = one.latent(data.designs.take(rows[at])).draw(rng)
    return pd.DataFrame(x, columns=data.parts)
