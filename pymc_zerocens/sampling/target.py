"""The density that nutpie samples, and the variables behind its points."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property

import numpy as np
import xarray as xr

from pymc_zerocens.model.composed import ComposedTransform
from pymc_zerocens.model.likelihood import Likelihood
from pymc_zerocens.model.values import Array
from pymc_zerocens.sampling.class_labels import relabel
from pymc_zerocens.tape.program import Program, Replay, record
from pymc_zerocens.tape.traced import Traced

LogDensity = Callable[[np.ndarray], tuple[float, np.ndarray]]


@dataclass(frozen=True)
class Target:
    """The posterior of the transform's vector."""

    likelihood: Likelihood
    composed: ComposedTransform

    @cached_property
    def _program(self) -> Program:
        def log_density(z: Traced) -> list[Array]:
            values, log_prior = self.composed.constrain(z)
            return [log_prior + self.likelihood(values)[0]]

        return record(log_density, (self.composed.size,))

    def density(self) -> LogDensity:
        """The log-density up to a constant, and its gradient, for the use of one thread."""
        return Replay(self._program).value_and_gradient

    def label(self, points: np.ndarray) -> xr.Dataset:
        """The model's variables, from the transform's vectors, of shape (chain, draw, size)."""
        spec, (*batch, size) = self.likelihood.spec, points.shape
        dims = {variable.name: variable.dims for variable in spec.variables}

        def variables(z: Traced) -> list[Array]:
            values = self.composed.traced_values(z)
            derived = {name: x.formula(values) for name, x in spec.derived.items()}
            return [(values | derived)[name] for name in dims]

        arrays = record(variables, (size,)).map(points.reshape(-1, size))
        labelled = {
            name: (("chain", "draw", *names), x.reshape(*batch, *x.shape[1:]))
            for (name, names), x in zip(dims.items(), arrays)
        }
        coords = {"chain": range(batch[0]), "draw": range(batch[1]), **spec.coords}
        draws = xr.Dataset(labelled, {dim: list(labels) for dim, labels in coords.items()})
        return relabel(draws, spec)
