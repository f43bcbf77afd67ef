"""The choice of the power by profile likelihood."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import numpy as np

from pymc_zerocens.em.iteration import Objective, Path, climb

# The profile can have two peaks, so a grid picks the stretch that is searched. Each power starts
# from the nearest one before it.
_GRID = (0.5, 0.25, 0.75, 1.0, 0.1, 0.01)
# Neighbours on the grid differ by far more than this.
_GRID_NATS_A_ROW = 1e-3
_MOST_REFINEMENTS, _NEAR = 10, 0.03
# Progress is judged over this many iterations.
_WINDOW = 5
# A power is given up when it lags the best by this many windows' gains, and these nats besides.
_HOPELESS_WINDOWS, _HOPELESS_NATS = 10.0, 2.0
# The likelihood's error is the square of the parameters', so the profile needs less.
_PROFILE_TOL = 1e-4


class Solution(NamedTuple):
    alpha: float
    problem: Any
    path: Path


@dataclass(frozen=True)
class Effort:
    """A climb ends at a step of ``tol``, or once a few iterations gain less than ``nats``."""

    tol: float
    max_iter: int
    nats: float = 0.0

    def climb(
        self,
        problem: Objective,
        advance: Callable[[int], None],
        near: Solution | None = None,
        rival: float = -np.inf,
    ) -> Path:
        """Go on from ``near``, and give up if the log-likelihood will not reach ``rival``."""

        def enough(point: Any, history: list[float]) -> bool:
            if len(history) <= _WINDOW:
                return False
            gain = abs(history[-1] - history[-1 - _WINDOW])
            lag = rival - point.loglik - _HOPELESS_NATS
            return gain < self.nats or gain * _HOPELESS_WINDOWS < lag

        after = None if near is None else (near.problem, near.path)
        return climb(problem, self.tol, self.max_iter, advance, after=after, enough=enough)


def solve(
    problem_at: Callable[[float], Objective],
    alpha: float | None,
    effort: Effort,
    advance: Callable[[int], None],
) -> Solution:
    """The maximum under ``alpha``, or under the best power if that is None."""
    if alpha is not None:
        problem = problem_at(alpha)
        return Solution(alpha, problem, effort.climb(problem, advance))
    best = _search(problem_at, replace(effort, tol=max(effort.tol, _PROFILE_TOL)), advance)
    return best._replace(path=effort.climb(best.problem, advance, best))


def _search(
    problem_at: Callable[[float], Objective], effort: Effort, advance: Callable[[int], None]
) -> Solution:
    profile: dict[float, float] = {}
    held: dict[float, Solution] = {}  # the best and the last, as each has a copy of the data

    def add(alpha: float, on_grid: bool) -> None:
        nonlocal held
        near = min(held.values(), key=lambda s: abs(s.alpha - alpha), default=None)
        problem, own, rival = problem_at(alpha), effort, -np.inf
        if on_grid:
            own = replace(effort, nats=max(effort.nats, _GRID_NATS_A_ROW * problem.weight))
            rival = max(profile.values(), default=rival)
        held[alpha] = Solution(alpha, problem, own.climb(problem, advance, near, rival))
        profile[alpha] = held[alpha].path.point.loglik
        held = {a: held[a] for a in (_best(profile), alpha)}

    for alpha in _GRID:
        add(alpha, on_grid=True)
    rough = _best(profile)
    for _ in range(_MOST_REFINEMENTS):
        guess = _next_power(profile, effort.nats)
        near = sorted(profile, key=lambda a: abs(a - _best(profile)))[:2]
        if rough in near and (guess is None or abs(near[0] - near[1]) < _NEAR):
            guess, rough = rough, np.nan  # a close rival needs its exact value
        if guess is None:
            break
        add(guess, on_grid=False)
    return held[_best(profile)]


def _best(profile: dict[float, float]) -> float:
    return max(profile, key=profile.__getitem__)


def _next_power(profile: dict[float, float], nats: float) -> float | None:
    """The top of the parabola through the best power and the two nearest, to three decimals.

    It is None once that has been tried, or promises less than ``nats`` from close neighbours.
    """
    best, powers = _best(profile), sorted(profile)
    at = powers.index(best)
    low, high = powers[max(at - 1, 0)], powers[min(at + 1, len(powers) - 1)]
    near = sorted(powers, key=lambda a: abs(a - best))[:3]
    gains = [profile[a] - profile[best] for a in near]
    bend, slope, _ = np.polyfit(np.subtract(near, best), gains, 2)
    step = -slope / (2 * bend) if bend < 0 else np.inf
    if low < best + step < high and abs(step) >= 5e-4:
        if 0.5 * slope * step < nats and abs(near[1] - best) < _NEAR:
            return None
    elif abs(near[1] - best) > _NEAR:  # the parabola rests on distant points
        step = 0.02 if high - best > best - low else -0.02
    elif best in (low, high) or abs(step) < 5e-4:
        return None
    else:
        step = 0.4 * max(low - best, high - best, key=abs)
    guess = round(float(best + step), 3)
    return None if guess in profile else guess
