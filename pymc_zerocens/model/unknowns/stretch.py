"""How the mean of a rare part follows its spread."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from pymc_zerocens.model.link import Values
from pymc_zerocens.model.residual import Residual
from pymc_zerocens.model.unknowns.spaces import Apart


@dataclass(frozen=True, eq=False)
class Stretch:
    """A rare part's zeros fix the ratio of its margin to that margin's sd far better than either.

    The margin is the latent share less the threshold of the projection, which is about the mean of
    the non-zero parts less a constant. ``presence`` is how often each part is non-zero. The sd is
    that of the residual and of the terms in ``scales``, each with its mean square in a row. Their
    ``space`` says what a scale amounts to: under a fixed sum, the largest one hardly matters.
    ``pull`` is how far each entry has to move when that sd doubles from its value at ``centre``.
    """

    residual_names: tuple[str, ...]
    scales: dict[str, float]
    space: Apart
    alpha: float
    presence: np.ndarray
    centre: Values
    pull: Any = 0.0

    @property
    def parents(self) -> tuple[str, ...]:
        return *self.residual_names, *self.scales

    def residual(self, given: Values) -> Residual:
        return Residual.of(given, self.alpha, len(self.presence))

    def sd(self, given: Values) -> Any:
        variance = self.residual(given).variance_about(self.presence / self.presence.sum())
        terms = (size * self.space.sd(given[k]) ** 2 for k, size in self.scales.items())
        return np.sqrt(sum(terms, variance))

    def growth(self, given: Values) -> Any:
        return self.sd(given) / self.sd(self.centre)


def leads(rows: Any, presence: np.ndarray) -> Any:
    """Each part less the mean of the parts that are present."""
    return rows - (rows * (presence / presence.sum(-1, keepdims=True))).sum(-1, keepdims=True)
