"""The effects of groups in which a part is never seen."""

from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy.special import expit

from pymc_zerocens.model.unknowns.spaces import Apart
from pymc_zerocens.model.unknowns.stretch import leads


@dataclass(frozen=True)
class Walls:
    """There the likelihood is flat up to a wall, like a normal's tail, and no normal describes it.

    So the Gaussian leaves such cells to their prior, and a hyperbola bends that to about its
    product with the wall. The arrays are by level and part. A wall lies ``distance`` above its
    level's approximate total and is ``width`` thick. Where there is none, ``height`` is 0 and
    ``width`` is how closely the rows fix the effect.
    ``presence`` is 0 at a wall, so one part's bend moves no other's lead.
    """

    space: Apart
    presence: np.ndarray
    distance: np.ndarray
    width: np.ndarray
    height: np.ndarray

    def bend(self, mean: Any, totals: Any, scale: Any, growth: Any) -> "Bend":
        """For a Gaussian with this ``mean``. Walls thicken by the residual's ``growth``."""
        width = self.width * growth
        both = np.sqrt(scale**2 + width**2)
        past = (leads(mean - totals, self.presence) - self.distance) / both
        # The length is fitted to the exact quantiles, for a thin wall and for a thick one.
        length = 1.8 * expit(past + 1.2) + 0.1
        give = (scale / both) ** 2
        size, presence = 0.5 * self.height * (give * both), self.presence * give
        presence = self.presence / presence.sum(axis=-1, keepdims=True)
        return Bend(self.space, presence, give, mean, past, (both + width) ** -1, size, length**2)


@dataclass(frozen=True)
class Bend:
    """Each cell's lead falls by ``size · (t + √(t² + square))``.

    ``t`` is ``past`` at the ``mean``, and rises with the lead at this ``rate``. Where their
    sum is fixed, the parts then rise as far as they ``give``: alike, but for those that their prior
    holds tighter than their rows do. Leads are measured so that this leaves them as they are.
    """

    space: Apart
    presence: Any
    give: Any
    mean: Any
    past: Any
    rate: Any
    size: Any
    square: Any

    def _t(self, x: Any) -> Any:
        away = x - self.mean
        level = (away * self.presence).sum(axis=-1, keepdims=True)
        return self.past + self.rate * (away - self.give * level)

    def forward(self, x: Any) -> tuple[Any, Any]:
        """With the log-Jacobian."""
        t = self._t(x)
        root = np.sqrt(t**2 + self.square)
        slopes = 1 - self.size * self.rate * (1 + t / root)
        return x - self.space.admit(self.size * (t + root), self.give), np.log(slopes).sum()

    def inverse(self, x: Any) -> Any:
        t, slope = self._t(x), 1 - 2 * self.size * self.rate
        fall = self.size * (t + np.sqrt(t**2 + slope * self.square)) / slope
        return x + self.space.admit(fall, self.give)
