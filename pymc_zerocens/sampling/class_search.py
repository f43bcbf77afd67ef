"""The start of a model with latent classes, whose posterior has many maxima.

Under each account of a hurdle's zeros, several partitions of the rows are optimised a little and
the best of them further, and then the power is chosen. From the best of all, classes that are not
needed are emptied, and the residual's prior is scaled to what the classes leave.

The search has a fixed seed, so every run of a model describes the same classes.
See "Classes" in docs/internals.md.
"""

from collections.abc import Callable, Iterable
from dataclasses import dataclass, replace
from functools import cache, cached_property
from typing import NamedTuple

import numpy as np
from scipy.optimize import linear_sum_assignment

from pymc_zerocens.censoring.factors import Form
from pymc_zerocens.em.causes import CAUSES, Cause
from pymc_zerocens.model.classes import OFFSETS
from pymc_zerocens.model.likelihood import Likelihood
from pymc_zerocens.model.priors.numbers import FactorPrior, Priors, WishartPrior
from pymc_zerocens.model.specification import Specification
from pymc_zerocens.model.values import Sample
from pymc_zerocens.progress import progress
from pymc_zerocens.sampling.class_starts import starts, with_odds
from pymc_zerocens.sampling.laplace.marginal import marginal_likelihood
from pymc_zerocens.sampling.laplace.mode import Mode, find_mode, optimise


class Setting(NamedTuple):
    """The model at one power, and its start with all classes alike.

    ``residual_prior`` gives that prior for a covariance within classes, unless priors are fixed.
    """

    spec: Specification
    start: Sample
    residual_prior: Callable[[Form], WishartPrior | FactorPrior] | None = None


# For a power, or for the one that EM chooses.
Settings = Callable[[float | None, Cause | None], Setting]

# The steps of L-BFGS: for all partitions, and for the few that go on, as for any later move.
_FIRST_STEPS, _STEPS, _KEPT = 25, 50, 3
# A longer table is searched on a sample of so many rows.
_MOST_ROWS = 2000
# Runs of this many rows leave most groups of two or three whole.
_RUN = 8
# The powers that are tried, and that at which each account starts.
_POWERS = 0.03, 0.05, 0.08, 0.13, 0.2, 0.3, 0.42, 0.55, 0.68, 0.8, 0.9, 1.0
_FIRST_POWER: dict[Cause | None, float] = {"absent": 0.2, "censored": 0.8}
# A class of fewer rows is empty.
_FEWEST_ROWS = 2
# Another maximum is a rival within these nats a row, if it moves more than this share of the rows.
_CLOSE, _MOVED = 0.02, 0.2
# The residual's prior is scaled again, so many times at most, while an sd falls below this share.
_MOST_RESCALINGS, _SHRUNK = 5, 0.5
# A residual sd below this is no spread at all. The optimiser stalls on rounding at about 1e-12.
_NO_SPREAD = 1e-10
# The prior sd of the log of a class's scale, where the scales cannot be compared.
_TIED = 1e-3


@dataclass(frozen=True)
class Peak:
    """``evidence`` is the log-density in the reparameterised coordinates.

    Those have a curvature of about 1, so it is Laplace's estimate of the log-evidence for this
    maximum, up to a constant. It charges for each class in use. But it also follows the priors,
    which are scaled afresh to each power and account, and the maps. So `height` ranks peaks.
    """

    likelihood: Likelihood
    values: Sample
    mode: Mode | None = None

    @property
    def evidence(self) -> float:
        return self.mode.log_density if self.mode else -np.inf

    def optimised(self, n_steps: int = _STEPS) -> "Peak":
        mode = optimise(self.likelihood, self.values, n_steps)
        return Peak(self.likelihood, mode.values, mode)

    def settled(self) -> "Peak":
        """At its mode, so that its evidence can be compared."""
        mode = find_mode(self.likelihood, self.values)
        return Peak(self.likelihood, mode.values, mode)

    @cached_property
    def height(self) -> float:
        """The log-likelihood, with any pooled effects integrated out: they can overfit."""
        rows = self.likelihood
        if self.mode and rows.spec.terms:
            found = marginal_likelihood(self.mode) + rows.weights @ rows.points.offset
        else:
            found = rows.weights @ rows.spec.latent(self.values, rows.designs).logp(rows.points)
        return float(found) if np.isfinite(found) else -np.inf

    @cached_property
    def members(self) -> np.ndarray:
        """Each row's weight, divided among the classes."""
        return self.likelihood.responsibilities(self.values) * self.likelihood.weights[:, None]

    @property
    def sizes(self) -> np.ndarray:
        """In rows."""
        return np.asarray(self.members.sum(axis=0))

    @property
    def in_use(self) -> np.ndarray:
        return self.sizes >= _FEWEST_ROWS

    def moved_by(self, other: "Peak") -> float:
        """The share of the rows whose likeliest class differs, under the best matching."""
        eye, weights = np.eye(len(self.sizes)), self.likelihood.weights
        mine, theirs = (eye[peak.members.argmax(axis=1)] for peak in (self, other))
        table = mine.T * (weights / weights.sum()) @ theirs
        return float(1 - table[linear_sum_assignment(table, maximize=True)].sum())


class Found(NamedTuple):
    """``moved`` is the share of the rows that a rival maximum classes otherwise, or else 0."""

    spec: Specification
    start: Sample
    moved: float = 0.0


def search(setting: Settings, alpha: float | None, has_hurdle: bool, progressbar: bool) -> Found:
    """``alpha=None`` chooses the power too."""
    rng, peaks, setting = np.random.default_rng(0), [], cache(setting)
    accounts = CAUSES if has_hurdle else (None,)
    with progress("Searching for classes", 3 * len(accounts) + 1, progressbar) as advance:
        for account in accounts:
            spec, start, _ = setting(alpha or _FIRST_POWER.get(account), account)
            rows = _sampled(spec)
            found = _best(Peak(rows, x).optimised(_FIRST_STEPS) for x in starts(rows, start, rng))
            advance(1)
            first, *others = _best(peak.optimised() for peak in found[:_KEPT])
            advance(1)
            top = first if alpha else _choose_power(first, setting, account)
            top = top.optimised()
            # The others are taken to gain as much from those last steps.
            peaks += [(top.height, top, account)]
            peaks += [(x.height + top.height - first.height, x, account) for x in others]
            advance(1)
        highest, best, account = max(peaks, key=lambda entry: entry[0])
        final, whole = best, Likelihood.of(best.likelihood.spec)
        if len(whole.weights) > _MOST_ROWS or whole.spec.terms:
            final = Peak(whole, best.values).settled()
        final = _rescaled(_emptied(final), setting(whole.spec.alpha, account))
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

    With pooled terms they keep their own, or a level's one row would count as many equal ones.
    They are then taken in runs, which keep together the rows of the smallest levels.
    """
    whole = Likelihood.of(spec)
    if len(whole.weights) <= _MOST_ROWS:
        return whole
    rng, n_rows = np.random.default_rng(0), len(whole.places)
    rows = rng.choice(n_rows, _MOST_ROWS, replace=False)
    if blocks := spec.data.designs.mean.pooled:
        level = max(blocks, key=lambda block: block.shape[1]).argmax(axis=1)
        runs = np.array_split(np.lexsort([rng.random(n_rows), level]), n_rows // _RUN)
        rows = np.concatenate([runs[k] for k in rng.permutation(len(runs))])[:_MOST_ROWS]
    some = Likelihood.of(replace(spec, data=spec.data.take(rows)))
    factor = 1 if spec.terms else whole.weights.sum() / some.weights.sum()
    return replace(some, spec=spec, weights=some.weights * factor)


def _choose_power(peak: Peak, setting: Settings, account: Cause | None) -> Peak:
    """Walk uphill over the powers, and end at the top of the parabola through the best three."""
    best = peak.likelihood.spec.alpha
    found = {best: peak}

    def at(alpha: float) -> Peak:
        return Peak(_sampled(setting(alpha, account).spec), found[best].values)

    nearest = int(np.argmin(np.abs(np.subtract(_POWERS, best))))
    for powers in _POWERS[nearest + 1 :], _POWERS[:nearest][::-1]:
        for alpha in powers if found[best] is peak else ():
            found[alpha] = at(alpha).optimised()
            if found[alpha].height < found[best].height:
                break
            best = alpha
    tried = sorted(found)
    near = tried[max(tried.index(best) - 1, 0) : tried.index(best) + 2]
    if len(near) < 3 or not np.isfinite([found[a].height for a in near]).all():
        return found[best]
    bend, slope, _ = np.polyfit(near, [found[alpha].height for alpha in near], 2)
    return at(round(float(-slope / (2 * bend)), 2))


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
