"""The change of variables for a hurdle's coefficients."""

from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy.special import expit

from pymc_zerocens.model.unknowns.positive import Positive
from pymc_zerocens.tape.functions import inverse_softplus, softplus

# The slopes widen by this power of the level's growth. At 1, steps overshoot where only some of the
# rows are on the plateau.
_WIDENING = 0.5


@dataclass(frozen=True, eq=False)
class Plateau:
    """The data fix the log of a chance of presence about equally well at any level.

    In log-odds, that is a narrow peak beside a wide plateau, where censoring explains every zero.
    Steps that suit the peak seldom reach the plateau, and then stay there long. So steps are even
    in the log of the chance until that is within ``knee`` of 0, and even in log-odds beyond.

    The map takes departures from a centre. It is the identity near that, and everywhere if ``knee``
    is 1. Arrays have a row for each part. ``level`` is the centre's log-odds at the ``typical`` row
    of the design, and ``constant`` is the coefficients that add 1 to every row's.
    """

    typical: np.ndarray
    constant: np.ndarray
    n_slopes: np.ndarray
    level: np.ndarray
    knee: np.ndarray

    @property
    def _surprise(self) -> Positive:
        """Minus the log of the chance."""
        return Positive(np.logaddexp(0, -self.level), expit(-self.level), self.knee)

    def _split(self, away: Any) -> tuple[Any, Any]:
        rise = (away * self.typical).sum(axis=1, keepdims=True)
        return rise, away - rise * self.constant

    def _log_growth(self, surprise: Any) -> Any:
        """That of the level's steps, from the centre to here."""
        here, centre = (
            np.log(np.expm1(-x / self.knee) / np.expm1(-x))
            for x in (surprise, self._surprise.start)
        )
        return here - centre

    def forward(self, away: Any) -> tuple[Any, Any]:
        """With the log-Jacobian."""
        step, slopes = self._split(away)
        surprise = self._surprise.forward(-step)[0]
        growth, rise = self._log_growth(surprise), -inverse_softplus(surprise) - self.level
        away = slopes * np.exp(_WIDENING * growth) + rise * self.constant
        return away, (growth * (1 + _WIDENING * self.n_slopes)).sum()

    def inverse(self, away: Any) -> Any:
        rise, slopes = self._split(away)
        surprise = softplus(-rise - self.level)
        slopes = slopes * np.exp(-_WIDENING * self._log_growth(surprise))
        return slopes - self._surprise.inverse(surprise) * self.constant
