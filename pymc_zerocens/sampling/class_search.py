"""The start of a model with latent classes, whose posterior has many maxima.

Under each account of a hurdle's zeros, several partitions of the rows are optimised a little and
the best of them further, and then the power is chosen. From the best of all, classes that are not
needed are emptied. The search has a fixed seed, so every run of a model describes the same classes.
See "Classes" in docs/internals.md.
"""

import warnings
from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np
from scipy.cluster.vq import kmeans2
from scipy.optimize import linear_sum_assignment

from pymc_zerocens.em.accounts import ACCOUNTS, Account
from pymc_zerocens.model.classes import OFFSETS
from pymc_zerocens.model.likelihood import Likelihood
from pymc_zerocens.model.priors.defaults import constant_of
from pymc_zerocens.model.specification import Specification
from pymc_zerocens.model.values import Sample
from pymc_zerocens.progress import progress
from pymc_zerocens.reparameterisation.curvature import Curvature
from pymc_zerocens.sampling.laplace.mode import find_mode, optimise
from pymc_zerocens.simplex import centre_parts

# The model at a power, or at the one that EM chooses, and its start with all classes alike.
Setting = Callable[[float | None, Account | None], tuple[Specification, Sample]]

# The weights of a row's features in each partition. They are set by judgement, to differ widely.
_PARTITIONS: tuple[dict[str, float], ...] = (
    {"scores": 0.3, "zeros": 1},
    {"scores": 1, "zeros": 1},
    {"scores": 1, "zeros": 1, "count": 1},
    {"scores": 1, "zeros": 1, "size": 1},
    {"residuals": 1},
    {"residuals": 1, "size": 0.5},
    {"residuals": 1, "zeros": 1},
)
# One run of k-means can split one plain cluster and merge two others. A run takes milliseconds.
_K_MEANS_RUNS = 5
# The steps of L-BFGS: for all partitions, and for the few that go on, as for any later move.
_FIRST_STEPS, _STEPS, _KEPT = 25, 50, 3
# A longer table is searched on a sample of so many rows.
_MOST_ROWS = 2000
# Runs of this many rows leave most groups of two or three whole.
_RUN = 8
# The powers that are tried, and that at which each account starts.
_POWERS = 0.03, 0.05, 0.08, 0.13, 0.2, 0.3, 0.42, 0.55, 0.68, 0.8, 0.9, 1.0
_FIRST_POWER: dict[Account | None, float] = {"absent": 0.2, "censored": 0.8}
# A class of fewer rows is empty.
_FEWEST_ROWS = 2
# Another maximum is a rival within these nats a row, if it moves more than this share of the rows.
_CLOSE, _MOVED = 0.02, 0.2


@dataclass(frozen=True)
class Peak:
    """``evidence`` is the log-density in the reparameterised coordinates.

    Those have a curvature of about 1, so it is Laplace's estimate of the log-evidence for this
    maximum, up to a constant. It charges for each class in use. But it also follows the priors,
    which are scaled afresh to each power and account, so peaks are ranked by `height`.
    """

    likelihood: Likelihood
    values: Sample
    evidence: float = -np.inf

    def optimised(self, n_steps: int = _STEPS) -> "Peak":
        mode = optimise(self.likelihood, self.values, n_steps)
        return Peak(self.likelihood, mode.values, mode.log_density)

    def settled(self) -> "Peak":
        """At its mode, so that its evidence can be compared."""
        mode = find_mode(self.likelihood, self.values)
        return Peak(self.likelihood, mode.values, mode.log_density)

    @cached_property
    def height(self) -> float:
        """The log-likelihood, or the evidence if pooled effects can raise that by overfitting.

        The evidence lacks the terms of the data alone, which change with the power.
        """
        own = self.likelihood
        if own.spec.terms:
            return float(self.evidence + own.weights @ own.points.offset)
        found = own.weights @ own.spec.latent(self.values, own.designs).logp(own.points)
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


def search(setting: Setting, alpha: float | None, has_hurdle: bool, progressbar: bool) -> Found:
    """``alpha=None`` chooses the power too."""
    rng, peaks = np.random.default_rng(0), []
    accounts = ACCOUNTS if has_hurdle else (None,)
    with progress("Searching for classes", 3 * len(accounts) + 1, progressbar) as advance:
        for account in accounts:
            spec, start = setting(alpha or _FIRST_POWER.get(account), account)
            found = _best(
                peak.optimised(_FIRST_STEPS) for peak in _starts(_sampled(spec), start, rng)
            )
            advance(1)
            first, *others = _best(peak.optimised() for peak in found[:_KEPT])
            advance(1)
            top = first if alpha else _choose_power(first, setting, account)
            top = top.optimised()
            # The others are taken to gain as much from those last steps.
            peaks += [(top.height, top)]
            peaks += [(own.height + top.height - first.height, own) for own in others]
            advance(1)
        highest, best = max(peaks, key=lambda pair: pair[0])
        final, whole = best, Likelihood.of(best.likelihood.spec)
        if len(whole.weights) > _MOST_ROWS or whole.spec.terms:
            final = Peak(whole, best.values).settled()
        final = _emptied(final)
        advance(1)
    kept = Peak(best.likelihood, final.values)
    least = highest - _CLOSE * best.likelihood.weights.sum()
    rivals = [x for height, x in peaks if height > least and x.in_use.sum() <= kept.in_use.sum()]
    moved = max(map(kept.moved_by, rivals), default=0.0)
    return Found(whole.spec, final.values, moved * (moved > _MOVED))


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
    own = Likelihood.of(replace(spec, data=spec.data.take(rows)))
    factor = 1 if spec.terms else whole.weights.sum() / own.weights.sum()
    return replace(own, spec=spec, weights=own.weights * factor)


def _starts(likelihood: Likelihood, plain: Sample, rng: np.random.Generator) -> Iterator[Peak]:
    """From k-means of the rows' zeros, and of their scores or residuals under the formulas.

    A row's expected latent residual is Σ times its score. Scores alone would not do, since Σ⁻¹
    shrinks the very directions in which classes' means differ. A class's offsets take one damped
    step of Fisher scoring towards its rows, which suits rare parts. Where residuals made the
    partition, those of the mean are its rows' mean residual.
    """
    spec, classes, weights = likelihood.spec, likelihood.spec.mixture, likelihood.weights
    assert classes is not None
    curvature, zeros = Curvature(likelihood, [plain]), 1.0 * likelihood.points.is_zero
    scores = {own.role: curvature.score(own.role) / weights[:, None] for own in classes.shifted}
    cov, score = spec.covariance.residual(plain), scores["mean"]
    residuals = np.asarray(centre_parts(score @ cov.root.T @ cov.root + score * cov.specific**2))
    features = {
        "residuals": np.arcsinh(residuals / cov.sd()),
        "scores": np.arcsinh(score * cov.sd()),
    }
    features["size"] = np.log(np.sum(features["scores"] ** 2, axis=1, keepdims=True) + 1e-9)
    features |= {"zeros": zeros, "count": zeros.sum(axis=1, keepdims=True)}
    features = {name: x / np.sqrt(x.var(axis=0).sum() + 1e-12) for name, x in features.items()}
    for mix in _PARTITIONS:
        scaled = [weight * features[name] for name, weight in mix.items()]
        members = np.eye(len(classes))[_k_means(np.hstack(scaled), len(classes), rng)].T * weights
        counts, values = members.sum(axis=1, keepdims=True) + 1, dict(plain)
        for role, own in scores.items():
            information = counts * np.average(own**2, 0, weights) + members @ own**2
            prior = classes.prior_scales[role] ** -2.0
            values[OFFSETS[role]] = members @ own / (information + prior)
        if "residuals" in mix:
            values[OFFSETS["mean"]] = members @ residuals / counts
        yield Peak(likelihood, _with_odds(likelihood, values, counts[:, 0]))


def _k_means(x: np.ndarray, n_classes: int, rng: np.random.Generator) -> np.ndarray:
    """Each row's cluster, in the tightest run. An empty one starts an empty class, harmlessly."""
    with warnings.catch_warnings(action="ignore"):
        runs = [kmeans2(x, n_classes, 20, minit="++", rng=rng) for _ in range(_K_MEANS_RUNS)]
    return np.asarray(min(runs, key=lambda run: np.sum((x - run[0][run[1]]) ** 2))[1])


def _with_odds(likelihood: Likelihood, values: Sample, factors: np.ndarray) -> Sample:
    """With each class's odds times its factor."""
    own, logs = likelihood.spec.predictors["membership"], np.log(factors)
    constant = constant_of(own.design(likelihood.designs).matrix, own.columns)
    return {**values, own.coef: values[own.coef] + np.outer(constant, logs - logs.mean())}


def _choose_power(peak: Peak, setting: Setting, account: Account | None) -> Peak:
    """Walk uphill over the powers, and end at the top of the parabola through the best three."""
    best = peak.likelihood.spec.alpha
    found = {best: peak}

    def at(alpha: float) -> Peak:
        return Peak(_sampled(setting(alpha, account)[0]), found[best].values)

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
        values = dict(_with_odds(peak.likelihood, peak.values, factors))
        for name in values.keys() & OFFSETS.values():
            values[name] = np.where(
                is_it, values[name][in_use].mean(axis=0)[..., None], values[name].T
            ).T
        trial = Peak(peak.likelihood, values).optimised(_FIRST_STEPS).settled()
        if not (trial.evidence > peak.evidence and trial.in_use.sum() < in_use.sum()):
            break
        peak = trial
    return peak
