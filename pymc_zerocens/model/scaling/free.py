"""The coefficients and effects of the hurdle or the spread, part by part."""

import numpy as np

from pymc_zerocens.formula.layout import Design
from pymc_zerocens.model.likelihood import Likelihood
from pymc_zerocens.model.link import Values
from pymc_zerocens.model.residual import Residual
from pymc_zerocens.model.scaling.curvature import Curvature
from pymc_zerocens.model.scaling.hurdle import find_plateau
from pymc_zerocens.model.scaling.least_squares import LeastSquares
from pymc_zerocens.model.scaling.pooled import pooled_effects
from pymc_zerocens.model.unknowns.base import Unknown
from pymc_zerocens.model.unknowns.coefficients import FreeCoefficients
from pymc_zerocens.model.unknowns.spaces import Apart


def free_unknowns(
    likelihood: Likelihood, role: str, centre: Values, curvature: Curvature
) -> list[Unknown]:
    spec, score, design = likelihood.spec, curvature.score(role), getattr(likelihood.designs, role)
    space, pooled = Apart(score.shape[1]), spec.names.predictors[role].pooled
    # Single rows have curvatures of either sign. Their squared scores say the same on average.
    rows = score**2 / likelihood.weights[:, None]
    common = [_common(likelihood, role, centre, rows)] if design.matrix.shape[1] else []
    if not pooled:
        return common
    squared = design.sparse()[:, design.matrix.shape[1] :].power(2).T
    unit = Residual(None, np.ones(space.n_parts))
    information = space.measure(lambda v: squared @ curvature.times(role, v), unit)
    ridges = [np.max(centre[own.scale]) ** -2.0 for own in pooled]
    squares = LeastSquares(design, likelihood.weights * rows.mean() + 1e-9, ridges)
    return [*common, *pooled_effects(spec, role, squares, centre, score, information, space)]


def _common(likelihood: Likelihood, role: str, centre: Values, rows: np.ndarray) -> Unknown:
    spec, design = likelihood.spec, getattr(likelihood.designs, role)
    names, prior = spec.names.predictors[role], spec.priors.linear[role]
    free = spec.data.free(role, spec.names.coords[names.term_dim]).T
    scales = np.reshape([centre[own.scale] for own in names.pooled], (-1, len(free)))
    basis = np.tile(np.eye(free.shape[1]), (len(free), 1, 1))
    weights, fixed = np.zeros((len(scales), *free.shape)), np.ones(free.shape)
    for j, own in enumerate(free):
        terms = np.flatnonzero(scales[:, j])
        its = Design(design.matrix[:, own], tuple(design.pooled[k] for k in terms))
        root = prior.mixing[j][np.ix_(own, own)] / prior.coef_scale[own, j, None]
        ridges = scales[terms, j] ** -2.0
        split = LeastSquares(its, rows[:, j], ridges).split(root.T @ root)
        basis[j][np.ix_(own, own)], fixed[j, own] = split.basis, split.rest
        weights[:, j][np.ix_(terms, own)] = split.shares * ridges[:, None]
    shape, start = centre[names.coef].shape, centre[names.coef].reshape(free.T.shape).T
    plateau = find_plateau(likelihood, free, start, scales, rows) if role == "hurdle" else None
    return FreeCoefficients(
        names.coef, (names.term_dim, *names.part_dims), shape, prior, free,
        tuple(own.scale for own in names.pooled), start, basis, weights, fixed, plateau,
    )  # fmt: skip
