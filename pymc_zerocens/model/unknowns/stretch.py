"""How the mean of a rare part follows its residual spread."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from pymc_zerocens.model.link import Values
from pymc_zerocens.model.residual import Residual


@dataclass(frozen=True, eq=False)
class Stretch:
    """A rare part's zeros fix the ratio of its margin to that margin's sd far better than either.

    The margin is the latent share less the threshold of the projection, which is about the mean of
    the non-zero parts less a constant. ``presence`` is how often each part is non-zero, and
    ``censored`` is about how often its margin is negative.
    """

    parents: tuple[str, ...]
    alpha: float
    presence: np.ndarray
    censored: np.ndarray
    start_sd: np.ndarray

    def residual(self, given: Values) -> Residual:
        return Residual.of(given, self.alpha, len(self.presence))

    def shift(self, rows: np.ndarray, given: Values) -> Any:
        """How far coefficients that were ``rows`` at the start have to move."""
        sd = margin_sd(self.residual(given), self.presence)
        return margins(rows, self.presence) * self.censored * (sd / self.start_sd - 1)


def margins(rows: np.ndarray, presence: np.ndarray) -> np.ndarray:
    """For rows of latent shares, or for coefficients, whose sums say how much is the constant."""
    return rows - ((rows @ presence - rows.sum(axis=-1)) / presence.sum())[..., None]


def margin_sd(residual: Residual, presence: np.ndarray) -> Any:
    return np.sqrt(residual.variance_about(presence / presence.sum()))
