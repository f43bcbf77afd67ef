"""Expected shares, chances of zero and predictive compositions."""

from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from pymc_zerocens.answers.posterior import Posterior
from pymc_zerocens.censoring.averages import (
    FEWEST_POINTS,
    floor_to_power_of_two,
    normal_points,
    row_averages,
)
from pymc_zerocens.formula.layout import Design
from pymc_zerocens.tables.validation import check_count, check_size

_CHUNK_CELLS = 2**16
# Each draw spends about this many points on its different rows, within the limits for one row.
_POINTS_A_DRAW, _FEWEST, _MOST = 2**15, 128, 4096
_POOL = 2**15


class Points:
    """Blocks of one fixed Sobol sequence. Draws take turns at them, so that their errors cancel."""

    def __init__(self, n_points: int, d: int) -> None:
        pool = normal_points(max(_POOL, n_points // 2), d, np.random.default_rng(0))
        self._blocks = pool.reshape(-1, n_points // 2, d)  # a point is also used mirrored

    def __getitem__(self, draw: int) -> np.ndarray:
        return self._blocks[draw % len(self._blocks)]


def predict(
    posterior: Posterior,
    design: Design,
    rows: pd.Index,
    parts: pd.Index,
    n_points: int | None,
    rng: np.random.Generator,
    progressbar: bool,
) -> xr.Dataset:
    shape = len(posterior), len(rows), len(parts)
    check_size(
        3 * np.prod(shape, dtype=object), "Thin with draws=, or predict fewer rows at a time."
    )
    distinct, where = design.distinct()
    if n_points is None:
        n_points = floor_to_power_of_two(
            _POINTS_A_DRAW / max(len(distinct.matrix), 1), _FEWEST, _MOST
        )
    elif check_count(n_points, "n_points", FEWEST_POINTS) & (n_points - 1) or n_points > 2**18:
        raise ValueError(f"n_points must be a power of two up to {2**18:,}, not {n_points}.")
    points, step = Points(n_points, len(parts) - 1), _CHUNK_CELLS // len(parts)

    share, p_zero, composition = np.empty(shape), np.empty(shape), np.empty(shape)
    averages = np.empty((2, len(distinct.matrix), len(parts)))
    for i, one in enumerate(posterior.walk("Predicting", progressbar)):
        mu = one.means(distinct, rng)
        for start in range(0, len(rows), step):
            chunk = slice(start, start + step)
            composition[i, chunk] = one.compositions(mu[where[chunk]], rng)
            if start < len(mu):
                averages[:, chunk] = row_averages(
                    one.rule, mu[chunk], one.chol, one.alpha, points[i]
                )
        share[i], p_zero[i] = averages.take(where, axis=1)

    coords: dict[str, Any] = {"obs": rows.to_flat_index().rename("obs"), "part": parts}
    results = {"share": share, "p_zero": p_zero, "composition": composition}
    dims = "chain", "draw", "obs", "part"
    return xr.Dataset(
        {name: (dims, x.reshape(*posterior.shape, *shape[1:])) for name, x in results.items()},
        posterior.coords | coords,
    )
