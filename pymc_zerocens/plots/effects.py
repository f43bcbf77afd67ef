"""The expected shares and the chances of zero against one predictor or two."""

from collections.abc import Hashable

import numpy as np
import pandas as pd
import xarray as xr

from pymc_zerocens.aliases import Panel, Panels
from pymc_zerocens.plots.canvas import (
    LEAST_CHANCE,
    TITLES,
    label_ticks,
    literal,
    panels,
    show_small,
    wrapped,
)

_MOST_DOTS = 1000


def plot_curves(
    table: pd.DataFrame, is_joined: bool, parts: list[Hashable], note: str, axes: Panels
) -> np.ndarray:
    """``table`` has the averages and their intervals by level (if any), by value and by part.

    The levels of one part share a pair of axes. Those of several parts have a pair each.
    """
    is_ours, title = axes is None, note
    if table.index.nlevels == 2:
        pairs = {"": {part: table.xs(part, level=1) for part in parts}}
    elif len(parts) == 1:
        rows, title = table.xs(parts[0], level=2), f"{parts[0]}, by {table.index.names[0]}"
        pairs = {"": {level: rows.xs(level, level=0) for level in rows.index.unique(0)}}
    else:
        pairs = {
            f"\n{table.index.names[0]}: {level}": {
                part: table.xs(level, level=0).xs(part, level=1) for part in parts
            }
            for level in table.index.unique(0)
        }
    names = list(next(iter(pairs.values())))
    legend = (0.7 + 0.08 * max(len(str(name)) for name in names)) * (1 + len(names) // 13)  # inches
    if (n := len(pairs)) == 1:
        axes = panels(axes, 2, (3.9 + legend / 2, 3.4))
    else:
        axes = panels(axes, 2 * n, (3.2 + legend / n, 3.2), rows=2, sharey="row")
    grid = axes.reshape(2, n)
    for row, (quantity, heading) in zip(grid, TITLES.items()):
        for ax, (level, series) in zip(row, pairs.items()):
            lines = [
                _draw(ax, rows, quantity, j, len(series), is_joined)
                for j, rows in enumerate(series.values())
            ]
            ax.set_title(heading + wrapped(level, 30))
        peaks = table[quantity].groupby(level=-1).max()
        for ax in row:
            top = max(ax.get_ylim()[1], LEAST_CHANCE * (quantity == "p_zero"))
            if quantity == "share":
                show_small(ax, "y", peaks[peaks > 0].min(), top)
            ax.set_ylim(-0.02 * top if ax.get_yscale() == "linear" else 0, top)
    beside = {"loc": "outside right upper", "frameon": False} if is_ours else {}
    (axes[-1].figure if is_ours else axes[-1]).legend(
        lines, map(literal, series), title=wrapped(title, 24), ncols=1 + len(series) // 13, **beside
    )
    return axes


def plot_maps(maps: xr.DataArray, table: pd.DataFrame, note: str, axes: Panels) -> np.ndarray:
    """One panel for each quantity, level and part, with the fitted ``table``'s places as dots."""
    is_ours, (*shape, _, _), (y, x) = axes is None, maps.shape, maps.dims[-2:]
    n_rows = 2 * shape[1] * -(-shape[2] // 5)
    axes = panels(axes, int(np.prod(shape)), (3.4, 2.8), rows=n_rows, sharex=True, sharey=True)
    places = table[[x, y]].drop_duplicates()
    for ax, (quantity, level, part) in zip(axes, np.ndindex(*shape)):
        alike, one = maps[quantity, :, part], maps[quantity, level, part]
        limits = {"vmin": float(alike.min()), "vmax": float(alike.max())}
        if quantity:
            limits = {"vmin": 0.0, "vmax": max(LEAST_CHANCE, limits["vmax"])}
        mesh = ax.pcolormesh(one[x], one[y], one, cmap=("viridis", "magma_r")[quantity], **limits)
        ax.figure.colorbar(mesh, ax=ax, shrink=0.8, label=TITLES[one["_quantity"].item()])
        ax.locator_params(nbins=3)
        if len(places) <= _MOST_DOTS and shape[1] == 1:
            ax.plot(places[x], places[y], ".", color="0.6", ms=1.5)
        title = f"{one['_part'].item()}\n{one['_level'].item()}".strip()
        ax.set(title=wrapped(title, 26), xlabel=literal(x), ylabel=literal(y))
    if is_ours and note:
        axes[0].figure.suptitle(note)
    return axes


def _draw(
    ax: Panel, rows: pd.DataFrame, quantity: str, j: int, n_series: int, is_joined: bool
) -> object:
    values, colour = rows.index, f"C{j % 10}"
    mean, lower, upper = (rows[quantity + end] for end in ("", "_lower", "_upper"))
    ax.set_xlabel(literal(values.name))
    at = values.to_numpy()
    if not (is_joined and values.dtype.kind == "f"):
        at = np.arange(len(values)) + 0.6 * ((j + 0.5) / n_series - 0.5) * (not is_joined)
        names = [f"{x:g}" if isinstance(x, float) else x.removesuffix(" 00:00:00") for x in values]
        label_ticks(ax.xaxis, names)
    else:
        ax.locator_params(axis="x", nbins=4)
    if is_joined:
        ax.fill_between(at, lower, upper, color=colour, alpha=0.2, lw=0)
        return ax.plot(at, mean, color=colour, ls=("-", "--", ":")[j // 10 % 3])[0]
    ax.vlines(at, lower, upper, color=colour)
    return ax.plot(at, mean, "os^"[j // 10 % 3], color=colour, ms=4)[0]
