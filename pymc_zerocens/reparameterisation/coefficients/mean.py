"""The numbers of the maps of the mean. See "Coefficients" in docs/internals.md.

Without zeros, and if every covariance over the parts were a multiple of the residual's Σ, the
posterior would be that of one least-squares problem, times Σ. That problem gives the directions in
which the coefficients are independent. What the zeros hide is then measured and added.
"""

import numpy as np
import scipy.sparse

from pymc_zerocens.model.covariance import Residual
from pymc_zerocens.model.priors.numbers import LinearPrior
from pymc_zerocens.model.terms import Term
from pymc_zerocens.model.terms.paths import PathTerm
from pymc_zerocens.reparameterisation.coefficients.maps import MeanCoefficients
from pymc_zerocens.reparameterisation.curvature import Curvature
from pymc_zerocens.reparameterisation.pooled.absorption import Components
from pymc_zerocens.reparameterisation.pooled.effects import LevelLikelihoods, level_likelihoods
from pymc_zerocens.reparameterisation.pooled.least_squares import Directions, LeastSquares
from pymc_zerocens.reparameterisation.pooled.paths import follow_residual
from pymc_zerocens.reparameterisation.pooled.zeros import Zeros
from pymc_zerocens.reparameterisation.precisions import Diagonal, ZeroSumDiagonal


def approximate_mean(
    curvature: Curvature, zeros: Zeros, common: ZeroSumDiagonal, pooled: Diagonal
) -> tuple[MeanCoefficients, list[LevelLikelihoods]]:
    """The coefficients' map, and the likelihood of each pooled term's levels.

    ``common`` and ``pooled`` are the structures of their Gaussians.
    """
    likelihood, centre = curvature.likelihood, curvature.centre
    spec, design = likelihood.spec, likelihood.designs.mean
    mean, residual = spec.predictors["mean"], spec.covariance.residual(centre)

    # 1. Least squares, in units of the residual's variance. A prior is then a ridge penalty.
    ridges = np.array([_ratio(residual, np.asarray(term.scales(centre))) for term in mean.terms])
    strength = _ratio(residual, mean.prior.coef_scale)
    patterns = [term.level_precision(centre) for term in mean.terms]
    squares = LeastSquares(design, zeros.row_precision, list(ridges), patterns)
    directions = squares.directions(mean.prior.mixing.T * strength @ mean.prior.mixing)

    # 2. The real likelihood's information along each direction, and for each level.
    columns = scipy.sparse.hstack([scipy.sparse.csr_array(directions.columns), *design.pooled])
    squared, p = columns.power(2).T.tocsr(), len(mean.columns)
    information = common.measure(lambda v: squared @ curvature.times("mean", v), residual)
    n_rows = np.maximum(squared[:p] @ zeros.row_precision, 1e-12)
    hidden = _hidden_variance(common, information[:p], n_rows, residual, mean.prior, directions)

    # 3. The centre. EM does not know a user's prior, which moves it if it is worth over one row.
    coef, tight = centre["coef"], mean.prior.mixing.T * np.where(strength > 1, strength, 0)
    gap = mean.prior.coef_mean - mean.prior.mixing @ coef
    coef = coef + directions.basis @ directions.basis.T @ tight @ gap

    weights = np.column_stack([directions.rest, *(directions.shares * ridges[:, None])])
    paths: dict[Term, Components] = {}
    for term, of_term, P in zip(mean.terms, directions.effects, patterns):
        if isinstance(term, PathTerm):
            lengths = np.sqrt(np.maximum(np.sum(of_term * (P @ of_term), axis=0), 1e-300))
            paths[term] = Components(term, scipy.sparse.csr_array(of_term / lengths))
    score = curvature.score("mean")
    levels = level_likelihoods(mean, squares, centre, score, information[p:], pooled)
    coefficients = MeanCoefficients(
        common, spec.covariance, mean.terms, coef, directions.basis, weights, hidden, paths
    )
    return coefficients, [
        follow_residual(of_term, Z, curvature, zeros)
        if of_term.term in paths
        else zeros.adapt(of_term, Z)
        for of_term, Z in zip(levels, design.pooled)
    ]


def _ratio(residual: Residual, scale: np.ndarray) -> np.ndarray:
    """The residual's variance over a prior's: the geometric mean over the parts, for each row."""
    return np.exp(2 * np.log(residual.sd() / scale).mean(axis=-1))


def _hidden_variance(
    structure: Diagonal,
    information: np.ndarray,
    n_rows: np.ndarray,
    residual: Residual,
    prior: LinearPrior,
    directions: Directions,
) -> np.ndarray:
    """What zeros add to the covariance over the parts, for each of the p directions.

    With ``n_rows`` the rows' worth behind a direction and ``P`` the prior's precision for it, that
    is the positive part of ``(information / n² + P)⁻¹ − (Σ⁻¹ / n + P)⁻¹``. The two agree where no
    part is zero, since the information is then ``n Σ⁻¹``.
    """
    n = n_rows.reshape(-1, *[1] * (information.ndim - 1))
    P = structure.independent((prior.mixing @ directions.basis).T ** 2 @ prior.coef_scale**-2.0)
    complete = structure.invert(structure.invert(np.asarray(structure.noise(residual))) / n + P)
    return structure.excess(structure.invert(information / n**2 + P), complete)
