"""The few variables beside a path's thousands of effects. See "The metric" in docs/internals.md.

The maps leave the effects standard normal, and independent of all else. So only the others, which
are the scales, the timescales, the covariance and the coefficients, need a dense Gaussian.
"""

from dataclasses import dataclass, replace

import numpy as np
import scipy.linalg
import scipy.sparse

from pymc_zerocens.sampling.laplace.differences import Differences
from pymc_zerocens.sampling.laplace.gaussian import Gaussian
from pymc_zerocens.sampling.laplace.gradients import Gradients
from pymc_zerocens.sampling.target import LogDensity, Target

# The Hessian costs a gradient for each variable at each centre. The finite difference is in sds.
_MOST_DENSE, CENTRES, _STEP = 300, 10, 0.02
# The least eigenvalue of a Hessian whose diagonal is 1. It is about that on crops_us.
_LEAST_EIGENVALUE = 0.1
# The least curvature of one variable. A map's step is then a tenth of its sd.
_LEAST_CURVATURE = 0.01
# How many times as fast as the effects they move under NUTS. On a simulated panel, 1.6 to 2.2
# gave about twice the ESS that 1 did.
_SPEED = 2.0
# Each is spread over so many coordinates.
_SPREAD = 8
_ROTATION = scipy.linalg.hadamard(_SPREAD) / np.sqrt(_SPREAD)


def hyperparameters(target: Target) -> np.ndarray:
    """Their places in the vector. There are none unless they are few, and paths fill most of it."""
    terms, composed = target.likelihood.spec.terms, target.composed
    is_effect, in_path = np.zeros((2, composed.size), bool)
    for term in terms:
        at = composed.places[term.effect]
        is_effect[at], in_path[at] = True, bool(term.pooled.times)
    places = np.flatnonzero(~is_effect)
    are_few = len(places) <= min(_MOST_DENSE, composed.size // _SPREAD)
    return places if are_few and in_path.mean() > 0.5 else places[:0]


def curvature_root(gradients: Gradients, centres: np.ndarray, places: np.ndarray) -> np.ndarray:
    """A root of the inverse of the negative Hessian in these places, averaged over the centres."""
    steps = np.zeros((len(places), centres.shape[1]))
    steps[range(len(places)), places] = _STEP
    hessian = np.nan_to_num(Differences(gradients, centres)(steps)[:, places]) / _STEP
    sd = np.maximum(np.abs(hessian.diagonal()), _LEAST_CURVATURE) ** -0.5
    sizes, axes = np.linalg.eigh((hessian + hessian.T) / 2 * np.outer(sd, sd))
    return np.asarray(sd[:, None] * axes / np.sqrt(np.maximum(np.abs(sizes), _LEAST_EIGENVALUE)))


def with_block(mean: np.ndarray, places: np.ndarray, root: np.ndarray) -> Gaussian:
    """It has the covariance ``root rootᵀ`` in these places, and is standard in the others."""
    axes, sizes, _ = np.linalg.svd(root, full_matrices=False)
    gaussian = Gaussian.standard(mean)
    picks, change = gaussian.root[places], axes * sizes @ axes.T - np.eye(len(places))
    return replace(gaussian, root=gaussian.root + picks.T @ scipy.sparse.csr_array(change) @ picks)


@dataclass(frozen=True)
class PathMetric:
    """Coordinates for NUTS in which the hyperparameters are whitened, and then sped up.

    The many effects set the step size, and leave room for a few variables to move faster. Those
    need it, since their posterior is wider than its curvature. nutpie's diagonal adaptation would
    undo the speed, so each row of ``places``, a hyperparameter and some effects, is rotated.
    """

    places: np.ndarray
    mean: np.ndarray
    root: np.ndarray

    @classmethod
    def of(cls, gradients: Gradients, points: np.ndarray, places: np.ndarray) -> "PathMetric":
        """From rough draws of the posterior."""
        effects = np.setdiff1d(range(points.shape[1]), places)[-(_SPREAD - 1) * len(places) :]
        root = _SPEED * curvature_root(gradients, points[:CENTRES], places)
        rows = np.column_stack([places, effects.reshape(len(places), -1)])
        return cls(rows, points[:, places].mean(axis=0), root)

    def points(self, white: np.ndarray) -> np.ndarray:
        points, rotated = white.copy(), white[..., self.places] @ _ROTATION
        rotated[..., 0] = self.mean + rotated[..., 0] @ self.root.T
        points[..., self.places] = rotated
        return points

    def whiten(self, density: LogDensity) -> LogDensity:
        def whitened(white: np.ndarray) -> tuple[float, np.ndarray]:
            value, gradient = density(self.points(white))
            rows = gradient[self.places]
            rows[:, 0] = rows[:, 0] @ self.root
            gradient[self.places] = rows @ _ROTATION
            return value, gradient

        return whitened
