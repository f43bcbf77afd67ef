"""The figure of the check of shares."""

from collections.abc import Hashable
from typing import NamedTuple

import numpy as np
import pandas as pd

from pymc_zerocens.aliases import Panel, Panels
from pymc_zerocens.plots.canvas import (
    ALERT,
    DATA,
    MODEL,
    add_legend,
    label_ticks,
    literal,
    panels,
    wrapped,
)

_MOST_NAMED = 12


class Evidence(NamedTuple):
    """``values`` is (cell, table), with the data first. A correlation has no ``cells``."""

    part: Hashable
    title: str
    label: str
    cells: pd.Index | None
    values: np.ndarray


def plot_share_check(
    shown: list[Evidence], p_value: float, prob: float, axes: Panels
) -> np.ndarray:
    is_ours = axes is None
    axes = panels(axes, len(shown), (4.8, 3.6))
    for ax, evidence in zip(axes, shown):
        (_correlation if evidence.cells is None else _cells)(ax, evidence, prob)
        ax.set_title(wrapped(evidence.title, 46), fontsize="medium")
    add_legend(axes, is_ours)
    if is_ours:
        axes[0].figure.suptitle(f"The worst patterns (overall p = {p_value:.2g})")
    return axes


def _band(replicated: np.ndarray, prob: float) -> np.ndarray:
    return np.quantile(replicated, [(1 - prob) / 2, (1 + prob) / 2], axis=1)


def _observed(ax: Panel, x: np.ndarray, y: np.ndarray, is_outside: np.ndarray) -> None:
    ax.plot(x[~is_outside], y[~is_outside], "o", color=DATA, ms=3.5, label="observed")
    ax.plot(x[is_outside], y[is_outside], "D", color=ALERT, ms=4, label="observed, outside")


def _cells(ax: Panel, evidence: Evidence, prob: float) -> None:
    cells, values = evidence.cells, evidence.values
    assert cells is not None
    at, name = np.arange(len(cells)), literal(cells.name)
    label = f"replicates, {prob:.0%}"
    if cells.dtype.kind == "f":
        at = cells.to_numpy()
        ax.fill_between(at, *_band(values[:, 1:], prob), lw=0, color=MODEL, alpha=0.35, label=label)
        ax.locator_params(axis="x", nbins=5)
    else:
        if len(cells) <= _MOST_NAMED:
            label_ticks(ax.xaxis, cells)
        else:
            values, name = (
                values[np.argsort(values[:, 1:].mean(axis=1))],
                f"{name}, in the fit's order",
            )
            ax.set_xticks([])
        ax.vlines(
            at,
            *_band(values[:, 1:], prob),
            lw=min(7, 170 / len(cells)),
            color=MODEL,
            alpha=0.35,
            label=label,
        )
    lower, upper = _band(values[:, 1:], prob)
    _observed(ax, at, values[:, 0], (values[:, 0] < lower) | (values[:, 0] > upper))
    ax.set(xlabel=name, ylabel=evidence.label)


def _correlation(ax: Panel, evidence: Evidence, prob: float) -> None:
    observed, replicated = evidence.values[:, 0], evidence.values[:, 1:]
    lower, upper = _band(replicated, prob)
    ax.axvspan(lower[0], upper[0], color=MODEL, alpha=0.35, lw=0, label=f"replicates, {prob:.0%}")
    heights = ax.hist(replicated[0], 20, histtype="step", color=MODEL)[0]
    _observed(
        ax, observed, np.array([np.max(heights) / 20]), (observed < lower) | (observed > upper)
    )
    ax.set(xlabel=evidence.label, ylabel="Replicates")
    ax.locator_params(axis="x", nbins=5)
