"""The ternary diagram."""

from collections.abc import Hashable, Iterable, Mapping
from typing import TYPE_CHECKING, Any, Protocol

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike
from scipy.ndimage import gaussian_filter

from pymc_zerocens.aliases import Names, Seed, Table
from pymc_zerocens.messages import warn
from pymc_zerocens.plots.canvas import ALERT, DATA, MODEL, literal, panels
from pymc_zerocens.simplex import close, helmert, latent_shares, to_coordinates
from pymc_zerocens.tables.reading import as_frame, is_table, read_parts

if TYPE_CHECKING:
    from mpltern.ternary import TernaryAxes

_DRAWS, _CELLS, _BLUR = 200_000, 120, 2.5
_MASSES = 0.95, 0.8, 0.5, 0.2


class _Simulator(Protocol):
    def simulate(self, n: int, *, random_seed: Seed) -> pd.DataFrame | np.ndarray: ...


def plot_ternary(
    x: Table | ArrayLike,
    *,
    parts: Names | Mapping[Any, Hashable | Names] | None = None,
    fit: _Simulator | None = None,
    ax: "TernaryAxes | None" = None,
    random_seed: Seed = 0,
) -> "TernaryAxes":
    """Draw compositions in a triangle, with those on its boundary in red.

    Parameters
    ----------
    x
        Shares or amounts: an array, or a pandas or polars DataFrame.
    parts
        The three corners, unless ``x`` has just three columns. Give three columns, or a dict from
        each corner's name to the columns that it merges. The corners are closed to sum to 1.
    fit
        The result of `fit` or `fit_em` for these parts. It adds contours that hold 20, 50, 80 and
        95% of the predicted compositions inside the triangle, from 200,000 draws.
    ax
        Axes with ``projection="ternary"``, which mpltern provides. They are returned.
    random_seed
        Seeds the draws behind the contours.
    """
    import mpltern  # noqa: F401

    frame = as_frame(x) if is_table(x) else read_parts(x, None)
    if not isinstance(parts, Mapping):
        parts = {name: name for name in (frame.columns if parts is None else parts)}
    if len(parts) != 3:
        raise ValueError(
            f"A ternary diagram has 3 corners, not {len(parts)}. Choose them with parts=[a, b, c], "
            'or merge with parts={"name": [a, b], ...}.'
        )
    if ax is not None and ax.name != "ternary":
        raise ValueError('ax must be ternary: import mpltern, and pass projection="ternary".')
    corners = [
        list(v) if isinstance(v, Iterable) and not isinstance(v, str) else [v]
        for v in parts.values()
    ]
    points = _merge(frame, corners)
    if len(points) < len(frame):
        warn(f"{len(frame) - len(points):,} rows are zero in all three corners, and are not drawn.")
    (ax,) = panels(ax, 1, (5.2, 4.8), subplot_kw={"projection": "ternary"})

    edge, size = (points == 0).any(axis=1), float(np.clip(4000 / max(len(points), 1), 3, 16))
    ax.scatter(*points[~edge].T, s=size, color=DATA, alpha=0.45, lw=0)
    ax.scatter(*points[edge].T, s=1.5 * size, color=ALERT, lw=0, clip_on=False, zorder=3)
    if fit is not None:
        draws = pd.DataFrame(fit.simulate(_DRAWS, random_seed=random_seed))
        unnamed = any(isinstance(each.columns, pd.RangeIndex) for each in (draws, frame))
        if unnamed and draws.shape[1] == frame.shape[1]:
            draws.columns = frame.columns
        _contours(ax, _merge(draws, corners))
    for set_label, name in zip((ax.set_tlabel, ax.set_llabel, ax.set_rlabel), parts):
        set_label(literal(name))
    return ax


def _merge(frame: pd.DataFrame, corners: list[list[Hashable]]) -> np.ndarray:
    """Each corner's share, in the rows where the three have any."""
    names = [name for corner in corners for name in corner]
    table = read_parts(frame, names, allow_empty=True)
    amounts = np.column_stack([table[corner].sum(axis=1) for corner in corners])
    return close(amounts[amounts.any(axis=1)])


def _contours(ax: "TernaryAxes", draws: np.ndarray) -> None:
    """Smooth a histogram whose grid follows the cloud, however small or slanted that is."""
    y = to_coordinates(draws[(draws > 0).all(axis=1)], 1.0, helmert(3))
    if len(y) < 1000 or np.linalg.cond(np.cov(y.T)) > 1e12:
        warn("The fit predicts too few compositions inside the triangle to draw their contours.")
        return
    centre, root = y.mean(axis=0), np.linalg.cholesky(np.cov(y.T))
    white = np.linalg.solve(root, (y - centre).T)
    counts, *edges = np.histogram2d(white[0], white[1], _CELLS, [(-4.5, 4.5)] * 2)
    grid = np.stack(np.meshgrid(*((e[1:] + e[:-1]) / 2 for e in edges), indexing="ij"), axis=-1)
    shares = latent_shares(grid @ root.T + centre, 1.0)
    inside = (shares > 0).all(axis=-1)
    # Dividing by the smoothed mask stops the density from sagging at the edges.
    density = gaussian_filter(counts, _BLUR)[inside] / gaussian_filter(1.0 * inside, _BLUR)[inside]
    ranked = np.sort(density)[::-1]
    levels = np.unique(ranked[np.searchsorted(np.cumsum(ranked) / ranked.sum(), _MASSES)])
    ax.tricontour(*shares[inside].T, density, levels=levels, colors=MODEL, linewidths=1.2)
