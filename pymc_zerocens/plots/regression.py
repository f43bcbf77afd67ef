"""Figures of a regression's groups, predictions and classes."""

from collections.abc import Hashable, Iterable, Sequence

import numpy as np
import pandas as pd
import xarray as xr

from pymc_zerocens.aliases import Panels
from pymc_zerocens.design.data import Data
from pymc_zerocens.plots.canvas import (
    ALERT,
    DATA,
    LEAST_CHANCE,
    MODEL,
    TITLES,
    add_legend,
    label_ticks,
    panels,
    show_small,
    wrapped,
)


def plot_groups(estimates: xr.DataArray, note: str, axes: Panels) -> np.ndarray:
    """``estimates`` are a term's means and intervals' ends, each of shape (level, part)."""
    term, levels, parts = estimates.name, estimates.indexes["level"], estimates.indexes["part"]
    is_ours, height = axes is None, 0.2 * len(levels) + 1.4 if len(levels) <= 30 else 6
    axes = panels(axes, len(parts), (2.5, height), sharey=True)
    mean, lower, upper = estimates.to_numpy()
    # Too many levels to name are sorted instead, so that the spread can be read.
    named, at = len(levels) <= 30, np.arange(len(levels))
    for j, (ax, part) in enumerate(zip(axes, parts)):
        order = at if named else np.argsort(-mean[:, j])
        ax.axvline(0, color="0.7", lw=1)
        ax.hlines(at, lower[order, j], upper[order, j], color=MODEL, lw=1.5 if named else 0.6)
        ax.plot(mean[order, j], at, "o", color=DATA, ms=4 if named else 1)
        ax.set(title=wrapped(part, 20), xlabel=wrapped(term, 24), ylim=(len(levels) - 0.5, -0.5))
        ax.locator_params(axis="x", nbins=3)
        if named:
            label_ticks(ax.yaxis, levels)
    if not named:
        axes[0].set_ylabel("Rank of the group")
    if is_ours and note:
        axes[0].figure.suptitle(note)
    return axes


def plot_predictive(
    data: Data,
    replicates: Iterable[np.ndarray],
    parts: list[Hashable],
    prob: float,
    note: str,
    axes: Panels,
) -> np.ndarray:
    """Histograms in which zero has its own bar, and the last bar takes all that is larger."""
    is_ours, at = axes is None, data.parts.get_indexer(parts)
    observed = data.observed.shown_shares[:, at]
    weights = data.row_weights * ~data.observed.is_blank[:, at].T
    axes = panels(axes, len(parts), (3, 2.5))
    n_bins = int(np.clip(np.sqrt(len(observed)), 5, 25))
    low, high = observed.min(axis=0, where=weights.T > 0, initial=1), observed.max(axis=0)
    low = np.where(low < high - low, 0, np.maximum(low - 0.15 * (high - low), 0))
    width = np.maximum(1.1 * (high - low), 1e-9) / n_bins

    def histogram(x: np.ndarray) -> np.ndarray:
        cells = np.where(x > 0, 1 + np.clip((x - low) // width, 0, n_bins - 1), 0).astype(int)
        counts = np.array([np.bincount(*each, 1 + n_bins) for each in zip(cells.T, weights)])
        return np.asarray(counts / weights.sum(axis=1, keepdims=True))

    seen, replicated = histogram(observed), [histogram(x[:, at]) for x in replicates]
    lower, upper = np.quantile(replicated, [(1 - prob) / 2, (1 + prob) / 2], axis=0)
    for j, (ax, part) in enumerate(zip(axes, parts)):
        edges, band = low[j] + width[j] * np.arange(n_bins + 1), {"color": MODEL, "alpha": 0.35}
        label = f"replicates, {prob:.0%}"
        ax.stairs(upper[j, 1:], edges, baseline=lower[j, 1:], fill=True, label=label, **band)
        ax.stairs(seen[j, 1:], edges, color=DATA, label="observed")
        if has_zeros := seen[j, 0] or upper[j, 0]:
            ax.vlines(0, lower[j, 0], upper[j, 0], lw=9, **band)
            ax.vlines(0, 0, seen[j, 0], color=ALERT)
        point = [0, seen[j, 0]] if has_zeros else [[], []]
        ax.plot(*point, "o", color=ALERT, ms=4, label="observed zeros")
        ax.set(title=wrapped(part, 24), xlabel="Share", ylim=(0, None))
        ax.locator_params(axis="x", nbins=3)
        show_small(ax, "y", seen[j, 1:].mean(), seen[j, 0])
    axes[0].set_ylabel("Fraction of rows")
    add_legend(axes, is_ours)
    if is_ours and note:
        axes[0].figure.suptitle(note)
    return axes


def plot_profiles(
    table: pd.DataFrame, parts: Sequence[Hashable], prob: float, note: str, axes: Panels
) -> np.ndarray:
    """``table`` is that of `Fit.profiles`. A class has a column: its shares, and then its zeros."""
    classes, is_ours, at = table.index.unique(0), axes is None, np.arange(len(parts))
    size = max(2.1, 6 / len(classes)), 0.2 * len(parts) + 1.4
    axes = panels(axes, 2 * len(classes), size, rows=2, sharex="row", sharey=True)
    for row, (name, title) in zip(axes.reshape(2, -1), TITLES.items()):
        overall = (table[name] * table["size"]).groupby(level=1).sum().loc[list(parts)]
        for ax, k in zip(row, classes):
            rows = table.xs(k).loc[list(parts)]
            ends = rows[f"{name}_lower"], rows[f"{name}_upper"]
            ax.barh(at, rows[name], color=MODEL, alpha=0.45, label="this class")
            ax.hlines(at, *ends, color=MODEL, lw=1.5, label=f"{prob:.0%} interval")
            ax.plot(overall.to_numpy(), at, "|", color=DATA, label="all rows")
            label_ticks(ax.yaxis, parts)
            ax.set(xlabel=title, ylim=(len(parts) - 0.5, -0.5))
            ax.locator_params(axis="x", nbins=3)
            if name == "share":
                ax.set_title(f"Class {k}: {rows['size'].iloc[0]:.0%}")
    shares = table["share"].groupby(level=1).max().loc[list(parts)]
    for ax, chances in zip(*axes.reshape(2, -1)):
        show_small(ax, "x", shares[shares > 0].min(), shares.max())
        ax.set_xlim(left=0)
        chances.set_xlim(0, max(chances.get_xlim()[1], LEAST_CHANCE))
    axes[0].set_ylabel(note)
    add_legend(axes, is_ours)
    return axes
