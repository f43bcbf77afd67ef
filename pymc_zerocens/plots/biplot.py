"""Rows as points and parts as arrows, on two directions."""

from typing import TYPE_CHECKING

import numpy as np
import pandas as pd

from pymc_zerocens.aliases import Panel, Panels
from pymc_zerocens.plots.canvas import DATA, MODEL, literal, panels

if TYPE_CHECKING:
    from matplotlib.transforms import Bbox

_MOST_LABELS, _MOST_ARROWS, _MOST_LEVELS = 20, 60, 20
# A part whose arrow is shorter than this share of the longest is not named.
_SHORTEST_NAMED = 0.1
# A name is tried beyond its arrow's tip, and then to either side of it.
_TURNS = 0.0, np.pi / 2, -np.pi / 2


def plot_biplot(
    rows: np.ndarray, parts: pd.DataFrame, explained: np.ndarray, by: pd.Series | None, ax: Panels
) -> Panel:
    """The arrows are stretched to the cloud. A numeric ``by`` gets a scale of colours."""
    is_ours = ax is None
    (ax,) = panels(ax, 1, (7.0, 5.6))
    _draw_rows(ax, rows, by, is_ours)
    lengths = np.hypot(*parts.to_numpy().T)
    longest = np.argsort(-lengths, kind="stable")[:_MOST_ARROWS]
    reach = np.quantile(np.hypot(*rows.T), 0.95)
    tips = parts.iloc[longest] * (reach / lengths.max())
    ax.update_datalim(1.3 * tips.to_numpy())
    ax.autoscale_view()
    ax.set(
        xlabel=f"First direction ({explained[0]:.0%} of the variance)",
        ylabel=f"Second direction ({explained[1]:.0%})",
    )
    ax.set_aspect("equal", "datalim")
    ax.set_title("Latent shares")
    is_named = _name_parts(ax, tips, lengths[longest] >= _SHORTEST_NAMED * lengths.max())
    for tip, named in zip(tips.to_numpy(), is_named):
        style = {"color": DATA if named else "0.6", "lw": 0.9 if named else 0.5, "shrinkB": 0}
        ax.annotate("", tuple(tip), (0, 0), arrowprops={"arrowstyle": "->", "shrinkA": 0, **style})
    if sum(is_named) < len(parts):
        ax.set_title(f"Latent shares: {sum(is_named)} of {len(parts):,} parts are named")
    return ax


def _draw_rows(ax: Panel, rows: np.ndarray, by: pd.Series | None, is_ours: bool) -> None:
    size = float(np.clip(3000 / len(rows), 4, 22))
    x, y = rows.T
    if by is None:
        ax.scatter(x, y, s=size, color=MODEL, alpha=0.6, lw=0)
    elif not isinstance(by.dtype, pd.CategoricalDtype):
        dots = ax.scatter(x, y, s=size, c=by.to_numpy(), lw=0)
        ax.figure.colorbar(dots, ax=ax, shrink=0.7, label=literal(by.name))
    else:
        commonest = by.value_counts().index[:_MOST_LEVELS]
        if (is_other := ~by.isin(commonest).to_numpy()).any():
            ax.scatter(x[is_other], y[is_other], s=size, color="0.8", lw=0, label="(other)")
        for k, level in enumerate(by.cat.categories.intersection(commonest)):
            here, colour, marker = (by == level).to_numpy(), f"C{k % 10}", "o^"[k // 10]
            ax.scatter(
                x[here],
                y[here],
                size,
                colour,
                marker=marker,
                alpha=0.75,
                lw=0,
                label=literal(level),
            )
        title, scale = literal(by.name), (22 / size) ** 0.5
        if is_ours:
            ax.figure.legend(
                title=title, markerscale=scale, loc="outside right upper", frameon=False
            )
        else:
            ax.legend(title=title, markerscale=scale)


def _name_parts(ax: Panel, tips: pd.DataFrame, is_long: np.ndarray) -> list[bool]:
    """The longest first, each only if its name is clear of those before it."""
    ax.figure.figure.draw_without_rendering()
    boxes: list[Bbox] = []
    is_named = []
    for (name, tip), long in zip(tips.iterrows(), is_long):
        is_named.append(False)
        angle = np.arctan2(tip.iloc[1], tip.iloc[0])
        for turn in _TURNS if long and len(boxes) < _MOST_LABELS else ():
            x, y = np.cos(angle + turn), np.sin(angle + turn)
            label = ax.annotate(
                literal(name), tuple(tip), (4 * x, 4 * y), textcoords="offset points", size=8,
                ha="left" if x > 0.3 else "right" if x < -0.3 else "center",
                va="bottom" if y > 0.3 else "top" if y < -0.3 else "center", zorder=5,
                bbox={"facecolor": "white", "alpha": 0.7, "pad": 0.5, "lw": 0}, in_layout=False,
            )  # fmt: skip
            box = label.get_window_extent().padded(1)
            if not box.count_overlaps(boxes):
                boxes.append(box)
                is_named[-1] = True
                break
            label.remove()
    return is_named
