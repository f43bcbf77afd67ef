"""The density that nutpie samples, and the variables behind its points."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
import xarray as xr

from pymc_zerocens.model.chain import Chain
from pymc_zerocens.model.derived import derive, derived_dims
from pymc_zerocens.model.likelihood import Likelihood
from pymc_zerocens.tape.program import Program, Replay, record

Density = Callable[[np.ndarray], tuple[float, np.ndarray]]


@dataclass(frozen=True)
class Target:
    """The posterior of the chain's vector."""

    likelihood: Likelihood
    chain: Chain

    @cached_property
    def _program(self) -> Program:
        def log_density(z: Any) -> list[Any]:
            values, log_prior = self.chain.constrain(z)
            return [log_prior + self.likelihood(values)[0]]

        return record(log_density, (self.chain.size,))

    def density(self) -> Density:
        """The log-density up to a constant, and its gradient, for the use of one thread."""
        return Replay(self._program).value_and_gradient

    def label(self, points: np.ndarray) -> xr.Dataset:
        """The model's variables, from the chain's vectors, of shape (chain, draw, size)."""
        spec, (*batch, size) = self.likelihood.spec, points.shape
        dims = {unknown.name: unknown.dims for unknown in self.chain.unknowns} | derived_dims(spec)

        def variables(z: Any) -> list[Any]:
            values = self.chain.constrain(z)[0]
            return [*values.values(), *derive(spec, values)]

        arrays = record(variables, (size,)).map(points.reshape(-1, size))
        labelled = {
            name: (("chain", "draw", *own), x.reshape(*batch, *x.shape[1:]))
            for (name, own), x in zip(dims.items(), arrays)
        }
        coords = {dim: list(range(n)) for dim, n in zip(("chain", "draw"), batch)}
        coords |= {dim: list(spec.names.coords[dim]) for own in dims.values() for dim in own}
        return xr.Dataset(labelled, coords)
