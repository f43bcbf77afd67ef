"""The spread of a group term's effects, or the wiggliness of a smooth, in each part."""

import math
from dataclasses import dataclass
from typing import Any

import numpy as np

from pymc_zerocens.model.link import Values
from pymc_zerocens.model.unknowns.base import Unknown, normal_log_density
from pymc_zerocens.model.unknowns.positive import Positive
from pymc_zerocens.tape.functions import place


@dataclass(frozen=True, eq=False)
class Scales(Unknown):
    """Half-normal in the parts that are ``free``, and 0 in those that lack the term."""

    free: np.ndarray
    prior_scale: np.ndarray
    positive: Positive

    @property
    def size(self) -> int:
        return len(self.prior_scale)

    def log_prior(self, value: Any, given: Values) -> Any:
        return normal_log_density(self._own(value), self.prior_scale) + self.size * math.log(2)

    def draw(self, rng: np.random.Generator, given: Values) -> np.ndarray:
        return place(np.abs(rng.normal(0, self.prior_scale)), self.free).reshape(self.shape)

    def constrain(self, z: Any, given: Values) -> tuple[Any, Any]:
        value, log_slopes = self.positive.forward(z)
        return place(value, self.free).reshape(self.shape), log_slopes

    def unconstrain(self, value: Any, given: Values) -> Any:
        return self.positive.inverse(self._own(value))

    def _own(self, value: Any) -> Any:
        return value.reshape(-1)[self.free]
