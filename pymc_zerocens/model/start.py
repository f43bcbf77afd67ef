"""The EM fit that chooses the power, scales the priors and gives every variable a first value."""

from dataclasses import replace
from typing import Any

import numpy as np
import scipy.sparse

from pymc_zerocens.censoring import Rule
from pymc_zerocens.design.data import Data
from pymc_zerocens.em.pilot import Pilot, run_pilot
from pymc_zerocens.model.priors.defaults import constant_of, typical_size
from pymc_zerocens.model.specification import Specification


def fit_pilot(
    data: Data, rule: Rule, alpha: float | None, tails: str, rank: int | None, progressbar: bool
) -> Pilot:
    """The MAP under EM's weak prior, with each pooled effect worth one row's pull towards zero."""
    designs, hurdle = data.designs, data.hurdle
    mean, p = designs.mean, len(data.layout.names)
    sizes = [p, *(block.shape[1] for block in mean.pooled)]
    units = np.repeat([1.0, *map(typical_size, mean.pooled)], sizes)
    mask = None
    if hurdle:
        mask = np.zeros((len(hurdle.names), len(data.parts)), bool)
        mask[:, hurdle.parts] = hurdle.free(hurdle.names)
    pilot = run_pilot(
        data.shares,
        mean.sparse() @ scipy.sparse.diags_array(1 / units) if mean.pooled else mean.matrix,
        rule=rule,
        alpha=alpha,
        n_pooled=len(units) - p,
        hurdle=designs.hurdle.matrix if designs.hurdle else None,
        hurdle_mask=mask,
        spread=designs.spread.matrix if designs.spread and designs.spread.matrix.size else None,
        available=designs.available,
        tails=tails,
        weights=data.weights,
        rank=rank,
        progressbar=progressbar,
    )
    return replace(pilot, coef=pilot.coef / units[:, None])


def starting_values(spec: Specification, pilot: Pilot) -> dict[str, np.ndarray]:
    data, n_parts = spec.data, len(spec.data.parts)
    values = _mean_values(spec, pilot)
    if spec.rank:
        unit = spec.alpha / n_parts
        values |= {"loadings": pilot.cov.loadings * unit, "own_sd": pilot.cov.sd * unit}
    else:
        values["chol"] = pilot.cov.chol[np.tril_indices(n_parts - 1)]
    if spec.priors.tails:
        values["nu"] = np.array(float(pilot.nu))
    if data.hurdle:
        values["hurdle_coef"] = pilot.hurdle_coef[:, data.hurdle.parts]
    if data.spread and data.spread.names:
        values["spread_coef"] = np.ravel(pilot.spread_coef)
    for names in list(spec.names.predictors.values())[1:]:
        for own, prior_scale in zip(names.pooled, spec.priors.linear[names.role].group_scale):
            scale = 0.5 * prior_scale * data.free(names.role, [own.term.name])[0]
            values[own.scale] = scale if names.part_dims else scale[0]
            values[own.effect] = np.zeros((len(own.term.levels), *values[own.scale].shape))
    return values


def _mean_values(spec: Specification, pilot: Pilot) -> dict[str, Any]:
    design, prior, p = (
        spec.data.designs.mean,
        spec.priors.linear["mean"],
        len(spec.data.layout.names),
    )
    constant = constant_of(design.matrix, spec.data.layout.names) / len(spec.data.parts)
    values, end = {"coef": pilot.coef[:p] + constant[:, None]}, p
    noise = pilot.cov.part_sd(spec.alpha)
    for own, block, prior_scale in zip(spec.names.mean.pooled, design.pooled, prior.group_scale):
        effects, end = pilot.coef[end : end + block.shape[1]], end + block.shape[1]
        seen = np.hypot(np.sqrt(np.mean(effects**2, axis=0)), 0.1 * noise / typical_size(block))
        values |= {own.effect: effects, own.scale: np.minimum(seen, prior_scale)}
    return values
