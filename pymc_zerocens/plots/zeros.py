"""Figures of where the zeros are, in the data and against replicates."""

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from pymc_zerocens.aliases import Names, Panel, Panels, Table
from pymc_zerocens.plots.canvas import ALERT, DATA, MODEL, add_legend, label_ticks, panels, wrapped
from pymc_zerocens.tables.reading import read_parts
from pymc_zerocens.tables.validation import check_count

_MOST_COLUMNS = 40


def plot_zero_check(
    by_part: pd.DataFrame,
    by_row: pd.DataFrame,
    p_value: float,
    prob: float,
    note: str,
    axes: Panels,
) -> np.ndarray:
    is_ours = axes is None
    axes = panels(axes, 2, (4.5, max(3.2, 0.22 * len(by_part) + 1.3)))
    by_row = by_row.iloc[np.argmax(by_row["observed"] + by_row["upper"] > 0) :]
    _counts(axes[0], by_part, prob)
    _counts(axes[1], by_row, prob)
    axes[0].set(xlabel="Zeros", title=f"By part{note}")
    axes[1].set(
        xlabel="Rows", ylabel="Zeros in the row", title=f"By row (overall p = {p_value:.2g})"
    )
    add_legend(axes, is_ours)
    return axes


def _counts(ax: Panel, table: pd.DataFrame, prob: float) -> None:
    at, observed = np.arange(len(table)), table["observed"].to_numpy()
    outside = (observed < table["lower"].to_numpy()) | (observed > table["upper"].to_numpy())
    label = f"replicates: mean and {prob:.0%}"
    ax.hlines(at, table["lower"], table["upper"], color=MODEL, lw=7, alpha=0.35, label=label)
    ax.plot(table["expected"], at, "|", color=MODEL, ms=11)
    ax.plot(observed[~outside], at[~outside], "o", color=DATA, ms=4, label="observed")
    ax.plot(observed[outside], at[outside], "D", color=ALERT, ms=4.5, label="observed, outside")
    names = [": ".join(map(str, x)) if isinstance(x, tuple) else x for x in table.index]
    label_ticks(ax.yaxis, names)
    ax.set_ylim(len(table) - 0.5, -0.5)
    ax.locator_params(axis="x", nbins=4)


def plot_zero_patterns(
    x: Table | ArrayLike, *, parts: Names | None = None, most: int = 20, ax: "Panel | None" = None
) -> Panel:
    """Draw which parts are zero together, with the number of rows that have each pattern.

    Parameters
    ----------
    x
        Shares or amounts: an array, or a pandas or polars DataFrame.
    parts
        The columns of the composition, by default all.
    most
        Draw this many of the commonest patterns. The title says how many rows that leaves out.
    ax
        The axes to draw on, which are returned.
    """
    table = read_parts(x, parts)
    counts = (table == 0).value_counts()
    shown = counts.iloc[: check_count(most, "most")]
    is_zero, title = shown.index.to_frame().to_numpy(dtype=bool), "Zero patterns (dark is zero)"
    at = np.sort(np.argsort(is_zero.sum(axis=0), kind="stable")[:_MOST_COLUMNS])
    if len(at) < table.shape[1]:
        title += f", in the {len(at)} of {table.shape[1]:,} parts that they have most"
    size = float(np.clip(0.45 * len(at) + 1.5, 4.5, 14)), 0.25 * len(shown) + 1.8
    (ax,) = panels(ax, 1, size)
    ax.pcolormesh(
        range(len(at)), range(len(shown)), is_zero[:, at], cmap="Blues", vmin=-0.1, vmax=1.2,
        edgecolors="white", shading="nearest",
    )  # fmt: skip
    label_ticks(ax.xaxis, table.columns[at])
    label_ticks(ax.yaxis, [f"{n:,}" for n in shown])
    rest = f"; {len(table) - shown.sum():,} rows have others" * (len(shown) < len(counts))
    ax.set(
        ylabel="Rows", title=wrapped(title + rest, int(8 * size[0])), ylim=(len(shown) - 0.5, -0.5)
    )
    return ax
