"""Which map each variable gets. One that is named nowhere here keeps its plain transform."""

from collections.abc import Callable, Sequence

import numpy as np

from pymc_zerocens.model.composed import ComposedTransform
from pymc_zerocens.model.covariance import Covariance, FactorCovariance, FullCovariance
from pymc_zerocens.model.likelihood import Likelihood
from pymc_zerocens.model.priors.families import Gamma, InverseWishart
from pymc_zerocens.model.transforms import Entries, Transform
from pymc_zerocens.model.values import Sample
from pymc_zerocens.reparameterisation.classes.offsets import ClassMaps
from pymc_zerocens.reparameterisation.coefficients.mean import approximate_mean
from pymc_zerocens.reparameterisation.coefficients.separate import (
    separate_coefficients,
    separate_levels,
)
from pymc_zerocens.reparameterisation.covariance.factors import Loadings, SpecificSd
from pymc_zerocens.reparameterisation.covariance.full import Bartlett
from pymc_zerocens.reparameterisation.curvature import Curvature
from pymc_zerocens.reparameterisation.pooled.correlated import correlated_maps
from pymc_zerocens.reparameterisation.pooled.effects import ConditionalEffects, LevelLikelihoods
from pymc_zerocens.reparameterisation.pooled.paths import path_maps
from pymc_zerocens.reparameterisation.pooled.zeros import Zeros
from pymc_zerocens.reparameterisation.positive import degrees_of_freedom, term_scales
from pymc_zerocens.reparameterisation.precisions import (
    Dense,
    Diagonal,
    DiagonalPlusRankOne,
    ZeroSumDiagonal,
)

Maps = dict[str, Transform]


def reparameterise(likelihood: Likelihood, samples: Sequence[Sample]) -> ComposedTransform:
    """The maps that suit the likelihood about these values of the variables."""
    classes = ClassMaps(likelihood, samples) if likelihood.spec.mixture else None
    curvature = Curvature(likelihood, list(map(classes.levelled, samples)) if classes else samples)
    maps = classes.join(choose_maps(curvature)) if classes else choose_maps(curvature)
    return ComposedTransform.of(likelihood.spec.free, curvature.centre, maps)


def choose_maps(curvature: Curvature) -> Maps:
    likelihood, centre = curvature.likelihood, curvature.centre
    spec, zeros = likelihood.spec, Zeros.of(likelihood, centre)
    maps, common, pooled = _covariance_maps(spec.covariance, centre, zeros)
    if "nu" in spec.free and isinstance(prior := spec.free["nu"].prior, Gamma):
        maps["nu"] = degrees_of_freedom(prior, float(centre["nu"]), likelihood.weights.sum())
    maps["coef"], levels = approximate_mean(curvature, zeros, common, pooled)
    for predictor in list(spec.predictors.values())[1:]:
        levels += separate_levels(curvature, predictor)
        if predictor.columns and predictor.role != "membership":
            maps[predictor.coef] = separate_coefficients(curvature, predictor)
    for of_term in levels:
        maps |= _TERM_MAPS[of_term.term.pooled.kind](of_term, centre)
    return maps


def _covariance_maps(
    covariance: Covariance, centre: Sample, zeros: Zeros
) -> tuple[Maps, ZeroSumDiagonal, Diagonal]:
    """Its own maps, and the structures that it gives the mean's coefficients and effects."""
    n_parts, seen = len(covariance.parts), zeros.seen.sum(axis=0)
    if isinstance(covariance, FullCovariance):
        chol = Bartlett(InverseWishart(covariance.prior), covariance.of(centre).chol, seen)
        return {"chol": chol}, Dense(n_parts), Dense(n_parts)
    assert isinstance(covariance, FactorCovariance)
    # Each step is a standard error, from the rows that have the part and from the prior.
    sd, (_, log_sd, loading_scale) = centre["own_sd"], covariance.prior
    step = sd * (seen + loading_scale[0] ** -2) ** -0.5
    maps: Maps = {
        "own_sd": SpecificSd(
            Entries(np.ones(n_parts, bool), True), np.log(sd), (seen + log_sd**-2) ** -0.5
        ),
        "loadings": Loadings(centre["loadings"], sd, step, zeros.censored()),
    }
    return maps, ZeroSumDiagonal(n_parts), DiagonalPlusRankOne(n_parts)


def _exchangeable_maps(levels: LevelLikelihoods, centre: Sample) -> Maps:
    term = levels.term
    scales = term_scales(term, centre[term.scale], term.n_levels)
    return {term.scale: scales, term.effect: ConditionalEffects(levels).with_sites(centre)}


# The maps of each kind of pooled term, from the likelihoods of its levels.
_TERM_MAPS: dict[str, Callable[[LevelLikelihoods, Sample], Maps]] = {
    "group": _exchangeable_maps,
    "correlated": correlated_maps,
    "path": path_maps,
    "smooth": _exchangeable_maps,
}
