"""What the figures share: axes, colours and literal text."""

import math
import textwrap
from typing import TYPE_CHECKING, Any

import numpy as np

from pymc_zerocens.aliases import Names, Panel, Panels

if TYPE_CHECKING:
    from matplotlib.axis import XAxis, YAxis

DATA, MODEL, ALERT = "black", "tab:blue", "tab:red"
TITLES = {"share": "Expected share", "p_zero": "Chance of zero"}
_SLANTED: dict[str, Any] = {"rotation": 45, "ha": "right", "rotation_mode": "anchor"}
# Chances that are all tiny should look it, so their axis goes at least this far.
LEAST_CHANCE = 0.01
# The characters of a tick's label, and those that fit side by side under a narrow panel.
_LONGEST, _ONE_LINE = 40, 30
# A value this many times under the largest lies within about ten pixels of the axis.
_UNREADABLE = 30


def literal(name: object) -> str:
    """A name that matplotlib will not read as mathematics."""
    return str(name).replace("$", r"\$")


def panels(
    axes: Panels, n: int, size: tuple[float, float], rows: int | None = None, **options: Any
) -> np.ndarray:
    """The user's axes as a flat array, or ``n`` new ones, each of this size in inches."""
    if axes is not None:
        axes = np.ravel(np.array(axes, dtype=object))
        if len(axes) < n:
            raise ValueError(f"This figure needs {n} axes, and {len(axes)} were given.")
        return axes[:n]
    import matplotlib.pyplot as plt

    rows = rows or math.ceil(n / 5)
    columns = math.ceil(n / rows)
    figsize = size[0] * columns, size[1] * rows
    _, grid = plt.subplots(
        rows, columns, figsize=figsize, squeeze=False, layout="constrained", **options
    )
    for spare in grid.flat[n:]:
        spare.remove()
    return grid.ravel()[:n]


def wrapped(text: object, width: int) -> str:
    """`literal`, in lines of at most so many characters."""
    return "\n".join(literal(textwrap.fill(line, width)) for line in str(text).split("\n"))


def label_ticks(axis: "XAxis | YAxis", names: Names) -> None:
    """Name the positions 0, 1, …, skipping some if the axis has no room for all."""
    from pymc_zerocens.plots.ticks import FittingLocator

    labels = [
        literal(name if len(name) <= _LONGEST else f"{name[: _LONGEST - 9]}…{name[-8:]}")
        for name in map(str, names)
    ]
    axis.set_major_locator(FittingLocator(len(labels)))
    axis.set_major_formatter(lambda at, _: labels[round(at)])
    if axis.axis_name == "x" and len(labels) * (max(map(len, labels)) + 1) > _ONE_LINE:
        for label in axis.get_ticklabels():
            label.set(**_SLANTED)


def show_small(ax: Panel, which: str, smallest: float, largest: float) -> None:
    """Put square roots on an axis on which the ``smallest`` value could not be read otherwise."""
    if 0 < _UNREADABLE * smallest < largest:
        from pymc_zerocens.plots.ticks import use_roots

        use_roots(ax, which)


def add_legend(axes: np.ndarray, is_ours: bool) -> None:
    """The first panel's legend: under a figure that we made, and inside the panel of a user's."""
    handles = axes[0].get_legend_handles_labels()
    if is_ours:
        axes[0].figure.legend(*handles, loc="outside lower center", ncols=3, frameon=False)
    else:
        axes[0].legend(*handles, fontsize="small")
