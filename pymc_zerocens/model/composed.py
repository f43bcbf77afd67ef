"""All the variables' transforms in turn, from the one vector that a sampler sees."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from graphlib import TopologicalSorter

import numpy as np

from pymc_zerocens.model.transforms import Standardised, Transform
from pymc_zerocens.model.values import Sample
from pymc_zerocens.model.variables import Free
from pymc_zerocens.tape.functions import concatenate
from pymc_zerocens.tape.program import Program, record
from pymc_zerocens.tape.traced import Traced


@dataclass(frozen=True)
class ComposedTransform:
    """Each transform comes after its parents and its prior's, so the Jacobian is triangular."""

    variables: Mapping[str, Free]
    transforms: Mapping[str, Transform]

    @classmethod
    def of(
        cls, variables: Mapping[str, Free], start: Sample, chosen: Mapping[str, Transform]
    ) -> "ComposedTransform":
        """A variable without a ``chosen`` transform has its plain one, with the start at 0."""
        transforms = {
            name: chosen.get(name) or centred(variable.prior.transform, name, start)
            for name, variable in variables.items()
        }
        parents = {k: (*x.prior.parents, *transforms[k].parents) for k, x in variables.items()}
        order = TopologicalSorter(parents).static_order()
        return cls(variables, {name: transforms[name] for name in order})

    @cached_property
    def places(self) -> dict[str, slice]:
        """Where each variable lies in the vector."""
        sizes = [transform.size for transform in self.transforms.values()]
        ends = np.cumsum(sizes).tolist()
        return {name: slice(end - n, end) for name, n, end in zip(self.transforms, sizes, ends)}

    @property
    def size(self) -> int:
        return sum(transform.size for transform in self.transforms.values())

    @property
    def blocks(self) -> np.ndarray:
        return np.concatenate([transform.blocks for transform in self.transforms.values()])

    def constrain(self, z: Traced) -> tuple[dict[str, Traced], Traced]:
        """The values of a traced vector, and its log-density under the prior."""
        values: dict[str, Traced] = {}
        total = z.tape.zeros(())
        for name, transform in self.transforms.items():
            values[name], log_jacobian = transform.constrain(z[self.places[name]], values)
            total.add(log_jacobian).add(
                self.variables[name].prior.log_density(values[name], values)
            )
        return values, total

    def traced_values(self, z: Traced) -> dict[str, Traced]:
        """The values alone, which spares the priors' work."""
        values: dict[str, Traced] = {}
        for name, transform in self.transforms.items():
            values[name] = transform.constrain(z[self.places[name]], values)[0]
        return values

    @cached_property
    def program(self) -> Program:
        """From the vector to the values, in the order of `places`."""
        return record(lambda z: list(self.traced_values(z).values()), (self.size,))

    def values(self, points: np.ndarray) -> list[dict[str, np.ndarray]]:
        """The variables at each row of ``points``."""
        return [dict(zip(self.places, row)) for row in zip(*self.program.map(points))]

    def points(self, samples: Sequence[Sample]) -> np.ndarray:
        """The reverse of `values`."""

        def unconstrain(*arrays: Traced) -> list[Traced]:
            values = dict(zip(self.places, arrays))
            pieces = [
                transform.unconstrain(values[k], values) for k, transform in self.transforms.items()
            ]
            return [concatenate(pieces)]

        program = record(unconstrain, *(self.variables[name].shape for name in self.places))
        return program.map(*([sample[name] for sample in samples] for name in self.places))[0]


def centred(
    transform: Transform, name: str, start: Sample, step: np.ndarray | float = 1.0
) -> Transform:
    """The same map of a variable, moved so that 0 gives its start, and with this step."""
    inputs = [start[needed] for needed in (name, *transform.parents)]

    def unconstrain(value: Traced, *parents: Traced) -> list[Traced]:
        return [transform.unconstrain(value, dict(zip(transform.parents, parents)))]

    (centre,) = record(unconstrain, *map(np.shape, inputs))(*inputs)
    return Standardised(transform, centre, step)
