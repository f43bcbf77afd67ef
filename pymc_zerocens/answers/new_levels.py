"""The distribution of new rows, with the effects of new groups and times integrated out."""

from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass, replace

import numpy as np

from pymc_zerocens.answers.posterior import Posterior
from pymc_zerocens.censoring.latent import Latent
from pymc_zerocens.censoring.mixture import Mixture
from pymc_zerocens.design.designs import Designs
from pymc_zerocens.formula.design import Design, distinct_rows
from pymc_zerocens.model.terms.base import Term, Unseen
from pymc_zerocens.model.values import Sample

# Uneven times give many covariances. Beyond so many, the cost is held by using fewer draws.
_FULL_BATCHES = 16


@dataclass(frozen=True)
class _NewLevels:
    """A term whose new levels are taken as levels without data. ``places`` finds each among all."""

    term: Term
    places: np.ndarray
    unseen: Unseen

    @classmethod
    def of(cls, term: Term, design: Design) -> "_NewLevels":
        block, pooled = design.pooled[term.position], term.pooled
        places = np.arange(block.shape[1])
        if times := pooled.times:
            new = design.new_times[pooled.name]
            unit, time = np.r_[times.unit, new.unit], np.r_[times.time, new.time]
            order = np.lexsort([time, unit])
            pooled = replace(pooled, times=replace(times, unit=unit[order], time=time[order]))
            places = order.argsort()
        extended = replace(term, pooled=replace(pooled, levels=list(map(str, places))))
        is_seen = places.argsort() < term.n_levels
        return cls(term, places, extended.unseen(is_seen, places[block.indices]))

    def moments(self, values: Sample) -> tuple[np.ndarray, np.ndarray]:
        """As `Unseen.moments`, with the levels in the design's order."""
        known = values[self.term.effect]
        padded = np.zeros((len(self.places), known.shape[1]))
        padded[self.places[: len(known)]] = known
        means, scales = self.unseen.moments({**values, self.term.effect: padded})
        return means[self.places], scales


@dataclass(frozen=True)
class CovarianceBatches:
    """The ``rows`` to which unseen effects add one covariance, and each batch's `Unseen.kinds`."""

    rows: list[np.ndarray]
    kinds: np.ndarray

    @classmethod
    def of(cls, n_rows: int, unseen: Iterable[Unseen]) -> "CovarianceBatches":
        kinds = np.column_stack([np.zeros(n_rows, int), *(effects.kinds for effects in unseen)])
        first, where = distinct_rows(kinds)
        rows = [np.flatnonzero(where == k) for k in range(len(first))]
        return cls(rows, kinds[first, 1:].astype(int))

    def thin(self, posterior: Posterior) -> Posterior:
        return posterior.thin(max(posterior.shape[1] * _FULL_BATCHES // len(self.rows), 100))

    def latents(
        self, whole: Latent | Mixture, scales: Sequence[np.ndarray]
    ) -> Iterator[Latent | Mixture]:
        """Each batch's distribution, widened by each term's ``scales`` from `Unseen.moments`."""
        for rows, kinds in zip(self.rows, self.kinds):
            latent = whole.take(rows) if len(self.rows) > 1 else whole
            for kind, by_kind in zip(kinds, scales):
                latent = latent.widened(by_kind[kind]) if kind >= 0 else latent
            yield latent


def marginal_latents(
    posterior: Posterior, designs: Designs, rng: np.random.Generator, label: str
) -> Iterator[tuple[np.ndarray, Latent | Mixture]]:
    """For each draw, batches of rows with their distribution, which is right for a row at a time.

    New intercepts of the mean go into the covariance where they add to a normal residual, as in
    held_out.py. Other new effects are drawn, and are integrated out by the average over the draws.
    """
    spec = posterior.spec
    exact = [
        _NewLevels.of(term, designs.mean)
        for term, block in zip(spec.predictors["mean"].terms, designs.mean.pooled)
        if spec.tails == "normal" and not spec.data.spread
        if block.shape[1] > term.n_levels and (block.data == 1).all()
    ]
    batches = CovarianceBatches.of(len(designs), [new.unseen for new in exact])
    for one in batches.thin(posterior).walk(label):
        found = {new.term.effect: new.moments(one.values) for new in exact}
        effects = {
            term.effect: found[term.effect][0]
            if term.effect in found
            else term.effects_for(one.values, predictor.design(designs), rng)
            for predictor in spec.predictors.values()
            for term in predictor.terms
        }
        whole = spec.latent({**one.values, **effects}, designs)
        yield from zip(batches.rows, batches.latents(whole, [x for _, x in found.values()]))
