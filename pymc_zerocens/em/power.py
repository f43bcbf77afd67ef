"""The choice of the power by profile likelihood, and of a hurdle's account of the zeros.

Both are judged by the log-likelihood, since the weak prior is scaled afresh to each.
"""

from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from pymc_zerocens.em.accounts import Account, accounts_at
from pymc_zerocens.em.iteration import Ascent, Objective, Point, optimise

LOWEST_POWER, _HIGHEST = 0.01, 1.0
# The profile can have two peaks, so a grid picks the interval that is searched. Each power starts
# from the nearest one before it, so an account begins where it is likeliest.
_GRIDS: dict[Account | None, tuple[float, ...]] = {
    None: (0.5, 0.25, 0.75, _HIGHEST, 0.1, LOWEST_POWER),
    "absent": (0.25, 0.1, LOWEST_POWER, 0.5),
    "censored": (0.75, _HIGHEST, 0.5, 0.25),
}
# Starts that end further apart than this, in nats, have found different peaks.
_SAME_PEAK = 1.0
# Up to so many rows times parameters, trying more powers from both starts takes about a second.
_CHEAP = 250_000
_ROUND_POWERS = LOWEST_POWER, *(step / 20 for step in range(1, 21))
# Neighbours on the grid differ by far more than this.
_GRID_NATS_A_ROW = 1e-3
# A rough ascent can end this far under its peak: up to 0.03 on the real tables.
_ROUGHNESS_A_ROW = 0.05
# A parabola is trusted through powers that are within _NEAR, and these are tried _STEP apart.
_MOST_REFINEMENTS, _NEAR, _STEP = 10, 0.03, 0.02
# An ascent is given up when it lags the best by this many windows' gains, and these nats besides.
_HOPELESS_WINDOWS, _HOPELESS_NATS = 10.0, 2.0
# The likelihood's error is the square of the parameters', so the profile needs less.
_PROFILE_TOL = 1e-4
# A sample's peak is further than this from the whole table's, in nats of its own rows.
_SAMPLE_NATS = 0.5
# With the curvature that samples have taught, so many steps on all rows serve for a rough fit.
_LAST_STEPS = 20
# The gain of an ascent is judged over so many iterations.
_WINDOW = 5

ProblemAt = Callable[[float, Account | None], Objective]


class Solution(NamedTuple):
    alpha: float
    account: Account | None
    problem: Objective
    path: Ascent

    @property
    def loglik(self) -> float:
        return self.path.point.loglik


@dataclass(frozen=True)
class Stopping:
    """An ascent ends at a step of ``tol``, or once a few iterations gain less than ``nats``.

    ``nats_a_row`` raises ``nats`` on a long table. ``advance`` moves a progress bar.
    """

    tol: float
    max_iter: int
    advance: Callable[[int], None]
    nats: float = 0.0
    nats_a_row: float = 0.0

    def for_profile(self) -> "Stopping":
        return replace(self, tol=max(self.tol, _PROFILE_TOL))

    def on_sample(self, share: float) -> "Stopping":
        """For a ``share`` of the rows, whose weights stand for all."""
        return replace(self.for_profile(), nats=max(self.nats, _SAMPLE_NATS) / share)

    def after_samples(self) -> "Stopping":
        return replace(self, max_iter=_LAST_STEPS) if self.nats else self

    def optimise(
        self, problem: Objective, near: Solution | None = None, rival: float = -np.inf
    ) -> Ascent:
        """Go on from ``near``, and give up if the log-likelihood will not reach ``rival``."""
        nats = max(self.nats, self.nats_a_row * problem.weight)

        def enough(point: Point, history: list[float]) -> bool:
            if len(history) <= _WINDOW:
                return False
            gain = abs(history[-1] - history[-1 - _WINDOW])
            lag = rival - point.loglik - _HOPELESS_NATS
            return gain < nats or gain * _HOPELESS_WINDOWS < lag

        after = None if near is None else (near.problem, near.path)
        return optimise(problem, self.tol, self.max_iter, self.advance, after=after, enough=enough)


def solve(
    problem_at: ProblemAt,
    alpha: float | None,
    accounts: Sequence[Account | None],
    stopping: Stopping,
) -> Solution:
    """The best maximum from these accounts, under ``alpha``, or under the best power if None."""
    if alpha is not None and len(accounts) == 1:
        problem = problem_at(alpha, accounts[0])
        return Solution(alpha, accounts[0], problem, stopping.optimise(problem))
    if alpha is not None:
        return _polish(_highest(_afresh(problem_at, alpha, accounts_at(alpha), stopping)), stopping)
    best = _search(problem_at, accounts, stopping.for_profile())
    return _polish(best if len(accounts) == 1 else _restart(problem_at, best, stopping), stopping)


def _restart(problem_at: ProblemAt, followed: Solution, stopping: Stopping) -> Solution:
    """A peak that was followed from another power need not be the highest at this one.

    With several peaks the profile has jumps, which no parabola can follow. The search then walks
    over the round powers, from both starts, while it gains. A rough fit of a large table does so
    only if the followed peak has proved to be the lower.
    """
    thorough = not stopping.nats or followed.problem.weight * len(followed.problem.origin) < _CHEAP
    accounts = [a for a in accounts_at(followed.alpha) if thorough or a != followed.account]
    rival = -np.inf if thorough else followed.loglik
    found = [followed, *_afresh(problem_at, followed.alpha, accounts, stopping, rival)]
    best = _highest(found)
    lowest = min(solution.loglik for solution in found) if thorough else followed.loglik
    if best.loglik - lowest < _SAME_PEAK:
        return best
    stopping = replace(stopping, nats=stopping.nats / 10)  # the way up can cross a plateau
    above = [alpha for alpha in _ROUND_POWERS if alpha > best.alpha]
    below = [alpha for alpha in reversed(_ROUND_POWERS) if alpha < best.alpha]
    for powers in above, below:
        for alpha in powers:
            new = _highest(_afresh(problem_at, alpha, accounts_at(alpha), stopping))
            if new.loglik < best.loglik - _SAME_PEAK:
                break
            best = _highest([best, new])
        if best.alpha > followed.alpha and not thorough:
            break
    return best


def _afresh(
    problem_at: ProblemAt, alpha: float, accounts: Sequence[Account | None], stopping: Stopping,
    rival: float = -np.inf,
) -> Iterator[Solution]:  # fmt: skip
    """The peak that each account's own start leads to, unless it lags far behind an earlier one."""
    for account in accounts:
        problem = problem_at(alpha, account)
        path = stopping.for_profile().optimise(problem, rival=rival)
        rival = max(rival, path.point.loglik)
        yield Solution(alpha, account, problem, path)


def _highest(solutions: Iterable[Solution]) -> Solution:
    return max(solutions, key=lambda solution: solution.loglik)


def go_on(problem_at: ProblemAt, near: Solution, seek_power: bool, stopping: Stopping) -> Solution:
    """The maximum on more rows, from that on fewer."""
    profile, rough = _Profile(problem_at, near.account, near), stopping.for_profile()
    profile.add(near.alpha, rough)
    if seek_power:
        others = (round(near.alpha + steps * _STEP, 3) for steps in (1, -1, 2, -2))
        for alpha in [alpha for alpha in others if LOWEST_POWER <= alpha <= _HIGHEST][:2]:
            profile.add(alpha, rough)
        profile.refine(rough)
    return _polish(profile.best, stopping)


def _polish(best: Solution, stopping: Stopping) -> Solution:
    """A rough fit needs no more than the profile had."""
    return best if stopping.nats else best._replace(path=stopping.optimise(best.problem, best))


def _search(
    problem_at: ProblemAt, accounts: Sequence[Account | None], stopping: Stopping
) -> Solution:
    """Each account's peak is followed over the grid, and refined if it might be the highest."""
    profiles = [_Profile(problem_at, account) for account in accounts]
    rival = -np.inf
    for profile in profiles:
        profile.scan(stopping, rival)
        rival = max(rival, profile.best.loglik)
    first, *others = sorted(profiles, key=_Profile.promise, reverse=True)
    on_grid = first.best.alpha
    first.refine(stopping, rough=on_grid)
    for other in others:
        if other.best.alpha != on_grid and other.promise() > first.best.loglik:
            other.refine(stopping, rough=other.best.alpha)
    return _highest(profile.best for profile in profiles)


class _Profile:
    """The log-likelihood at each power that has been tried, along one account's peak."""

    def __init__(
        self, problem_at: ProblemAt, account: Account | None, start: Solution | None = None
    ) -> None:
        self._problem_at, self._account, self._start = problem_at, account, start
        self._values: dict[float, float] = {}
        self._held: dict[float, Solution] = {}  # the best and the last, as each has the data

    @property
    def best(self) -> Solution:
        return self._held[_best(self._values)]

    def add(self, alpha: float, stopping: Stopping, rival: float = -np.inf) -> None:
        near = min(self._held.values(), key=lambda s: abs(s.alpha - alpha), default=self._start)
        problem = self._problem_at(alpha, self._account)
        path = stopping.optimise(problem, near, rival)
        self._held[alpha] = Solution(alpha, self._account, problem, path)
        self._values[alpha] = max(path.point.loglik, self._values.get(alpha, -np.inf))
        self._held = {a: self._held[a] for a in (_best(self._values), alpha)}

    def scan(self, stopping: Stopping, rival: float) -> None:
        """An account is followed only until its profile falls: a second peak is the other's."""
        rough = replace(stopping, nats_a_row=_GRID_NATS_A_ROW)
        for alpha in _GRIDS[self._account]:
            if self._account and self._values:
                nearest = min(self._values, key=lambda a: abs(a - alpha))
                if nearest != self.best.alpha:
                    continue
            self.add(alpha, rough, max([rival, *self._values.values()]))

    def promise(self) -> float:
        """The most that refining could reach, if the profile is concave about its best power."""
        best = self.best
        near = sorted(self._values, key=lambda a: abs(a - best.alpha))[:3]
        drop = best.loglik - min(self._values[a] for a in near)
        # Between evenly spaced powers, a parabola rises by at most an eighth of the larger drop.
        return best.loglik + drop / 4 + _ROUGHNESS_A_ROW * best.problem.weight

    def refine(self, stopping: Stopping, rough: float = np.nan) -> None:
        """Close in on the peak. The value at the power ``rough`` is only that of the grid."""
        for _ in range(_MOST_REFINEMENTS):
            guess = _next_power(self._values, stopping.nats)
            near = sorted(self._values, key=lambda a: abs(a - self.best.alpha))[:2]
            if rough in near and (guess is None or abs(near[0] - near[1]) < _NEAR):
                guess, rough = rough, np.nan  # a close rival needs its exact value
            if guess is None:
                break
            self.add(guess, stopping)


def _best(profile: dict[float, float]) -> float:
    return max(profile, key=profile.__getitem__)


def _next_power(profile: dict[float, float], nats: float) -> float | None:
    """The top of the parabola through the best power and the two nearest, to three decimals.

    It is None once that has been tried, or promises less than ``nats`` from close neighbours.
    """
    best, powers = _best(profile), sorted({*profile, LOWEST_POWER, _HIGHEST})
    at = powers.index(best)
    low, high = powers[max(at - 1, 0)], powers[min(at + 1, len(powers) - 1)]
    near = sorted(profile, key=lambda a: abs(a - best))[:3]
    if len(near) < 3:  # the best is at an end of the range
        return round(float(np.mean(near)), 3)
    gains = [profile[a] - profile[best] for a in near]
    bend, slope, _ = np.polyfit(np.subtract(near, best), gains, 2)
    step = -slope / (2 * bend) if bend < 0 else np.inf
    if low < best + step < high and abs(step) >= 5e-4:
        if 0.5 * slope * step < nats and abs(near[1] - best) < _NEAR:
            return None
    elif abs(near[1] - best) > _NEAR:  # the parabola rests on distant points
        step = _STEP if high - best > best - low else -_STEP
    elif best in (low, high) or abs(step) < 5e-4:
        return None
    else:
        step = 0.4 * max(low - best, high - best, key=abs)
    guess = round(float(best + step), 3)
    return None if guess in profile else guess
