"""The degrees of freedom of Student tails."""

import math
from dataclasses import dataclass
from typing import Any

import numpy as np

from pymc_zerocens.model.link import Values
from pymc_zerocens.model.priors.numbers import TailPrior
from pymc_zerocens.model.unknowns.base import Unknown
from pymc_zerocens.model.unknowns.positive import Positive


@dataclass(frozen=True, eq=False)
class Nu(Unknown):
    """Gamma. NUTS sees about its logarithm, until the prior's own tail takes over."""

    prior: TailPrior
    start: float
    n_rows: int

    def log_prior(self, value: Any, given: Values) -> Any:
        shape, rate = float(self.prior.nu_shape), self.prior.nu_shape / self.prior.nu_mean
        return (
            (shape - 1) * np.log(value) - rate * value + (shape * np.log(rate) - math.lgamma(shape))
        )

    def draw(self, rng: np.random.Generator, given: Values) -> np.ndarray:
        return np.array(rng.gamma(self.prior.nu_shape, self.prior.nu_mean / self.prior.nu_shape))

    @property
    def _map(self) -> Positive:
        information = self.prior.nu_shape + self.n_rows / (1 + self.start) ** 2
        return Positive(self.start, self.start * information**-0.5, 2 * self.prior.nu_mean)

    def constrain(self, z: Any, given: Values) -> tuple[Any, Any]:
        return self._map.forward(z[0])

    def unconstrain(self, value: Any, given: Values) -> Any:
        return self._map.inverse(value)[None]
