"""EM's search for the power, and for the higher of a hurdle's local maxima.

Both are judged by the log-likelihood, since the weak prior is scaled afresh to each.
"""

from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from pymc_zerocens.em.causes import Cause, causes_at
from pymc_zerocens.em.iteration import Ascent, Objective, Point, optimise
from pymc_zerocens.power import HIGHEST_POWER, LOWEST_POWER, STEP, Climb, Profile

# The profile can have two peaks, so a grid picks the interval that is searched. Each power starts
# from the nearest one before it, so a cause begins where it is likeliest.
_GRIDS: dict[Cause | None, tuple[float, ...]] = {
    None: (0.5, 0.25, 0.75, HIGHEST_POWER, 0.1, LOWEST_POWER),
    "absent": (0.25, 0.1, LOWEST_POWER, 0.5),
    "censored": (0.75, HIGHEST_POWER, 0.5, 0.25),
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
# An ascent is given up when it lags the best by this many windows' gains, and these nats besides.
_HOPELESS_WINDOWS, _HOPELESS_NATS = 10.0, 2.0
# The likelihood's error is the square of the parameters', so the profile needs less.
_PROFILE_TOL = 1e-4
# A sample's peak is further than this from the whole table's, in nats of its rows.
_SAMPLE_NATS = 0.5
# With the curvature that samples have taught, so many steps on all rows serve for a rough fit.
_LAST_STEPS = 20
# The gain of an ascent is judged over so many iterations.
_WINDOW = 5

ProblemAt = Callable[[float, Cause | None], Objective]


class Solution(NamedTuple):
    alpha: float
    cause: Cause | None
    problem: Objective
    path: Ascent

    @property
    def height(self) -> float:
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

    def climb(
        self, problem_at: ProblemAt, cause: Cause | None, rival: float = -np.inf
    ) -> Climb[Solution]:
        def to_maximum(alpha: float, near: Solution | None) -> Solution:
            problem = problem_at(alpha, cause)
            return Solution(alpha, cause, problem, self.optimise(problem, near, rival))

        return to_maximum


def solve(
    problem_at: ProblemAt,
    alpha: float | None,
    causes: Sequence[Cause | None],
    stopping: Stopping,
) -> Solution:
    """The best maximum from these causes, under ``alpha``, or under the best power if None."""
    if alpha is not None and len(causes) == 1:
        return stopping.climb(problem_at, causes[0])(alpha, None)
    if alpha is not None:
        return _polish(_highest(_afresh(problem_at, alpha, causes_at(alpha), stopping)), stopping)
    best = _search(problem_at, causes, stopping.for_profile())
    return _polish(best if len(causes) == 1 else _restart(problem_at, best, stopping), stopping)


def _restart(problem_at: ProblemAt, followed: Solution, stopping: Stopping) -> Solution:
    """A peak that was followed from another power need not be the highest at this one.

    With several peaks the profile has jumps, which no parabola can follow. The search then walks
    over the round powers, from both starts, while it gains. A rough fit of a large table does so
    only if the followed peak has proved to be the lower.
    """
    thorough = not stopping.nats or followed.problem.weight * len(followed.problem.origin) < _CHEAP
    causes = [a for a in causes_at(followed.alpha) if thorough or a != followed.cause]
    rival = -np.inf if thorough else followed.height
    found = [followed, *_afresh(problem_at, followed.alpha, causes, stopping, rival)]
    best = _highest(found)
    lowest = min(solution.height for solution in found) if thorough else followed.height
    if best.height - lowest < _SAME_PEAK:
        return best
    stopping = replace(stopping, nats=stopping.nats / 10)  # the way up can cross a plateau
    above = [alpha for alpha in _ROUND_POWERS if alpha > best.alpha]
    below = [alpha for alpha in reversed(_ROUND_POWERS) if alpha < best.alpha]
    for powers in above, below:
        for alpha in powers:
            new = _highest(_afresh(problem_at, alpha, causes_at(alpha), stopping))
            if new.height < best.height - _SAME_PEAK:
                break
            best = _highest([best, new])
        if best.alpha > followed.alpha and not thorough:
            break
    return best


def _afresh(
    problem_at: ProblemAt, alpha: float, causes: Sequence[Cause | None], stopping: Stopping,
    rival: float = -np.inf,
) -> Iterator[Solution]:  # fmt: skip
    """The peak that each cause's start leads to, unless it lags far behind an earlier one."""
    for cause in causes:
        yield (found := stopping.for_profile().climb(problem_at, cause, rival)(alpha, None))
        rival = max(rival, found.height)


def _highest(solutions: Iterable[Solution]) -> Solution:
    return max(solutions, key=lambda solution: solution.height)


def go_on(problem_at: ProblemAt, near: Solution, seek_power: bool, stopping: Stopping) -> Solution:
    """The maximum on more rows, from that on fewer."""
    climb = stopping.for_profile().climb(problem_at, near.cause)
    profile = Profile(near.alpha, climb(near.alpha, near))
    if seek_power:
        profile.walk(STEP, climb)
        profile.refine(climb, stopping.nats)
    return _polish(profile.best, stopping)


def _polish(best: Solution, stopping: Stopping) -> Solution:
    """A rough fit needs no more than the profile had."""
    return best if stopping.nats else best._replace(path=stopping.optimise(best.problem, best))


def _search(problem_at: ProblemAt, causes: Sequence[Cause | None], stopping: Stopping) -> Solution:
    """Each cause's maximum is followed over the grid, and refined if it might be the highest."""
    profiles, rival = [], -np.inf
    for cause in causes:
        profiles.append(_scan(problem_at, cause, stopping, rival))
        rival = max(rival, profiles[-1].best.height)
    first, *others = sorted(profiles, key=_promise, reverse=True)
    on_grid = first.best_power
    for profile in first, *others:
        best = profile.best
        if profile is first or (best.alpha != on_grid and _promise(profile) > first.best.height):
            profile.refine(stopping.climb(problem_at, best.cause), stopping.nats, best.alpha)
    return _highest(profile.best for profile in profiles)


def _scan(
    problem_at: ProblemAt, cause: Cause | None, stopping: Stopping, rival: float
) -> Profile[Solution]:
    """A cause is followed only until its profile falls: a second peak is the other's."""
    rough, (first, *later) = replace(stopping, nats_a_row=_GRID_NATS_A_ROW), _GRIDS[cause]
    profile = Profile(first, rough.climb(problem_at, cause, rival)(first, None))
    for alpha in later:
        if not cause or profile.nearest(alpha, 1) == [profile.best_power]:
            profile.add(alpha, rough.climb(problem_at, cause, max(rival, profile.best.height)))
    return profile


def _promise(profile: Profile[Solution]) -> float:
    """The most that refining could reach, if the profile is concave about its best power."""
    best = profile.best
    drop = best.height - min(profile.heights[alpha] for alpha in profile.nearest(best.alpha, 3))
    # Between evenly spaced powers, a parabola rises by at most an eighth of the larger drop.
    return best.height + drop / 4 + _ROUGHNESS_A_ROW * best.problem.weight
