"""The EM loop, accelerated by quasi-Newton steps that never lower the objective.

An EM step is the gradient times the inverse of the complete-data information. It is too short in
the directions where censoring hides most. L-BFGS, started from that same inverse, learns those
directions from successive gradients. Each try costs one E-step, and a try that fails gives way to
the plain step.
"""

from collections.abc import Callable, Iterator, Sequence
from typing import NamedTuple, Protocol, Self

import numpy as np
from scipy.linalg.lapack import dtrtrs

from pymc_zerocens.censoring.factors import Form
from pymc_zerocens.em.options import Options

# Tables with nearly empty parts need a long memory: they converge five times slower with 20 pairs.
_MOST_PAIRS = 400
_MOST_NUMBERS = 2**22
_FRACTIONS = (1.0, 0.3, 0.05)
_SHORTER = tuple(0.25**k for k in range(10))
# Where no step gains, one that is shorter than this is lost in the error of the likelihood.
STALLED = 1e-4
# So many steps that neither gain nor grow shorter show the same.
_IDLE = 8


class Point(NamedTuple):
    """Parameters and their objective. Rounding hides a step that is shorter than ``floor``.

    ``position`` is one vector for the coefficients ``coef``, the covariance's ``root`` and the
    options' parameters, ``extra``. ``m_step`` is where EM's plain step leads, if that is known.
    ``stall`` is the length of a step that the likelihood's error can hide.
    """

    position: np.ndarray
    loglik: float
    objective: float
    gradient: np.ndarray
    floor: float
    coef: np.ndarray
    root: np.ndarray
    extra: np.ndarray
    m_step: tuple[np.ndarray, ...] = ()
    stall: float = STALLED


class Trail(NamedTuple):
    """A position, with rows of earlier moves and of the changes of the gradient along them."""

    position: np.ndarray
    moves: np.ndarray
    changes: np.ndarray


class Objective(Protocol):
    """A penalised likelihood under one power. ``weight`` counts its rows and its prior's."""

    alpha: float
    weight: float
    origin: np.ndarray
    options: Options

    def first(self) -> Point:
        """The point at ``origin``."""

    def at(self, position: np.ndarray) -> Point | None:
        """A point, or None for parameters that cannot be used."""

    def direction(self, point: Point, gradient: np.ndarray) -> np.ndarray:
        """A gradient times the inverse of the complete-data information."""

    def sure_step(self, point: Point) -> Point | None:
        """A point that is known to be no worse, or None if one has to be searched for."""

    def carry(self, other: Self, last: Trail) -> Iterator[Trail]:
        """Ways to take over an ascent from the same objective under another power or other rows."""

    def covariance(self, point: Point) -> Form:
        """The point's, in whose coordinates its coefficients are."""


class _Curvature:
    """The L-BFGS approximation to the inverse of the observed information, in matrix form."""

    def __init__(self, moves: np.ndarray, changes: np.ndarray) -> None:
        self._room = min(_MOST_PAIRS, max(10, _MOST_NUMBERS // moves.shape[1]))
        self.moves, self.changes, self._products = moves, changes, moves @ changes.T

    def learn(self, move: np.ndarray, change: np.ndarray) -> None:
        if not move @ change > 0:
            return
        kept = slice(int(len(self.moves) == self._room), None)
        self.moves = np.concatenate([self.moves[kept], move[None]])
        self.changes = np.concatenate([self.changes[kept], change[None]])
        products = np.zeros((len(self.moves),) * 2)
        products[:-1, :-1], products[:, -1] = self._products[kept, kept], self.moves @ change
        self._products = products

    def forget(self) -> None:
        """Drop the older half of the pairs, which may describe another place."""
        kept = slice((len(self.moves) + 1) // 2, None)
        self.moves, self.changes = self.moves[kept], self.changes[kept]
        self._products = self._products[kept, kept]

    def step(self, gradient: np.ndarray, base: Callable[[np.ndarray], np.ndarray]) -> np.ndarray:
        R, last = self._products, self.changes[-1]
        a = dtrtrs(R, self.moves @ gradient)[0]
        step = base(gradient - a @ self.changes) * max(1.0, R[-1, -1] / (last @ base(last)))
        return step + dtrtrs(R, np.diag(R) * a - self.changes @ step, trans=1)[0] @ self.moves


class Ascent(NamedTuple):
    """Where the loop ended, and the objective along the way."""

    point: Point
    history: list[float]
    converged: bool
    curvature: _Curvature


def optimise(
    problem: Objective,
    tol: float,
    max_iter: int,
    advance: Callable[[int], None] = lambda steps: None,
    accelerate: bool = True,
    *,
    after: tuple[Objective, Ascent] | None = None,
    enough: Callable[[Point, list[float]], bool] = lambda point, history: False,
) -> Ascent:
    """Iterate until an EM step is shorter than ``tol``, in standard deviations of one row.

    ``after`` is a problem under a nearby power and its path, to go on from. ``enough`` can end the
    loop early, from the last point and the history.
    """
    point, curvature = _begin(problem, after)
    history, lengths = [point.objective], []
    while True:
        plain = problem.direction(point, point.gradient)
        length = abs(point.gradient @ plain / problem.weight) ** 0.5
        converged = bool(length < max(tol, point.floor))
        if converged or len(history) >= max_iter or enough(point, history):
            return Ascent(point, history, converged, curvature)
        lengths.append(length)
        idle = len(lengths) > _IDLE and history[-1] <= history[-1 - _IDLE]
        if idle and 0.9 * lengths[-1 - _IDLE] < length < point.stall:
            return Ascent(point, history, True, curvature)
        new = _leap(problem, point, curvature) or problem.sure_step(point)
        new = new or _search(problem, point, plain, _SHORTER)
        if new is None:
            return Ascent(point, history, bool(length < point.stall), curvature)
        if accelerate:
            curvature.learn(new.position - point.position, point.gradient - new.gradient)
        point = new
        history.append(point.objective)
        advance(1)


def _begin(problem: Objective, after: tuple[Objective, Ascent] | None) -> tuple[Point, _Curvature]:
    """The best way to go on from an earlier ascent, or else the objective's start."""
    if after is not None:
        other, (point, _, _, curvature) = after
        last = Trail(point.position, curvature.moves, curvature.changes)
        trails = [last] if other is problem else problem.carry(other, last)
        if starts := [(new, trail) for trail in trails if (new := problem.at(trail.position))]:
            point, trail = max(starts, key=lambda start: start[0].objective)
            return point, _Curvature(trail.moves, trail.changes)
    return problem.first(), _Curvature(*np.empty((2, 0, len(problem.origin))))


def _leap(problem: Objective, point: Point, curvature: _Curvature) -> Point | None:
    if not len(curvature.moves):
        return None
    step = curvature.step(point.gradient, lambda v: problem.direction(point, v))
    if (new := _search(problem, point, step, _FRACTIONS)) is None:
        curvature.forget()
    return new


def _search(
    problem: Objective, point: Point, step: np.ndarray, fractions: Sequence[float]
) -> Point | None:
    rounding = 1e-13 * (abs(point.objective) + problem.weight * len(step) ** 0.5)
    for fraction in fractions:
        new = problem.at(point.position + fraction * step)
        if new is not None and new.objective >= point.objective - rounding:
            return new
    return None
