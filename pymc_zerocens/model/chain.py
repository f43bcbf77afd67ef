"""The unknowns one after another, from the one vector that NUTS sees."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from pymc_zerocens.model.link import Values
from pymc_zerocens.model.unknowns.base import Unknown
from pymc_zerocens.tape.functions import concatenate
from pymc_zerocens.tape.program import record


@dataclass(frozen=True)
class Chain:
    """Each unknown comes after its parents."""

    unknowns: list[Unknown]

    @cached_property
    def places(self) -> dict[str, slice]:
        """Where each unknown lies in the vector."""
        ends = np.cumsum([unknown.size for unknown in self.unknowns]).tolist()
        return {u.name: slice(end - u.size, end) for u, end in zip(self.unknowns, ends)}

    @property
    def size(self) -> int:
        return sum(unknown.size for unknown in self.unknowns)

    def constrain(self, z: Any) -> tuple[dict[str, Any], Any]:
        """The values of a traced vector, and its log-density under the prior."""
        values: dict[str, Any] = {}
        total = z.tape.zeros(())
        for unknown in self.unknowns:
            value, log_jacobian = unknown.constrain(z[self.places[unknown.name]], values)
            total.add(log_jacobian).add(unknown.log_prior(value, values))
            values[unknown.name] = value
        return values, total

    def values(self, points: np.ndarray) -> list[dict[str, np.ndarray]]:
        """The variables at each row of ``points``."""
        program = record(lambda z: list(self.constrain(z)[0].values()), (self.size,))
        return [dict(zip(self.places, row)) for row in zip(*program.map(points))]

    def points(self, samples: Sequence[Values]) -> np.ndarray:
        """The reverse of `values`."""

        def unconstrain(*arrays: Any) -> list[Any]:
            values = dict(zip(self.places, arrays))
            return [concatenate([u.unconstrain(values[u.name], values) for u in self.unknowns])]

        program = record(unconstrain, *(unknown.shape for unknown in self.unknowns))
        return program.map(*([sample[name] for sample in samples] for name in self.places))[0]
