"""The EM loop, accelerated by quasi-Newton steps that never lower the objective.

An EM step is the gradient times the inverse of the complete-data information. It is too short in
the directions where censoring hides most. L-BFGS, started from that same inverse, learns those
directions from successive gradients. Each try costs one E-step, and a try that fails gives way to
the plain step.
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from scipy.linalg.lapack import dtrtrs

from pymc_zerocens.em.maximisation import Point, Problem, SingularError

# Tables with nearly empty parts need a long memory: they converge five times slower with 20 pairs.
_MOST_PAIRS = 400
_MOST_NUMBERS = 2**22
_FRACTIONS = (1.0, 0.3, 0.05)
_EPS = float(np.finfo(float).eps)


class Path(NamedTuple):
    """Where the loop ended, and the objective along the way."""

    point: Point
    history: list[float]
    converged: bool


class _Curvature:
    """The L-BFGS approximation to the inverse of the observed information, in matrix form."""

    def __init__(self, size: int) -> None:
        self._room = min(_MOST_PAIRS, max(10, _MOST_NUMBERS // size))
        self.moves, self._changes = np.empty((0, size)), np.empty((0, size))
        self._products = np.empty((0, 0))

    def learn(self, move: np.ndarray, change: np.ndarray) -> None:
        if not move @ change > 0:
            return
        kept = slice(int(len(self.moves) == self._room), None)
        self.moves = np.concatenate([self.moves[kept], move[None]])
        self._changes = np.concatenate([self._changes[kept], change[None]])
        products = np.zeros((len(self.moves),) * 2)
        products[:-1, :-1], products[:, -1] = self._products[kept, kept], self.moves @ change
        self._products = products

    def step(self, gradient: np.ndarray, base: Callable[[np.ndarray], np.ndarray]) -> np.ndarray:
        R, last = self._products, self._changes[-1]
        a = dtrtrs(R, self.moves @ gradient)[0]
        step = base(gradient - a @ self._changes) * max(1.0, R[-1, -1] / (last @ base(last)))
        return step + dtrtrs(R, np.diag(R) * a - self._changes @ step, trans=1)[0] @ self.moves


def climb(
    problem: Problem,
    tol: float,
    max_iter: int,
    advance: Callable[[int], None] = lambda steps: None,
    accelerate: bool = True,
) -> Path:
    """Iterate until an EM step is shorter than ``tol``, in standard deviations of one row."""
    point = _em_step(problem, *problem.start)
    history, curvature = [point.objective], _Curvature(len(point.gradient))
    while True:
        length = (
            point.gradient @ problem.em_direction(point, point.gradient) / problem.weight
        ) ** 0.5
        # Rounding in an ill-conditioned covariance puts a floor under the step.
        converged = bool(length < max(tol, 50 * _EPS * point.spread**2))
        if converged or len(history) >= max_iter:
            return Path(point, history, converged)
        new = _leap(problem, point, curvature) or _em_step(problem, point.next_coef, point.next_cov)
        if accelerate:
            curvature.learn(new.position - point.position, point.gradient - new.gradient)
        point = new
        history.append(point.objective)
        advance(1)


def _leap(problem: Problem, point: Point, curvature: _Curvature) -> Point | None:
    if not len(curvature.moves):
        return None
    step = curvature.step(point.gradient, lambda v: problem.em_direction(point, v))
    rounding = 1e-13 * (abs(point.objective) + problem.weight * len(point.chol))
    for fraction in _FRACTIONS:
        new = problem.at(*problem.unpack(point.position + fraction * step))
        if new is not None and new.objective >= point.objective - rounding:
            return new
    return None


def _em_step(problem: Problem, coef: np.ndarray, cov: np.ndarray) -> Point:
    try:
        point = problem.at(coef, np.linalg.cholesky(cov))
    except np.linalg.LinAlgError:
        point = None
    if point is None:
        raise SingularError(
            "a part is constant or follows from the others, or is non-zero in too few rows"
        )
    return point
