"""The effects of a pooled term: one vector over the parts for each group or basis function."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from pymc_zerocens.model.link import Values
from pymc_zerocens.model.unknowns.base import Unknown
from pymc_zerocens.model.unknowns.spaces import Apart, Gaussian
from pymc_zerocens.model.unknowns.stretch import Stretch
from pymc_zerocens.model.unknowns.walls import Bend, Walls
from pymc_zerocens.tape.functions import concatenate, place


@dataclass(frozen=True, eq=False)
class Effects(Unknown):
    """Normal about zero with the scales named in ``scale``, in the parts that are ``free``.

    Given those and the ``earlier`` terms of its predictor, NUTS sees the effects as standard normal
    under a Gaussian approximation to each level's likelihood. So they are centred where a level has
    much information and non-centred where it has little, part by part.

    The approximation has the gradient ``score`` and the curvature ``information`` where the level's
    total is ``at``. That total is its effect, plus ``links`` times the earlier terms' rows.
    """

    space: Apart
    free: np.ndarray
    scale: str
    earlier: tuple[str, ...]
    links: Any
    at: np.ndarray
    score: np.ndarray
    information: np.ndarray
    stretch: Stretch | None = None
    walls: Walls | None = None

    @property
    def parents(self) -> tuple[str, ...]:
        return self.scale, *self.earlier, *(self.stretch.parents if self.stretch else ())

    @property
    def size(self) -> int:
        return self.shape[0] * self.space.width

    def _own(self, value: Any) -> Any:
        """As a matrix, with the free parts only."""
        matrix = value.reshape(-1, len(self.free))
        return matrix if self.free.all() else matrix[:, self.free]

    def _whole(self, own: Any) -> Any:
        mask = np.tile(self.free, (self.shape[0], 1))
        return (own if self.free.all() else place(own.reshape(-1), mask)).reshape(self.shape)

    def log_prior(self, value: Any, given: Values) -> Any:
        return self.space.log_density(self._own(value), self._own(given[self.scale]))

    def draw(self, rng: np.random.Generator, given: Values) -> np.ndarray:
        return self._whole(self.space.draw(rng, self.shape[0], self._own(given[self.scale])))

    def _conditional(self, given: Values) -> tuple[Gaussian, Bend | None]:
        """``left`` is the effects that would bring each total to the approximation's."""
        left, scale = self.at, given[self.scale]
        if self.earlier:
            left = left - self.links @ concatenate([self._own(given[k]) for k in self.earlier])
        if self.stretch:
            growth = self.stretch.growth(given)
            left = left + self.stretch.pull * (growth - 1)
        pull = self.score + self.space.inform(self.information, left)
        gaussian = self.space.conditional(self.information, pull, self._own(scale))
        if not self.walls:
            return gaussian, None
        mean = gaussian.forward(np.zeros((self.shape[0], self.space.width)))
        return gaussian, self.walls.bend(mean, left, scale, growth)

    def constrain(self, z: Any, given: Values) -> tuple[Any, Any]:
        gaussian, bend = self._conditional(given)
        value = gaussian.forward(z.reshape(-1, self.space.width))
        value, log_slopes = bend.forward(value) if bend else (value, 0.0)
        return self._whole(value), gaussian.log_det + log_slopes

    def unconstrain(self, value: Any, given: Values) -> Any:
        gaussian, bend = self._conditional(given)
        return gaussian.inverse(self._own(bend.inverse(value) if bend else value)).reshape(-1)
