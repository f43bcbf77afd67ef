"""The list of a regression's unknowns. A new kind of unknown gets its line here."""

from collections.abc import Sequence

import numpy as np

from pymc_zerocens.model.chain import Chain
from pymc_zerocens.model.likelihood import Likelihood
from pymc_zerocens.model.link import Values
from pymc_zerocens.model.priors.numbers import FactorPrior
from pymc_zerocens.model.residual import unpack
from pymc_zerocens.model.scaling.curvature import Curvature
from pymc_zerocens.model.scaling.free import free_unknowns
from pymc_zerocens.model.scaling.mean import mean_unknowns
from pymc_zerocens.model.scaling.pooled import pooled_scales
from pymc_zerocens.model.scaling.zeros import Zeros
from pymc_zerocens.model.specification import Specification
from pymc_zerocens.model.unknowns.base import Unknown
from pymc_zerocens.model.unknowns.covariance import Covariance
from pymc_zerocens.model.unknowns.factors import Loadings, OwnSd
from pymc_zerocens.model.unknowns.stretch import Stretch
from pymc_zerocens.model.unknowns.tails import Nu

# The curvature is averaged over at most so many samples.
_MOST_SAMPLES = 8


def make_chain(likelihood: Likelihood, samples: Sequence[Values]) -> Chain:
    """The unknowns, scaled to the likelihood about these values of the variables."""
    spec, designs, weights = likelihood.spec, likelihood.designs, likelihood.weights
    centre = _centre(samples, len(spec.data.parts) - 1)
    curvature = Curvature(likelihood, samples[:: -(-len(samples) // _MOST_SAMPLES)])
    zeros = Zeros.of(likelihood, centre)
    seen, censored = zeros.seen.sum(axis=0), zeros.censored(np.ones(len(weights)))

    unknowns = _residual_unknowns(spec, centre, seen, censored)
    names, space = tuple(u.name for u in unknowns), spec.space("mean", len(seen))
    stretch = Stretch(names, {}, space, spec.alpha, seen / weights.sum(), centre)
    if spec.priors.tails:
        unknowns.append(Nu("nu", (), (), spec.priors.tails, float(centre["nu"]), weights.sum()))
    for role in spec.names.predictors:
        unknowns += pooled_scales(spec, role, centre)
    rows = spec.link.rows(spec.link.predictors(centre, designs, lambda x: x), designs.available)
    row_precision = weights if rows.spread is None else weights / rows.spread**2
    unknowns += mean_unknowns(likelihood, centre, curvature, zeros, stretch, row_precision)
    for role in list(spec.names.predictors)[1:]:
        unknowns += free_unknowns(likelihood, role, centre, curvature)
    return Chain(unknowns)


def _centre(samples: Sequence[Values], d: int) -> Values:
    """The mean. A covariance can have a long tail, so it is its inverse that is averaged."""
    centre = {name: np.mean([sample[name] for sample in samples], axis=0) for name in samples[0]}
    if "chol" in centre:
        L = unpack(centre["chol"], d)
        roots = np.linalg.solve([unpack(sample["chol"], d) for sample in samples], L)
        white = np.linalg.cholesky(np.linalg.inv(np.mean(roots.mT @ roots, axis=0)))
        centre["chol"] = (L @ white)[np.tril_indices(d)]
    return centre


def _residual_unknowns(
    spec: Specification, centre: Values, seen: np.ndarray, censored: np.ndarray
) -> list[Unknown]:
    prior = spec.priors.residual
    if isinstance(prior, FactorPrior):
        sd, loadings = centre["own_sd"], centre["loadings"]
        return [
            OwnSd("own_sd", ("part",), sd.shape, prior, sd, seen),
            Loadings(
                "loadings", ("part", "factor"), loadings.shape, prior, loadings, sd, seen, censored
            ),
        ]
    start = unpack(centre["chol"], len(seen) - 1)
    return [Covariance("chol", ("chol_entry",), centre["chol"].shape, prior, start, seen)]
