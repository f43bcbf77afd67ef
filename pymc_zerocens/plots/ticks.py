"""Ticks that are chosen when the axis knows its length. This imports matplotlib, which is slow."""

import math
from collections.abc import Sequence

import numpy as np
from matplotlib.ticker import Locator

from pymc_zerocens.aliases import Panel

# matplotlib leaves 3 font sizes for a tick along x, and 2 along y. A slanted name needs 1.7, and a
# line of text 1.15.
_NAMES_A_TICK = {"x": 3 / 1.7, "y": 2 / 1.15}


class FittingLocator(Locator):
    """Each of ``n`` positions, or as many evenly spaced ones as have room for their names."""

    def __init__(self, n: int) -> None:
        self._n = n

    def __call__(self) -> Sequence[float]:
        axis = self.axis
        room = _NAMES_A_TICK[axis.axis_name] * max(axis.get_tick_space(), 1)  # type: ignore[union-attr]
        return list(range(0, self._n, math.ceil(self._n / room)))


class _RootLocator(Locator):
    """Zero, and round values whose square roots are about evenly spaced."""

    def __call__(self) -> Sequence[float]:
        axis = self.axis
        n = int(np.clip(axis.get_tick_space() * 0.6, 2, 6))  # type: ignore[union-attr]
        top = axis.get_view_interval()[1]  # type: ignore[union-attr]
        return sorted({float(f"{top * (k / (n + 0.4)) ** 2:.1g}") for k in range(n + 1)})


def use_roots(ax: Panel, which: str) -> None:
    roots = lambda x: np.sign(x) * np.sqrt(np.abs(x)), lambda x: np.sign(x) * np.square(x)
    getattr(ax, f"set_{which}scale")("function", functions=roots)
    axis = getattr(ax, f"{which}axis")
    axis.set_major_locator(_RootLocator())
    axis.set_major_formatter("{x:g}")
