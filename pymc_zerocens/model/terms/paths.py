"""``ar(time, by=unit)``: an autoregression in continuous time (Ornstein and Uhlenbeck's process).

Each part has a scale s and a timescale ℓ. After a gap Δ, with ``ρ = exp(−Δ / ℓ)``::

    x(t + Δ) | x(t) ~ N(ρ x(t), s² (1 − ρ²))

A unit's first time has ρ = 0. Where the effects sum to zero, each step is conditioned on that.
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy.sparse import csr_array, diags_array, eye_array

from pymc_zerocens.formula.design import Design, Times, distinct_rows
from pymc_zerocens.model.priors.families import GeneralisedInverseGaussian, Prior
from pymc_zerocens.model.priors.parts import invertible
from pymc_zerocens.model.terms.base import Exchangeable, Term, Unseen, safe_name
from pymc_zerocens.model.transforms import Transform
from pymc_zerocens.model.values import Array, Given, Sample, Values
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
        gaps, where = np.unique(self.times.gaps.round(8), return_inverse=True)
        return gaps, eye_array(len(gaps), format="csr")[where]

    @property
    def previous(self) -> csr_array:
        """The matrix that gives each level the row of the one before."""
        return eye_array(self.n_levels, k=-1, format="csr")

    def prior(self) -> "Autoregression":
        return Autoregression(self)

    def persistence(self, values: Values) -> Array:
        """ρ over the usual step between a unit's times."""
        return np.exp(-self.times.step / values[self.timescale])

    @property
    def _timescale_prior(self) -> GeneralisedInverseGaussian:
        ends = self.priors.timescales[self.role, self.pooled.name].reshape(2, -1)
        return GeneralisedInverseGaussian(
            *(ends * np.ones(len(self.free))).reshape(2, *self.part_shape)
        )

    def variables(self) -> list[Variable]:
        persistence = Derived(
            f"{self.effect}_persistence", self.part_coords, self.persistence, (self.timescale,),
            diagnosed=True, summary=self.summary_row("persistence"),
        )  # fmt: skip
        timescale = Free(self.timescale, self.part_coords, self._timescale_prior)
        return [*super().variables(), timescale, persistence]

    def start(self, scale: np.ndarray) -> Sample:
        return {self.timescale: np.sqrt(self._timescale_prior.low * self._timescale_prior.high)}

    def transition(self, values: Values, gaps: np.ndarray) -> tuple[Array, Array]:
        """ρ, and the variance that is added, over each of these gaps: (gaps, free parts)."""
        log_rho = np.minimum(gaps, _FAR)[:, None] * (
            -self.times.step / self.own(values[self.timescale])
        )
        variance = invertible(self.own(values[self.scale]) ** 2)
        return np.exp(log_rho), -np.expm1(2 * log_rho) * variance

    def level_precision(self, values: Sample) -> csr_array:
        timescale = np.exp(np.log(self.own(values[self.timescale])).mean())
        rho = np.exp(-self.times.gaps * self.times.step / timescale)
        steps = eye_array(self.n_levels) - diags_array(rho) @ self.previous
        return csr_array(steps.T @ diags_array(1 / (1 - rho**2)) @ steps)

    def _bridge(
        self, values: Sample, gaps: np.ndarray
    ) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """The weights of the path before and after these gaps (2, n), and the sd left."""
        (rho, first), (onward, second) = (self.transition(values, own) for own in gaps)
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
        for own in np.split(np.argsort(depth), np.bincount(depth).cumsum()[:-1]):
            path[len(known) + own] = self.law.constrain(
                back[own] * path[before[own]] + rest[own], sd[own]
            )
        return np.asarray(self.whole(path[len(known) :]))

    def effects_for(
        self, values: Sample, design: Design, rng: np.random.Generator | None
    ) -> np.ndarray:
        known, new = values[self.effect], design.new_times[self.pooled.name]
        if not len(new.unit):
            return known
        assert rng is not None
        return np.concatenate([known, self.extend(values, np.asarray(self.own(known)), new, rng)])

    def unseen(self, is_seen: np.ndarray, levels: np.ndarray) -> Unseen:
        """A level without data is normal, given the nearest with data on either side."""
        seen, wanted = np.flatnonzero(is_seen), levels[~is_seen[levels]]
        near, gaps = self.times.take(seen).around(self.times.take(wanted))
        first, where = distinct_rows(gaps.T.round(8))
        kinds = np.full(len(levels), -1)
        kinds[~is_seen[levels]] = where

        def moments(values: Sample) -> tuple[np.ndarray, np.ndarray]:
            path, (back, ahead, sd) = values[self.effect].copy(), self._bridge(values, gaps)
            mean = back * path[seen[near[0]]] + ahead * path[seen[near[1]]]
            path[wanted] = self.law.constrain(mean, sd)
            return path, sd[first]

        return Unseen(kinds, moments)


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

    def _steps(self, path: Array, given: Values) -> tuple[Array, Array, Array]:
        """Each level's ρ, the sd of its step, and the step, which is its innovation."""
        term, (gaps, picks) = self.term, self.term.gaps
        rho, variance = term.transition(given, gaps)
        rho, sd = picks @ rho, picks @ np.sqrt(variance)
        return rho, sd, term.law.constrain(path - rho * (term.previous @ path), sd)

    def log_density(self, value: Traced, given: Given) -> Array:
        _, sd, steps = self._steps(self.term.own(value), given)
        return self.term.law.log_density(steps, sd)

    def gradient(self, path: Array, given: Values) -> Array:
        """That of the log-density for a path of the free parts, within any fixed sum."""
        rho, sd, steps = self._steps(path, given)
        pull = steps / sd**2
        return self.term.previous.T @ (rho * pull) - pull

    def draw(self, rng: np.random.Generator, given: Sample) -> np.ndarray:
        return self.term.extend(given, np.zeros(0), self.term.times, rng)
