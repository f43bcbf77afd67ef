"""Figures of a regression's groups and predictions."""

from collections.abc import Iterable
from typing import Any

import numpy as np

from pymc_zerocens.plots.canvas import ALERT, DATA, MODEL, add_legend, label_ticks, literal, panels


def plot_groups(
    term: str,
    levels: list[str],
    parts: list[Any],
    estimates: tuple[np.ndarray, ...],
    note: str,
    axes: Any,
) -> np.ndarray:
    """``estimates`` are the mean and the interval's ends, each of shape (level, part)."""
    own, height = axes is None, min(0.22 * len(levels) + 1.4, 6)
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
    if own and note:
        axes[0].figure.suptitle(note)
    return axes


def plot_predictive(
    observed: np.ndarray,
    replicates: Iterable[np.ndarray],
    weights: np.ndarray | None,
    parts: list[Any],
    prob: float,
    note: str,
    axes: Any,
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
        return np.array([np.bincount(column, weights, 1 + n_bins) for column in cells.T]) / len(x)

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
    if own and note:
        axes[0].figure.suptitle(note)
    return axes
