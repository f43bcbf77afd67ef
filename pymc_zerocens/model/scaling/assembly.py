"""The list of a regression's unknowns. A new kind of unknown gets its line here."""

from collections.abc import Sequence

import numpy as np

from pymc_zerocens.model.chain import Chain
from pymc_zerocens.model.likelihood import Likelihood
from pymc_zerocens.model.link import Values
from pymc_zerocens.model.priors.numbers import FactorPrior
from pymc_zerocens.model.residual import Residual, unpack
from pymc_zerocens.model.scaling.curvature import Curvature
from pymc_zerocens.model.scaling.free import free_unknowns
from pymc_zerocens.model.scaling.mean import mean_unknowns
from pymc_zerocens.model.scaling.pooled import pooled_scales
from pymc_zerocens.model.specification import Specification
from pymc_zerocens.model.unknowns.base import Unknown
from pymc_zerocens.model.unknowns.covariance import Covariance
from pymc_zerocens.model.unknowns.factors import Loadings, OwnSd
from pymc_zerocens.model.unknowns.stretch import Stretch, margin_sd
from pymc_zerocens.model.unknowns.tails import Nu

# The curvature is averaged over at most so many samples.
_MOST_SAMPLES = 8


def make_chain(likelihood: Likelihood, samples: Sequence[Values]) -> Chain:
    """The unknowns, scaled to the likelihood about these values of the variables."""
    spec, designs, weights = likelihood.spec, likelihood.designs, likelihood.weights
    centre = {name: np.mean([sample[name] for sample in samples], axis=0) for name in samples[0]}
    curvature = Curvature(likelihood, samples[:: -(-len(samples) // _MOST_SAMPLES)])
    rows = spec.link.rows(spec.link.predictors(centre, designs, lambda x: x), designs.available)

    seen = weights @ ~likelihood.points.is_zero
    present = weights.sum() if rows.psi is None else weights @ rows.psi
    censored = np.clip(1 - seen / np.maximum(present, 1e-9), 0, 1)
    unknowns = _residual_unknowns(spec, centre, seen, censored)
    parents, presence = tuple(unknown.name for unknown in unknowns), seen / weights.sum()
    sd = margin_sd(Residual.of(centre, spec.alpha, len(seen)), presence)
    stretch = Stretch(parents, spec.alpha, presence, censored, sd)

    if spec.priors.tails:
        unknowns.append(Nu("nu", (), (), spec.priors.tails, float(centre["nu"]), weights.sum()))
    for role in spec.names.predictors:
        unknowns += pooled_scales(spec, role, centre)
    row_precision = weights if rows.spread is None else weights / rows.spread**2
    unknowns += mean_unknowns(likelihood, centre, curvature, stretch, row_precision)
    for role in list(spec.names.predictors)[1:]:
        unknowns += free_unknowns(likelihood, role, centre, curvature)
    return Chain(unknowns)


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
