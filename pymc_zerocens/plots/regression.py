"""Figures of a regression's effects, groups and predictions."""

from collections.abc import Iterable
from typing import Any

import numpy as np
import pandas as pd

from pymc_zerocens.plots.canvas import ALERT, DATA, MODEL, add_legend, label_ticks, literal, panels


def plot_curves(table: pd.DataFrame, parts: list[Any], axes: Any) -> np.ndarray:
    """``table`` has the averages and their intervals, by the predictor's value and by part."""
    own = axes is None
    axes = panels(axes, 2, (4.6, 3.4))
    values = table.index.get_level_values(0).unique()
    continuous = values.dtype.kind == "f" and len(values) > 2
    for ax, quantity, title in zip(axes, ("share", "p_zero"), ("Expected share", "Chance of zero")):
        lines = []
        for j, part in enumerate(parts):
            rows = table.xs(part, level=1)
            mean, lower, upper = (rows[quantity + end] for end in ("", "_lower", "_upper"))
            colour = f"C{j % 10}"
            if continuous:
                lines += ax.plot(values, mean, color=colour, ls=("-", "--", ":")[j // 10 % 3])
                ax.fill_between(values, lower, upper, color=colour, alpha=0.2, lw=0)
            else:
                at = np.arange(len(values)) + 0.6 * ((j + 0.5) / len(parts) - 0.5)
                lines += ax.plot(at, mean, "os^"[j // 10 % 3], color=colour, ms=4)
                ax.vlines(at, lower, upper, color=colour)
        if not continuous:
            label_ticks(ax.xaxis, [f"{x:g}" if isinstance(x, float) else x for x in values])
        ax.set(xlabel=literal(values.name), title=title)
        ax.set_ylim(bottom=-0.02 * ax.get_ylim()[1])
    beside = {"loc": "upper left", "bbox_to_anchor": (1, 1), "frameon": False} if own else {}
    axes[1].legend(lines, [literal(p) for p in parts], ncols=1 + len(parts) // 15, **beside)
    return axes


def plot_groups(
    term: str, levels: list[str], parts: list[Any], estimates: tuple[np.ndarray, ...], axes: Any
) -> np.ndarray:
    """``estimates`` are the mean and the interval's ends, each of shape (level, part)."""
    height = min(0.22 * len(levels) + 1.4, 6)
    axes = panels(axes, len(parts), (2.5, height), sharey=True)
    mean, lower, upper = estimates
    # Too many levels to name are sorted instead, so that the spread can be read.
    named, at = len(levels) <= 30, np.arange(len(levels))
    for j, (ax, part) in enumerate(zip(axes, parts)):
        order = at if named else np.argsort(-mean[:, j])
        ax.axvline(0, color="0.7", lw=1)
        ax.hlines(at, lower[order, j], upper[order, j], color=MODEL, lw=1.5 if named else 0.6)
        ax.plot(mean[order, j], at, "o", color=DATA, ms=4 if named else 1)
        ax.set(title=literal(part), xlabel=literal(term), ylim=(len(levels) - 0.5, -0.5))
        ax.locator_params(axis="x", nbins=3)
        if named:
            label_ticks(ax.yaxis, levels)
    if not named:
        axes[0].set_ylabel("Rank of the group")
    return axes


def plot_predictive(
    observed: np.ndarray, replicates: Iterable[np.ndarray], parts: list[Any], prob: float, axes: Any
) -> np.ndarray:
    """Histograms in which zero has a bar of its own, and the last bar takes all that is larger."""
    own = axes is None
    axes = panels(axes, len(parts), (3, 2.5))
    n_bins = int(np.clip(np.sqrt(len(observed)), 5, 25))
    low, high = observed.min(axis=0), observed.max(axis=0)
    low = np.where(low < high - low, 0, np.maximum(low - 0.15 * (high - low), 0))
    width = np.maximum(1.1 * (high - low), 1e-9) / n_bins

    def histogram(x: np.ndarray) -> np.ndarray:
        cells = np.where(x > 0, 1 + np.clip((x - low) // width, 0, n_bins - 1), 0).astype(int)
        return np.array([np.bincount(column, minlength=1 + n_bins) for column in cells.T]) / len(x)

    seen = histogram(observed)
    lower, upper = np.quantile(
        [histogram(x) for x in replicates], [(1 - prob) / 2, (1 + prob) / 2], 0
    )
    for j, (ax, part) in enumerate(zip(axes, parts)):
        edges, band = low[j] + width[j] * np.arange(n_bins + 1), {"color": MODEL, "alpha": 0.35}
        label = f"replicates, {prob:.0%}"
        ax.stairs(upper[j, 1:], edges, baseline=lower[j, 1:], fill=True, label=label, **band)
        ax.stairs(seen[j, 1:], edges, color=DATA, label="observed")
        if seen[j, 0] or upper[j, 0]:
            ax.vlines(0, lower[j, 0], upper[j, 0], lw=9, **band)
            ax.vlines(0, 0, seen[j, 0], color=ALERT)
        ax.plot(
            *([0, seen[j, 0]] if seen[j, 0] or upper[j, 0] else [[], []]),
            "o",
            color=ALERT,
            ms=4,
            label="observed zeros",
        )
        ax.set(title=literal(part), xlabel="Share", ylim=(0, None))
        ax.locator_params(axis="x", nbins=4)
    axes[0].set_ylabel("Fraction of rows")
    add_legend(axes, own)
    return axes
