"""The PyMC model, and the names of its variables."""

from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
import pymc as pm

from pymc_zerocens.censoring import Rule
from pymc_zerocens.design.data import Data
from pymc_zerocens.distribution.zero_censored import ZeroCensoredMvNormal
from pymc_zerocens.formula.layout import INTERCEPT, PooledTerm
from pymc_zerocens.model.priors import Priors
from pymc_zerocens.model.scaling import Scaling
from pymc_zerocens.model.variables import (
    Coefficients,
    GroupEffects,
    InverseWishartFactor,
    SoftPlus,
    unpack,
    zero_sum_sd,
)
from pymc_zerocens.simplex import helmert, to_parts

OBSERVED = "composition"
_TAKEN = {OBSERVED, "chain", "draw", "sample", "obs", "part", "other_part", "term"}
_TAKEN |= {"coef", "chol", "chol_entry", "sd", "cov", "group"}


class GroupNames(NamedTuple):
    """What a group term's variables and its dimension are called."""

    effect: str
    scale: str
    sd: str
    dim: str

    @classmethod
    def of(cls, term: PooledTerm) -> "GroupNames":
        # PyMC and netCDF give a meaning of their own to these signs.
        name, dim = (x.replace("/", "∕").replace("::", "∶∶") for x in (term.name, term.factor))
        return cls(name, f"{name}_scale", f"{name}_sd", f"{dim}_level" if dim in _TAKEN else dim)


@dataclass(frozen=True)
class Inputs:
    """The numbers that the EM fit gives to the model."""

    alpha: float
    priors: Priors
    scaling: Scaling


def coords_of(data: Data) -> dict[str, Any]:
    n_parts = len(data.parts)
    return {
        "obs": data.table.index,
        "part": data.parts,
        "other_part": data.parts,
        "term": data.layout.names,
        "chol_entry": range(n_parts * (n_parts - 1) // 2),
    } | {GroupNames.of(term).dim: term.levels for term in data.layout.pooled_terms}


def spread_of(chol: Any, alpha: float, H: np.ndarray) -> tuple[Any, Any]:
    """The residual's standard deviations and covariance, in latent shares."""
    root = to_parts(chol.mT, alpha, H)
    return (root**2).sum(axis=-2) ** 0.5, root.mT @ root


def make_model(data: Data, rule: Rule, inputs: Inputs) -> pm.Model:
    layout, design, n_parts = data.layout, data.design, len(data.parts)
    alpha, priors, scaling, d = inputs.alpha, inputs.priors, inputs.scaling, len(data.parts) - 1
    names = [GroupNames.of(term) for term in layout.pooled_terms]

    with pm.Model(coords=coords_of(data)) as model:
        factor = InverseWishartFactor(
            (d * n_parts // 2,), n_parts, alpha, priors, scaling.covariance
        )
        chol = unpack(factor.register("chol", dims=("chol_entry",)), d)
        scales = [
            pm.HalfNormal(name.scale, scale, dims="part", default_transform=SoftPlus(scale))
            for name, scale in zip(names, priors.group_scale)
        ]
        common = Coefficients((len(layout.names), n_parts), n_parts, alpha, priors, scaling.coef)
        terms = [common.register("coef", chol, *scales, dims=("term", "part"))]
        mu = common.coordinates(terms[0])
        mu = mu[0] if layout.names == [INTERCEPT] else design.matrix @ mu

        for k, (name, term) in enumerate(zip(names, layout.pooled_terms)):
            effects = GroupEffects((len(term.levels), n_parts), n_parts, alpha, scaling.groups[k])
            terms.append(effects.register(name.effect, scales[k], *terms, dims=(name.dim, "part")))
            by_row, weights = (
                effects.coordinates(terms[-1])[design.codes[:, k]],
                design.weights[:, [k]],
            )
            mu += by_row if (weights == 1).all() else by_row * weights
            pm.Deterministic(name.sd, zero_sum_sd(scales[k]), dims="part")

        sd, cov = spread_of(chol, alpha, helmert(n_parts))
        pm.Deterministic("sd", sd, dims="part")
        pm.Deterministic("cov", cov, dims=("part", "other_part"))
        ZeroCensoredMvNormal(
            OBSERVED,
            mu,
            chol=chol,
            alpha=alpha,
            censoring=rule.name,
            observed=data.shares,
            dims=("obs", "part"),
        )
    return model
