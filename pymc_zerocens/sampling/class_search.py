"""The start of a model with latent classes, whose posterior has many maxima.

From each of a hurdle's two starts, several partitions of the rows are optimised a little and
the best of them further, and then the power is chosen. From the best of all, classes that are not
needed are emptied, and the residual's prior is scaled to what the classes leave.

The search has a fixed seed, so every run of a model describes the same classes.
See "Classes" in docs/internals.md.
"""

from collections.abc import Callable, Iterable
from dataclasses import replace
from functools import cache, partial
from typing import NamedTuple

import numpy as np

from pymc_zerocens.censoring.factors import Form
from pymc_zerocens.design.sample import search_sample
from pymc_zerocens.em.causes import CAUSES, Cause
from pymc_zerocens.model.classes import OFFSETS
from pymc_zerocens.model.likelihood import Likelihood
from pymc_zerocens.model.priors.numbers import FactorPrior, Priors, WishartPrior
from pymc_zerocens.model.specification import Specification
from pymc_zerocens.model.values import Sample
from pymc_zerocens.power import LONGEST_STEP
from pymc_zerocens.progress import progress
from pymc_zerocens.sampling.class_starts import starts, with_odds
from pymc_zerocens.sampling.peak import Peak, best_power


class Setting(NamedTuple):
    """The model at one power, and its start with all classes alike.

    ``residual_prior`` gives that prior for a covariance within classes, unless priors are fixed.
    """

    spec: Specification
    start: Sample
    residual_prior: Callable[[Form], WishartPrior | FactorPrior] | None = None


# For a power, or for the one that EM chooses.
Settings = Callable[[float | None, Cause | None], Setting]

# The steps of L-BFGS for all partitions, and how many of those go on.
_FIRST_STEPS, _KEPT = 25, 3
# The power at which each of a hurdle's starts begins.
_FIRST_POWER: dict[Cause | None, float] = {"absent": 0.2, "censored": 0.8}
# Another maximum is a rival within these nats a row, if it moves more than this share of the rows.
_CLOSE, _MOVED = 0.02, 0.2
# The residual's prior is scaled again, so many times at most, while an sd falls below this share.
_MOST_RESCALINGS, _SHRUNK = 5, 0.5
# A residual sd below this is no spread at all. The optimiser stalls on rounding at about 1e-12.
_NO_SPREAD = 1e-10
# The prior sd of the log of a class's scale, where the scales cannot be compared.
_TIED = 1e-3


class Found(NamedTuple):
    """``moved`` is the share of the rows that a rival maximum classes otherwise, or else 0."""

    spec: Specification
    start: Sample
    moved: float = 0.0


def search(setting: Settings, alpha: float | None, has_hurdle: bool, progressbar: bool) -> Found:
    """``alpha=None`` chooses the power too."""
    rng, peaks, setting = np.random.default_rng(0), [], cache(setting)
    causes = CAUSES if has_hurdle else (None,)

    def at(cause: Cause | None, power: float) -> tuple[Likelihood, Sample]:
        spec, start, _ = setting(power, cause)
        return _sampled(spec), start

    with progress("Searching for classes", 3 * len(causes) + 1, progressbar) as advance:
        for cause in causes:
            spec, start, _ = setting(alpha or _FIRST_POWER.get(cause), cause)
            rows = _sampled(spec)
            found = _best(Peak(rows, x).optimised(_FIRST_STEPS) for x in starts(rows, start, rng))
            advance(1)
            first, *others = _best(peak.optimised() for peak in found[:_KEPT])
            advance(1)
            top = first if alpha else best_power(first, partial(at, cause), LONGEST_STEP)[0]
            top = top.optimised()
            # The others are taken to gain as much from those last steps.
            peaks += [(top.height, top, cause)]
            peaks += [(x.height + top.height - first.height, x, cause) for x in others]
            advance(1)
        highest, best, cause = max(peaks, key=lambda entry: entry[0])
        final, whole = best, Likelihood.of(best.likelihood.spec)
        if len(whole.weights) > len(best.likelihood.weights) or whole.spec.terms:
            final = Peak(whole, best.values).settled()
        final = _rescaled(_emptied(final), setting(whole.spec.alpha, cause))
        advance(1)
    kept = Peak(best.likelihood, final.values)
    least = highest - _CLOSE * best.likelihood.weights.sum()
    rivals = [x for height, x, _ in peaks if height > least and x.in_use.sum() <= kept.in_use.sum()]
    moved = max(map(kept.moved_by, rivals), default=0.0)
    return Found(final.likelihood.spec, final.values, moved * (moved > _MOVED))


def _best(peaks: Iterable[Peak]) -> list[Peak]:
    return sorted(peaks, key=lambda peak: -peak.height)


def _sampled(spec: Specification) -> Likelihood:
    """Of a long table, always the same sample of rows, which carry the weight of all.

    With pooled terms they count once each, or a level's one row would count as many equal ones.
    """
    sample = search_sample(spec.data)
    some = Likelihood.of(replace(spec, data=sample))
    if spec.terms and sample is not spec.data and sample.multiplicity is not None:
        some = some.weighted(some.weights / sample.multiplicity.mean())
    return replace(some, spec=spec)


def _emptied(peak: Peak) -> Peak:
    """Empty the smallest class in use, for as long as that raises the evidence."""
    while np.sum(in_use := peak.in_use) > 1:
        is_it = peak.sizes == peak.sizes[in_use].min()
        factors = np.where(is_it, 0.1 / np.maximum(peak.sizes, 1), 1)
        values = dict(with_odds(peak.likelihood, peak.values, factors))
        for name in values.keys() & OFFSETS.values():
            values[name] = np.where(
                is_it, values[name][in_use].mean(axis=0)[..., None], values[name].T
            ).T
        trial = Peak(peak.likelihood, values).optimised(_FIRST_STEPS).settled()
        if not (trial.evidence > peak.evidence and trial.in_use.sum() < in_use.sum()):
            break
        peak = trial
    return peak


def _rescaled(peak: Peak, setting: Setting) -> Peak:
    """With the residual's prior scaled within classes. Far too wide a one takes several rounds.

    The rounds never end if the classes' rows have no spread at all in some direction. Only the
    prior then holds the covariance up, and the classes' sizes would move to evade it. So the
    search begins again, with one scale for all classes.
    """
    if not setting.residual_prior:
        return peak
    spec, found = peak.likelihood.spec, peak

    def under(priors: Priors, values: Sample) -> Peak:
        likelihood = replace(peak.likelihood, spec=replace(spec, priors=priors))
        return Peak(likelihood, values).optimised(_FIRST_STEPS)

    for _ in range(_MOST_RESCALINGS):
        before = found.values
        residual = setting.residual_prior(spec.covariance.of(before))
        found = under(replace(spec.priors, residual=residual), before)
        old, new = (spec.covariance.residual(x).cholesky() for x in (before, found.values))
        if np.linalg.norm(new, -2) < _NO_SPREAD:
            break
        if np.linalg.norm(np.linalg.solve(old, new), -2) > _SHRUNK:
            return found
    tied = replace(spec.priors, classes={**(spec.priors.classes or {}), "spread": np.array(_TIED)})
    fresh = starts(peak.likelihood, setting.start, np.random.default_rng(0))
    alike = {OFFSETS["spread"]: np.zeros(spec.classes)}
    return _emptied(_best(under(tied, {**values, **alike}) for values in fresh)[0].optimised())
