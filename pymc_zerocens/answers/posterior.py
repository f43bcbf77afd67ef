"""Posterior draws as arrays, and the latent means that they give to rows."""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np
import xarray as xr

from pymc_zerocens.censoring import Rule
from pymc_zerocens.censoring.draws import draw
from pymc_zerocens.formula.layout import Design, PooledTerm
from pymc_zerocens.model.pymc_model import GroupNames
from pymc_zerocens.model.variables import unpack, zero_sum
from pymc_zerocens.progress import progress
from pymc_zerocens.simplex import helmert, to_coordinates
from pymc_zerocens.tables.validation import check_count


@dataclass(frozen=True)
class Draw:
    """One draw of the parameters, in latent shares but for ``chol``."""

    rule: Rule
    alpha: float
    chol: np.ndarray
    coef: np.ndarray
    effects: list[np.ndarray]
    scales: list[np.ndarray]

    def means(self, design: Design, rng: Any = None) -> np.ndarray:
        """Each row's mean in Helmert coordinates. A new group's effect is drawn with ``rng``."""
        H = helmert(self.coef.shape[1])
        mu = design.matrix @ to_coordinates(self.coef, self.alpha, H)
        for k, (effects, scale) in enumerate(zip(self.effects, self.scales)):
            codes = design.codes[:, k]
            if (n_new := codes.max(initial=0) + 1 - len(effects)) > 0:
                new = zero_sum(rng.standard_normal((n_new, len(scale))), scale)
                effects = np.vstack([effects, new])
            mu += design.weights[:, [k]] * to_coordinates(effects, self.alpha, H).take(codes, 0)
        return mu

    def compositions(self, mu: np.ndarray, rng: np.random.Generator) -> np.ndarray:
        return draw(self.rule, mu, self.chol, self.alpha, rng)


@dataclass(frozen=True)
class Posterior:
    """Draws to walk through one at a time, so that memory does not grow with their number."""

    dataset: xr.Dataset
    pooled_terms: list[PooledTerm]
    rule: Rule
    alpha: float

    @property
    def shape(self) -> tuple[int, int]:
        return self.dataset.sizes["chain"], self.dataset.sizes["draw"]

    @property
    def coords(self) -> dict[str, np.ndarray]:
        return {dim: self.dataset[dim].to_numpy() for dim in ("chain", "draw")}

    def __len__(self) -> int:
        return self.shape[0] * self.shape[1]

    def thin(self, draws: int | None) -> "Posterior":
        """At most this many draws of each chain, evenly spaced."""
        if draws is None or check_count(draws, "draws") >= self.shape[1]:
            return self
        kept = self.dataset.isel(draw=np.arange(draws) * self.shape[1] // draws)
        return Posterior(kept, self.pooled_terms, self.rule, self.alpha)

    def walk(self, label: str, progressbar: bool) -> Iterator[Draw]:
        """Each draw, chain by chain."""
        names = [GroupNames.of(term) for term in self.pooled_terms]
        chol, coef = self.dataset["chol"].to_numpy(), self.dataset["coef"].to_numpy()
        effects = [self.dataset[name.effect].to_numpy() for name in names]
        scales = [self.dataset[name.scale].to_numpy() for name in names]
        with progress(label, len(self), progressbar) as advance:
            for at in np.ndindex(self.shape):
                factor = unpack(chol[at], coef.shape[-1] - 1)
                own = [x[at] for x in effects], [x[at] for x in scales]
                yield Draw(self.rule, self.alpha, factor, coef[at], *own)
                advance(1)
