"""``ar(time, by=unit)``: an autoregression in continuous time (Ornstein and Uhlenbeck's process).

Each part has a scale s and a timescale ℓ. After a gap Δ, with ``ρ = exp(−Δ / ℓ)``::

    x(t + Δ) | x(t) ~ N(ρ x(t), s² (1 − ρ²))

On a regular grid, ``ρ = φ^Δ`` for a gap of Δ steps, and the persistence φ may be negative. ℓ is
then the sum of the autocorrelations, ``½ + φ + φ² + … = (1 + φ) / (2 (1 − φ))`` steps, as in
continuous time it is their integral. So φ is negative where ℓ is under half a step.

A unit's first time has ρ = 0. Where the effects sum to zero, each step is conditioned on that.
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy.sparse import csr_array, diags_array, eye_array

from pymc_zerocens.formula.design import Design, Times, distinct_rows, whole_steps
from pymc_zerocens.model.priors.families import GeneralisedInverseGaussian, Prior
from pymc_zerocens.model.priors.parts import ZeroSumParts, invertible
from pymc_zerocens.model.terms.base import Exchangeable, Term, Unseen, safe_name
from pymc_zerocens.model.transforms import Transform
from pymc_zerocens.model.values import Array, Given, Sample, Values, traced
from pymc_zerocens.model.variables import Derived, Free, Variable
from pymc_zerocens.tape.traced import Traced

# It stands for an infinite gap, whose gradient would be NaN.
_FAR = 1e30


class PathTerm(Term):
    """Its levels are `times`. At others, the path is drawn on from those."""

    @property
    def dim(self) -> str:
        return f"{safe_name(self.pooled.name)}_time"

    @property
    def n_groups(self) -> int:
        return 0

    @property
    def timescale(self) -> str:
        return f"{self.effect}_timescale"

    @property
    def times(self) -> Times:
        assert self.pooled.times
        return self.pooled.times

    @cached_property
    def gaps(self) -> tuple[np.ndarray, csr_array]:
        """The different gaps, and a matrix that picks for each level the one before it."""
        gaps, where = np.unique(self._rounded(self.times.gaps), return_inverse=True)
        return gaps, eye_array(len(gaps), format="csr")[where]

    def _rounded(self, gaps: np.ndarray) -> np.ndarray:
        return whole_steps(gaps)[0] if self.times.is_regular else gaps.round(8)

    @property
    def previous(self) -> csr_array:
        """The matrix that gives each level the row of the one before."""
        return eye_array(self.n_levels, k=-1, format="csr")

    def prior(self) -> "Autoregression":
        return Autoregression(self)

    def persistence(self, values: Values) -> Array:
        """Each part's autocorrelation over the usual step, once the path is stationary.

        It is φ, unless the sum is fixed. A part then also moves with the others, so much so that
        the φ of one with a large scale is hardly identified. With the steps' variances v, and
        ``u = S φ`` for the law's covariance S, the stationary one is ``S − u uᵀ / (Σv + φᵀu)``.
        """
        phi = self.coefficient(values)
        if not isinstance(self.law, ZeroSumParts):
            return phi
        scale = np.sqrt(invertible(values[self.scale] ** 2))
        v, u = scale**2 * (1 - phi**2), self.law.constrain(scale**2 * phi, scale)
        return phi - v * u / (self.law.sd(scale) ** 2 * (v + phi * u).sum() - u**2)

    def coefficient(self, values: Values) -> Array:
        """φ, which is ρ over the usual step between a unit's times."""
        rate = self.times.step / values[self.timescale]
        return (2 - rate) / (2 + rate) if self.times.is_regular else np.exp(-rate)

    @property
    def timescale_prior(self) -> GeneralisedInverseGaussian:
        ends = self.priors.timescales[self.role, self.pooled.name].reshape(2, -1)
        return GeneralisedInverseGaussian(
            *(ends * np.ones(len(self.free))).reshape(2, *self.part_shape)
        )

    def variables(self) -> list[Variable]:
        persistence = Derived(
            f"{self.effect}_persistence", self.part_coords, self.persistence, self.prior().parents,
            diagnosed=True, summary=self.summary_row("persistence"),
        )  # fmt: skip
        timescale = Free(self.timescale, self.part_coords, self.timescale_prior)
        return [*super().variables(), timescale, persistence]

    def start(self, values: Sample) -> Sample:
        """The middle of the prior's range for a positive φ, unless the first path alternates."""
        prior, step = self.timescale_prior, self.times.step
        timescale = np.sqrt(np.maximum(prior.low, np.minimum(step, prior.high)) * prior.high)
        if self.times.is_regular and self.effect in values:
            persistence = self.times.autocorrelation(values[self.effect])
            alternating = np.maximum(step * (1 + persistence) / (2 * (1 - persistence)), prior.low)
            timescale = np.where(persistence < 0, alternating, timescale)
        return {self.timescale: timescale}

    def transition(self, values: Values, gaps: np.ndarray) -> tuple[Array, Array]:
        """ρ, and the variance that is added, over each of these gaps: (gaps, free parts)."""
        variance = invertible(self.restricted(values[self.scale]) ** 2)
        if self.times.is_regular:
            rho = _powers(self.restricted(self.coefficient(values)), self._rounded(gaps))
            return rho, (1 - rho**2) * variance
        rate = self.times.step / self.restricted(values[self.timescale])
        log_rho = -np.minimum(gaps, _FAR)[:, None] * rate
        return np.exp(log_rho), -np.expm1(2 * log_rho) * variance

    def level_precision(self, values: Sample) -> csr_array:
        timescale = np.exp(np.log(self.restricted(values[self.timescale])).mean())
        typical = {
            self.scale: values[self.scale],
            self.timescale: np.full(self.part_shape, timescale),
        }
        rho = self.gaps[1] @ self.transition(typical, self.gaps[0])[0][:, 0]
        steps = eye_array(self.n_levels) - diags_array(rho) @ self.previous
        return csr_array(steps.T @ diags_array(1 / (1 - rho**2)) @ steps)

    def _bridge(
        self, values: Sample, gaps: np.ndarray
    ) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """The weights of the path before and after these gaps (2, n), and the sd left."""
        (rho, first), (onward, second) = (self.transition(values, side) for side in gaps)
        variance = np.asarray(1 / (1 / first + onward**2 / second))
        return variance * rho / first, variance * onward / second, np.sqrt(variance)

    def extend(
        self, values: Sample, known: np.ndarray, new: Times, rng: np.random.Generator
    ) -> np.ndarray:
        """The path at ``new`` times, jointly, given ``known``: its value at all levels, or at none.

        Each is drawn given the last before it, new or known, and the next known one.
        """
        near, gaps = self.times.around(new)
        if not len(known):
            known, near, gaps = np.zeros((1, self.free.sum())), 0 * near, gaps + np.inf
        follows, at = new.gaps < gaps[0], np.arange(len(new.unit))
        before = np.where(follows, len(known) + at - 1, near[0])
        back, ahead, sd = self._bridge(values, np.array([np.minimum(new.gaps, gaps[0]), gaps[1]]))
        rest = ahead * known[near[1]] + sd * rng.standard_normal(sd.shape)
        path, depth = np.vstack([known, rest]), at - np.maximum.accumulate(at * ~follows)
        for batch in np.split(np.argsort(depth), np.bincount(depth).cumsum()[:-1]):
            path[len(known) + batch] = self.law.constrain(
                back[batch] * path[before[batch]] + rest[batch], sd[batch]
            )
        return np.asarray(self.whole(path[len(known) :]))

    def effects_for(
        self, values: Sample, design: Design, rng: np.random.Generator | None
    ) -> np.ndarray:
        known, new = values[self.effect], design.new_times[self.pooled.name]
        if not len(new.unit):
            return known
        assert rng is not None
        return np.concatenate(
            [known, self.extend(values, np.asarray(self.restricted(known)), new, rng)]
        )

    def unseen(self, is_seen: np.ndarray, levels: np.ndarray) -> Unseen:
        """A level without data is normal, given the nearest with data on either side."""
        seen, wanted = np.flatnonzero(is_seen), levels[~is_seen[levels]]
        near, gaps = self.times.take(seen).around(self.times.take(wanted))
        first, where = distinct_rows(self._rounded(gaps.T))
        kinds = np.full(len(levels), -1)
        kinds[~is_seen[levels]] = where

        def moments(values: Sample) -> tuple[np.ndarray, np.ndarray]:
            path, (back, ahead, sd) = values[self.effect].copy(), self._bridge(values, gaps)
            mean = back * path[seen[near[0]]] + ahead * path[seen[near[1]]]
            path[wanted] = self.law.constrain(mean, sd)
            return path, sd[first]

        return Unseen(kinds, moments)


def _powers(persistence: Array, gaps: np.ndarray) -> Array:
    """``φ^Δ``, by repeated squaring, which a tape can follow through φ = 0.

    Off the grid, where only predictions go, it is the real part: ``|φ|^Δ cos(πΔ)`` for φ < 0.
    """
    is_finite = np.isfinite(gaps)[:, None]
    steps = np.where(is_finite, gaps[:, None], 0)
    if isinstance(persistence, np.ndarray):
        return np.abs(persistence) ** steps * np.cos(np.pi * steps * (persistence < 0)) * is_finite
    power: Array = 1.0 * is_finite
    for bit in range(max(int(steps.max()).bit_length(), 1)):
        is_set = steps.astype(int) >> bit & 1
        power, persistence = power * (is_set * persistence + (1 - is_set)), persistence**2
    return power


@dataclass(frozen=True, eq=False)
class Autoregression(Prior):
    """It is the steps that follow the term's law independently."""

    term: PathTerm

    @property
    def parents(self) -> tuple[str, ...]:
        return self.term.scale, self.term.timescale

    @property
    def transform(self) -> Transform:
        return Exchangeable(self.term).transform

    def _steps(self, path: Traced, rho: Array) -> Traced:
        """``e = x − ρ y``, where y is the level before. ``rho`` has a row for each level."""
        steps = path.copy()
        steps[1:].add(rho[1:], path[:-1], -1.0)
        return steps

    def log_density(self, value: Traced, given: Given) -> Array:
        """A step has the quadratic form ``Σ e² / v``, less ``(Σe)² / Σv`` under a fixed sum."""
        term, (gaps, picks) = self.term, self.term.gaps
        (rho, variance), counts = term.transition(given, gaps), picks.sum(axis=0)[:, None]
        steps = self._steps(traced(term.restricted(value)), picks @ rho)
        total = (picks.T @ steps**2 / variance + counts * np.log(2 * np.pi * variance)).sum()
        if isinstance(term.law, ZeroSumParts):
            joint, squares = variance.sum(axis=1), picks.T @ steps.sum(axis=1) ** 2
            total -= (
                squares / joint + counts[:, 0] * np.log(2 * np.pi / len(term.free) * joint)
            ).sum()
        return -0.5 * total

    def gradient(self, path: Traced, given: Values) -> Traced:
        """That of the log-density for a path of the free parts, within any fixed sum."""
        term, (gaps, picks) = self.term, self.term.gaps
        rho, variance = term.transition(given, gaps)
        steps = self._steps(path, rho := picks @ rho)
        gradient = steps * (picks @ -(variance**-1))
        if isinstance(term.law, ZeroSumParts):
            joint = picks @ variance.sum(axis=1, keepdims=True) ** -1
            gradient.add(steps.sum(axis=1, keepdims=True), joint)
        total = gradient.copy()
        total[:-1].add(rho[1:], gradient[1:], -1.0)
        return total

    def draw(self, rng: np.random.Generator, given: Sample) -> np.ndarray:
        return self.term.extend(given, np.zeros(0), self.term.times, rng)
