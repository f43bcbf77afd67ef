"""The search for the power over a profile likelihood. EM and the model's mode both supply one.

See "The power" in docs/internals.md.
"""

from collections.abc import Callable
from typing import Generic, Protocol, TypeVar

import numpy as np

from pymc_zerocens.censoring.ranges import check_alpha
from pymc_zerocens.censoring.rule import Rule

LOWEST_POWER, HIGHEST_POWER = 0.01, 1.0
# A parabola is trusted through powers that are within _NEAR, and these are tried STEP apart.
_MOST_REFINEMENTS, _NEAR, STEP = 10, 0.03, 0.02
# A walk's longest step, and the least share of the power that a step down leaves. The latent
# shares' scale is about proportional to a small power, so a longer step would lose its start.
LONGEST_STEP, _LEAST_SHARE = 0.12, 0.6


class Maximum(Protocol):
    @property
    def height(self) -> float:
        """The log-likelihood there."""


_M = TypeVar("_M", bound=Maximum)
# The maximum under a power, from that under a nearby one if there is any.
Climb = Callable[[float, _M | None], _M]


def read_power(alpha: object, rule: Rule) -> float | None:
    """A user's ``alpha=``, with None for a power that is to be estimated."""
    if not isinstance(alpha, str):
        return check_alpha(alpha, rule)
    if alpha != "auto":
        raise ValueError(f'alpha must be a number in (0, 1] or "auto", not {alpha!r}.')
    return None if rule.proper else 1.0


def first_step(alpha: float, n_numbers: int) -> float:
    """About two standard errors of the power, from a table with so many free numbers.

    The profile then falls by about two nats, which is well over the noise in its heights.
    """
    return float(np.clip(2 * np.sqrt(alpha / n_numbers), STEP, LONGEST_STEP))


class Profile(Generic[_M]):
    """The ``heights`` at the powers that have been tried, along one local maximum."""

    def __init__(self, alpha: float, first: _M) -> None:
        self.heights = {alpha: first.height}
        self._held = {alpha: first}  # only the best and the last, as each has the data

    @property
    def best_power(self) -> float:
        return max(self.heights, key=self.heights.__getitem__)

    @property
    def best(self) -> _M:
        return self._held[self.best_power]

    def nearest(self, alpha: float, n: int) -> list[float]:
        return sorted(self.heights, key=lambda tried: abs(tried - alpha))[:n]

    def add(self, alpha: float, climb: Climb[_M]) -> None:
        near = self._held[min(self._held, key=lambda held: abs(held - alpha))]
        self._held[alpha] = found = climb(alpha, near)
        self.heights[alpha] = max(found.height, self.heights.get(alpha, -np.inf))
        self._held = {kept: self._held[kept] for kept in (self.best_power, alpha)}

    def walk(self, step: float, climb: Climb[_M]) -> None:
        """Go uphill in growing steps, until each side of the best has a lower height or an end."""
        for sign, outermost in (1, max), (-1, min):
            length = step
            while (edge := outermost(self.heights)) == self.best_power or (
                sign < 0 and len(self.heights) < 3
            ):
                alpha = max(edge + sign * length, _LEAST_SHARE * edge, LOWEST_POWER)
                if edge == (alpha := round(min(alpha, HIGHEST_POWER), 3)):
                    break
                self.add(alpha, climb)
                length = min(2 * length, LONGEST_STEP) if alpha == self.best_power else length
        if len(self.heights) < 3:  # at the lowest power
            self.add(round(max(self.heights) + step, 3), climb)

    def _parabola(self) -> tuple[float, float]:
        """From the best power to the top of that through it and the two nearest; and the gain."""
        best = self.best_power
        near = self.nearest(best, 3)
        gains = [self.heights[alpha] - self.heights[best] for alpha in near]
        if not np.isfinite(gains).all():
            return 0.0, 0.0
        bend, slope, _ = np.polyfit(np.subtract(near, best), gains, 2)
        return (-slope / (2 * bend), -(slope**2) / (4 * bend)) if bend < 0 else (np.inf, np.inf)

    def _neighbours(self) -> tuple[float, float]:
        powers = sorted({*self.heights, LOWEST_POWER, HIGHEST_POWER})
        at = powers.index(self.best_power)
        return powers[max(at - 1, 0)], powers[min(at + 1, len(powers) - 1)]

    def top(self) -> float:
        """The peak after a `walk`, where maxima are too dear or too rough for `refine`."""
        (low, high), alpha = self._neighbours(), self.best_power + self._parabola()[0]
        return round(float(alpha), 3) if low < alpha < high else self.best_power

    def refine(self, climb: Climb[_M], nats: float, rough: float = np.nan) -> None:
        """Close in on the peak, to within ``nats``. The height at ``rough`` is not exact."""
        for _ in range(_MOST_REFINEMENTS):
            guess, near = self._next_power(nats), self.nearest(self.best_power, 2)
            if rough in near and (guess is None or abs(near[0] - near[1]) < _NEAR):
                guess, rough = rough, np.nan  # a close rival needs its exact value
            if guess is None:
                break
            self.add(guess, climb)

    def _next_power(self, nats: float) -> float | None:
        """The parabola's top, to three decimals.

        It is None once that has been tried, or promises less than ``nats`` from close neighbours.
        """
        best, (low, high) = self.best_power, self._neighbours()
        if len(near := self.nearest(best, 3)) < 3:  # the best is at an end of the range
            return round(float(np.mean(near)), 3)
        step, gain = self._parabola()
        if low < best + step < high and abs(step) >= 5e-4:
            if gain < nats and abs(near[1] - best) < _NEAR:
                return None
        elif abs(near[1] - best) > _NEAR:  # the parabola rests on distant points
            step = STEP if high - best > best - low else -STEP
        elif best in (low, high) or abs(step) < 5e-4:
            return None
        else:
            step = 0.4 * max(low - best, high - best, key=abs)
        guess = round(float(best + step), 3)
        return None if guess in self.heights else guess
