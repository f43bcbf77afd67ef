"""The mean's coefficients and effects."""

from dataclasses import replace

import numpy as np
import scipy.sparse

from pymc_zerocens.model.likelihood import Likelihood
from pymc_zerocens.model.link import Values
from pymc_zerocens.model.priors.defaults import typical_size
from pymc_zerocens.model.residual import Residual
from pymc_zerocens.model.scaling.curvature import Curvature
from pymc_zerocens.model.scaling.least_squares import LeastSquares
from pymc_zerocens.model.scaling.pooled import pooled_effects
from pymc_zerocens.model.scaling.zeros import Zeros
from pymc_zerocens.model.unknowns.base import Unknown
from pymc_zerocens.model.unknowns.coefficients import Coefficients
from pymc_zerocens.model.unknowns.spaces import Joint, ZeroSum
from pymc_zerocens.model.unknowns.stretch import Stretch, leads


def mean_unknowns(
    likelihood: Likelihood,
    centre: Values,
    curvature: Curvature,
    zeros: Zeros,
    stretch: Stretch,
    row_precision: np.ndarray,
) -> list[Unknown]:
    """``row_precision`` is what a row without zeros would tell, in units of the residual's."""
    spec, design = likelihood.spec, likelihood.designs.mean
    names, prior, n_parts = spec.names.mean, spec.priors.linear["mean"], len(spec.data.parts)
    space = ZeroSum(n_parts) if spec.rank else Joint(n_parts)
    residual = Residual.of(centre, spec.alpha, n_parts)

    # One number stands for the ratio of the residual's variance to a prior's, in all parts.
    def ratio(scale: np.ndarray) -> np.ndarray:
        return np.exp(2 * np.log(residual.sd() / scale).mean(axis=-1))

    ridges = np.array([ratio(centre[own.scale]) for own in names.pooled])
    squares, strength = LeastSquares(design, row_precision, list(ridges)), ratio(prior.coef_scale)
    split = squares.split(prior.mixing.T * strength @ prior.mixing)
    columns = scipy.sparse.hstack([scipy.sparse.csr_array(split.columns), *design.pooled])
    squared, p = columns.power(2).T.tocsr(), len(split.basis)
    information = space.measure(lambda v: squared @ curvature.times("mean", v), residual)

    # What the zeros hide is the excess of a coefficient's variance over that of complete rows.
    seen = np.maximum(squared[:p] @ row_precision, 1e-12).reshape(-1, *[1] * (information.ndim - 1))
    held = space.precision((prior.mixing @ split.basis).T ** 2 @ prior.coef_scale**-2.0)
    complete = space.invert(space.invert(space.noise(residual)) / seen + held)
    fixed = space.excess(space.invert(information[:p] / seen**2 + held), complete)

    # A tight prior takes the centre with it.
    coef, tight = centre["coef"], prior.mixing.T * np.where(strength > 1, strength, 0)
    coef = coef + split.basis @ split.basis.T @ tight @ (prior.coef_mean - prior.mixing @ coef)
    weights = np.column_stack([split.rest, *(split.shares * ridges[:, None])])
    # All the rows fix a smooth's curve, so its scale moves without widening any margin.
    scales = {
        own.scale: 0.0 if own.term.smooth else typical_size(block) ** 2
        for own, block in zip(names.pooled, design.pooled)
    }
    # A coefficient's sum says how much of it is the constant, which carries the threshold.
    constant, level = coef.sum(axis=1, keepdims=True), design.matrix.mean(axis=0) @ coef
    margins = leads(coef, stretch.presence)
    margins += constant * (zeros.level - leads(level, stretch.presence).mean())
    pull = margins * zeros.censored(np.ones(len(row_precision)))
    common = Coefficients(
        "coef", ("term", "part"), coef.shape, prior, space,
        replace(stretch, scales=scales, pull=pull), coef, split.basis, weights, fixed,
    )  # fmt: skip
    score, pooled = curvature.score("mean"), spec.space("mean", n_parts) if spec.rank else space
    effects = pooled_effects(spec, "mean", squares, centre, score, information[p:], pooled)
    return [common, *(zeros.adapt(*term, stretch) for term in zip(effects, design.pooled))]
