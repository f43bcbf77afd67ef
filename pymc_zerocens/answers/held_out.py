"""The predictive density of rows that a posterior has not seen."""

from dataclasses import replace

import numpy as np

from pymc_zerocens.answers.new_levels import CovarianceBatches
from pymc_zerocens.answers.posterior import Posterior
from pymc_zerocens.design.data import Data
from pymc_zerocens.model.terms import Term
from pymc_zerocens.model.terms.base import Unseen


def predictive_density(posterior: Posterior, rows: Data) -> tuple[np.ndarray, np.ndarray]:
    """The log of each row's mean density over the draws, and how many draws carry that mean.

    Effects that no fitted row tells of are moved from the mean to the covariance, where they can
    be. Rows for which that gives the same covariance are scored together.
    """
    unseen, n_rows = _unseen_effects(posterior, rows), rows.n_rows
    batches = CovarianceBatches.of(n_rows, unseen.values())
    points = [posterior.spec.points(rows.observed.take(at)) for at in batches.rows]
    posterior = batches.thin(posterior)
    sums, logp = np.full((2, n_rows), -np.inf), np.empty(n_rows)
    for one in posterior.walk():
        found = {term.effect: effects.moments(one.values) for term, effects in unseen.items()}
        means = {name: mean for name, (mean, _) in found.items()}
        whole = replace(one, values={**one.values, **means}).latent(rows.designs)
        latents = batches.latents(whole, [scales for _, scales in found.values()])
        for at, latent, its_points in zip(batches.rows, latents, points):
            logp[at] = latent.logp(its_points)
        sums = np.logaddexp(sums, [logp, 2 * logp])
    return sums[0] - np.log(len(posterior)), np.exp(2 * sums[0] - sums[1])


def _unseen_effects(posterior: Posterior, rows: Data) -> dict[Term, Unseen]:
    """Those of the mean's intercepts, where they add to a normal residual.

    Other effects of new levels are integrated by the posterior's draws, which follow their prior.
    """
    spec, found = posterior.spec, {}
    if spec.tails != "normal" or spec.data.spread:
        return {}
    blocks = spec.data.designs.mean.pooled, rows.designs.mean.pooled
    for term, seen, new in zip(spec.predictors["mean"].terms, *blocks):
        is_seen = np.isin(range(term.n_levels), seen.indices)
        if (new.data == 1).all() and not is_seen[new.indices].all():
            found[term] = term.unseen(is_seen, new.indices)
    return found
