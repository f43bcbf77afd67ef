"""Which parts differ: their ratios against a reference, on a logarithmic axis."""

import numpy as np
import pandas as pd

from pymc_zerocens.aliases import Panel, Panels
from pymc_zerocens.plots.canvas import ALERT, add_legend, label_ticks, panels, wrapped

_MOST_PARTS, _MOST_PANELS = 30, 12
_SELECTED = 0.1
# The axis ends at this ratio and its inverse, or sooner. An interval may run off it.
_FARTHEST = 1000.0


def plot_differences(table: pd.DataFrame, reference: str, prob: float, axes: Panels) -> np.ndarray:
    """``table`` is that of effects against a reference. Each level and contrast has a panel."""
    blocks = list(
        table.groupby(level=list(range(table.index.nlevels - 1)), sort=False, observed=True)
    )
    if len(blocks) > _MOST_PANELS:
        raise ValueError(
            f"There are {len(blocks)} contrasts, and a figure holds {_MOST_PANELS}. Choose some "
            "with values=, or use effects."
        )
    is_ours, n_parts = axes is None, len(blocks[0][1])
    size = 6 if len(blocks) == 1 else 4.6, 0.2 * min(n_parts, _MOST_PARTS) + 2
    axes = panels(axes, len(blocks), size, rows=-(-len(blocks) // 3))
    for ax, (key, block) in zip(axes, blocks):
        rows = block.set_axis(block.index.get_level_values(-1)).dropna(subset="share")
        *level, contrast = key if isinstance(key, tuple) else (key,)
        title = "".join(f"{table.index.names[0]}: {x}\n" for x in level) + contrast
        if len(rows) > _MOST_PARTS:
            n_selected = np.sum(rows["q_value"] < _SELECTED)
            title += f"\n{_MOST_PARTS} clearest of {n_parts:,}; {n_selected:,} with q < {_SELECTED}"
        _draw(ax, _clearest(rows).sort_values("share", ascending=False, kind="stable"), prob)
        ax.set(title=wrapped(title, 38), xlabel=wrapped(f"Ratio, over that of {reference}", 40))
    add_legend(axes, is_ours)
    return axes


def _clearest(rows: pd.DataFrame) -> pd.DataFrame:
    """Those of the least q-value. Among equals, the interval that lies farthest from 1 leads."""
    logs = np.log(rows[["share_lower", "share_upper"]].clip(1 / _FARTHEST, _FARTHEST).to_numpy())
    clarity = np.abs(logs.sum(axis=1)) / (np.ptp(logs, axis=1) + 1e-12)
    return rows.iloc[np.lexsort((-clarity, rows["q_value"]))[:_MOST_PARTS]]


def _draw(ax: Panel, rows: pd.DataFrame, prob: float) -> None:
    from matplotlib.ticker import LogLocator

    ratio, lower, upper = (
        rows[f"share{end}"].clip(1 / _FARTHEST, _FARTHEST).to_numpy()
        for end in ("", "_lower", "_upper")
    )
    at, is_selected = np.arange(len(rows)), (rows["q_value"] < _SELECTED).to_numpy()
    kinds = (is_selected, ALERT, f"q < {_SELECTED}"), (~is_selected, "0.45", "others")
    ax.axvline(1, color="0.7", lw=1)
    for which, colour, name in kinds:
        ax.hlines(at[which], lower[which], upper[which], color=colour, lw=1.5)
        ax.plot(ratio[which], at[which], "o", color=colour, ms=4, label=f"{name}, with {prob:.0%}")
    ax.set(xscale="log", ylim=(len(rows) - 0.5, -0.5))
    label_ticks(ax.yaxis, rows.index)
    decades = np.ptp(np.log10(ax.get_xlim()))
    ax.xaxis.set_major_locator(LogLocator(subs=(1, 2, 5) if decades < 2.2 else (1,), numticks=6))
    if decades < 0.8:
        ax.set_xticks(_even_ticks(*ax.get_xlim()))
    ax.xaxis.set_major_formatter("{x:g}")
    ax.tick_params(axis="x", which="minor", labelbottom=False)


def _even_ticks(low: float, high: float) -> np.ndarray:
    """For a range too short for a logarithm's ticks."""
    from matplotlib.ticker import MaxNLocator

    ticks = np.asarray(MaxNLocator(4).tick_values(low, high))
    return np.asarray(ticks[(low <= ticks) & (ticks <= high)])
