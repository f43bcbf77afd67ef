"""The effects of groups in which a part is never seen."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from pymc_zerocens.model.unknowns.stretch import leads
from pymc_zerocens.simplex import centre_parts

# The bend's length in group sds, and the slope beyond it in widths of the wall for each group sd.
_BEND, _LEAK = 0.7, 0.7


@dataclass(frozen=True)
class Walls:
    """There the likelihood is flat up to a wall, which is steep if groups differ more than rows.

    A hyperbola bends each such effect, so that NUTS meets the wall slowly. The arrays are by level
    and part. ``cells`` marks the walls, which lie ``distance`` above the level's approximate total
    and are ``width`` thick. ``presence`` is 0 there, so one part's bend moves no other's lead.
    """

    cells: np.ndarray
    presence: np.ndarray
    distance: np.ndarray
    width: np.ndarray

    def _hyperbola(self, x: Any, scale: Any) -> tuple[Any, Any, Any]:
        """How far past its wall each cell is; half the loss of slope; and the bend's square."""
        past = leads(x, self.presence) - self.distance
        return past, 0.5 * self.cells * (scale / (scale + _LEAK * self.width)), (_BEND * scale) ** 2

    def bend(self, x: Any, scale: Any) -> tuple[Any, Any]:
        """What to add to ``x``, the effects less the approximate totals; and the log-Jacobian."""
        past, loss, square = self._hyperbola(x, scale)
        root = np.sqrt(past**2 + square)
        return centre_parts(-loss * (past + root)), np.log(1 - loss * (1 + past / root)).sum()

    def unbend(self, x: Any, scale: Any) -> Any:
        """What to add to undo that."""
        past, loss, square = self._hyperbola(x, scale)
        slope = 1 - 2 * loss
        return centre_parts(loss * (past + np.sqrt(past**2 + slope * square)) / slope)
