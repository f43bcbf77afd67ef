"""Posterior draws as arrays, and the distributions that they give to rows."""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import xarray as xr

from pymc_zerocens.censoring.latent import Latent, Points
from pymc_zerocens.design.designs import Designs
from pymc_zerocens.model.link import Values
from pymc_zerocens.model.residual import covariance_of
from pymc_zerocens.model.specification import Specification
from pymc_zerocens.progress import progress
from pymc_zerocens.tables.validation import check_count


@dataclass(frozen=True)
class Draw:
    """One draw of the model's variables."""

    spec: Specification
    values: Values

    def latent(self, designs: Designs, rng: Any = None) -> Latent:
        """The distribution of these rows. A new group's effects are drawn with ``rng``."""
        spec, values = self.spec, self._with_new_groups(designs, rng)
        predictors = spec.link.predictors(values, designs, spec.coordinates)
        mean, psi, spread = spec.link.rows(predictors, designs.available)
        cov = covariance_of(values, spec.alpha, len(spec.data.parts))
        nu = float(values["nu"]) if "nu" in values else None
        return Latent(spec.rule, spec.alpha, mean, cov, psi, spread, nu)

    def _with_new_groups(self, designs: Designs, rng: Any) -> Values:
        values = dict(self.values)
        for role, names in self.spec.names.predictors.items():
            for own, block in zip(names.pooled, getattr(designs, role).pooled):
                effects, scale = values[own.effect], values[own.scale]
                if n_new := block.shape[1] - len(effects):
                    space = self.spec.space(role, scale.size)
                    new = space.draw(rng, n_new, scale).reshape(n_new, *scale.shape)
                    values[own.effect] = np.concatenate([effects, new])
        return values


@dataclass(frozen=True)
class Posterior:
    """Draws to walk through one at a time, so that memory does not grow with their number."""

    dataset: xr.Dataset
    spec: Specification

    @property
    def shape(self) -> tuple[int, int]:
        return self.dataset.sizes["chain"], self.dataset.sizes["draw"]

    @property
    def coords(self) -> dict[str, np.ndarray]:
        return {dim: self.dataset[dim].to_numpy() for dim in ("chain", "draw")}

    def __len__(self) -> int:
        return self.shape[0] * self.shape[1]

    def points(self, shares: np.ndarray) -> Points:
        return Points.of(shares, self.spec.alpha, self.spec.rule, self.spec.form)

    def thin(self, draws: int | None) -> "Posterior":
        """At most this many draws of each chain, evenly spaced."""
        if draws is None or check_count(draws, "draws") >= self.shape[1]:
            return self
        kept = np.arange(draws) * self.shape[1] // draws
        return replace(self, dataset=self.dataset.isel(draw=kept))

    def replicates(self, rng: np.random.Generator, progressbar: bool) -> Iterator[np.ndarray]:
        """A table like the fitted one from each draw."""
        for one in self.walk("Replicating", progressbar):
            yield one.latent(self.spec.data.designs).draw(rng)

    def walk(self, label: str, progressbar: bool) -> Iterator[Draw]:
        """Each draw, chain by chain."""
        arrays = {str(name): x.to_numpy() for name, x in self.dataset.items()}
        with progress(label, len(self), progressbar) as advance:
            for at in np.ndindex(self.shape):
                yield Draw(self.spec, {name: x[at] for name, x in arrays.items()})
                advance(1)
