"""The scales and the effects of the pooled terms of any linear predictor."""

from dataclasses import replace

import numpy as np

from pymc_zerocens.model.link import Values
from pymc_zerocens.model.scaling.least_squares import LeastSquares
from pymc_zerocens.model.specification import Specification
from pymc_zerocens.model.unknowns.base import Unknown
from pymc_zerocens.model.unknowns.effects import Effects
from pymc_zerocens.model.unknowns.positive import Positive
from pymc_zerocens.model.unknowns.scales import Scales
from pymc_zerocens.model.unknowns.spaces import Apart


def pooled_scales(spec: Specification, role: str, centre: Values) -> list[Unknown]:
    names, found = spec.names.predictors[role], []
    for own, prior_scale in zip(names.pooled, spec.priors.linear[role].group_scale):
        free, few = spec.data.free(role, [own.term.name])[0], len(own.term.levels) ** -0.5
        start = np.reshape(centre[own.scale], -1)[free]
        # Few levels leave a scale a long right tail, which the logarithm shortens.
        positive = Positive(start, start * few, start * (0.2 + 24 * few**2))
        shape = np.shape(centre[own.scale])
        found.append(Scales(own.scale, names.part_dims, shape, free, prior_scale[free], positive))
    return list(found)


def pooled_effects(
    spec: Specification,
    role: str,
    squares: LeastSquares,
    centre: Values,
    score: np.ndarray,
    information: np.ndarray,
    space: Apart,
) -> list[Effects]:
    """``score`` is that of each row, and ``information`` that of each level, term after term."""
    names, found = spec.names.predictors[role], []
    earlier = [names.coef] if names.coef in centre else []
    for own, block, links in zip(names.pooled, squares.design.pooled, squares.links()):
        free, shape = spec.data.free(role, [own.term.name])[0], centre[own.effect].shape
        mine, information = information[: shape[0]], information[shape[0] :]
        mine = (mine.T * links.left).T
        rows = np.vstack([centre[k].reshape(-1, len(free)) for k in (*earlier, own.effect)])
        at = rows[-shape[0] :] + links.matrix @ rows[: -shape[0]]
        effects = Effects(
            own.effect, (own.dim, *names.part_dims), shape, replace(space, n_parts=free.sum()),
            free, own.scale, tuple(earlier), links.matrix, at[:, free],
            (block.T @ score)[:, free], mine if free.all() else mine[:, free],
        )  # fmt: skip
        found.append(effects)
        earlier.append(own.effect)
    return list(found)
