"""The numbers of the maps of the hurdle or the spread, whose parts are taken one at a time."""

import numpy as np
from scipy.special import softmax

from pymc_zerocens.formula.design import Design
from pymc_zerocens.model.covariance import Residual
from pymc_zerocens.model.predictors import Predictor
from pymc_zerocens.reparameterisation.coefficients.log_chance import LogChance
from pymc_zerocens.reparameterisation.coefficients.maps import SeparateCoefficients
from pymc_zerocens.reparameterisation.curvature import Curvature
from pymc_zerocens.reparameterisation.pooled.effects import LevelLikelihoods, level_likelihoods
from pymc_zerocens.reparameterisation.pooled.least_squares import LeastSquares
from pymc_zerocens.reparameterisation.precisions import Diagonal, DiagonalPlusRankOne


def separate_levels(curvature: Curvature, predictor: Predictor) -> list[LevelLikelihoods]:
    if not predictor.terms:
        return []
    likelihood, centre, role = curvature.likelihood, curvature.centre, predictor.role
    design, n_parts = predictor.design(likelihood.designs), predictor.free.shape[1]
    squared = design.sparse()[:, len(predictor.columns) :].power(2).T
    structure, unit = Diagonal(n_parts), Residual(np.zeros((0, n_parts)), np.ones(n_parts))
    information = structure.measure(lambda v: squared @ curvature.times(role, v), unit)
    if role == "membership":
        # A shift of all classes is not seen: the information is diag(I) − I Iᵀ / ΣI, with I ∝ π.
        chances = softmax(predictor.of(centre, design), axis=1)
        counts = squared @ (chances * likelihood.weights[:, None]) + 1e-9
        others = np.maximum(1 - counts / counts.sum(axis=1, keepdims=True), 1e-6)
        structure, information = DiagonalPlusRankOne(n_parts), information / others
    ridges = [np.asarray(term.sd(centre)).max() ** -2.0 for term in predictor.terms]
    patterns = [term.level_precision(centre) for term in predictor.terms]
    typical = curvature.squared_scores(role).mean()
    squares = LeastSquares(design, likelihood.weights * typical + 1e-9, ridges, patterns)
    score = curvature.score(role)
    return list(level_likelihoods(predictor, squares, centre, score, information, structure))


def separate_coefficients(curvature: Curvature, predictor: Predictor) -> SeparateCoefficients:
    """For each part, least squares with each row weighted by its information."""
    likelihood, centre, prior = curvature.likelihood, curvature.centre, predictor.prior
    design, free = predictor.design(likelihood.designs), predictor.free.T
    rows = curvature.squared_scores(predictor.role)
    scales = np.reshape([term.sd(centre) for term in predictor.terms], (-1, len(free)))
    basis = np.tile(np.eye(free.shape[1]), (len(free), 1, 1))
    weights, fixed = np.zeros((len(scales), *free.shape)), np.ones(free.shape)
    for j, used in enumerate(free):
        terms = np.flatnonzero(scales[:, j]).tolist()
        its = Design(design.matrix[:, used], tuple(design.pooled[k] for k in terms))
        root = prior.mixing[j][np.ix_(used, used)] / prior.coef_scale[used, j, None]
        ridges = scales[terms, j] ** -2.0
        patterns = [predictor.terms[k].level_precision(centre) for k in terms]
        directions = LeastSquares(its, rows[:, j], ridges, patterns).directions(root.T @ root)
        basis[j][np.ix_(used, used)], fixed[j, used] = directions.basis, directions.rest
        weights[:, j][np.ix_(terms, used)] = directions.shares * ridges[:, None]
    coef = centre[predictor.coef]
    by_part, log_chance = coef.reshape(free.T.shape).T, None
    if predictor.role == "hurdle" and not likelihood.spec.mixture:  # classes have their Ridge
        log_chance = LogChance.of(likelihood, free, by_part, scales, rows)
    return SeparateCoefficients(
        coef.shape, free, predictor.terms, by_part, basis, weights, fixed, log_chance
    )
