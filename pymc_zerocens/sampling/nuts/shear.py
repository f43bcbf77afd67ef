"""A shear that straightens the ridge between absent and censored zeros, for NUTS.

As a part's chance of presence ψ rises, its mean falls and its sd grows, about in step with log ψ.
That stops at ψ = 1, while the log-odds go on. No metric can follow such a corner. So the other
coordinates are moved in proportion to features of the hurdle's: the coefficients of the rows'
−log ψ on its columns. The Jacobian is 1. See "The hurdle" in docs/internals.md.
"""

from dataclasses import dataclass

import numpy as np

from pymc_zerocens.model.values import Array
from pymc_zerocens.sampling.laplace.differences import Differences
from pymc_zerocens.sampling.laplace.gaussian import Gaussian
from pymc_zerocens.sampling.laplace.gradients import Gradients
from pymc_zerocens.sampling.target import LogDensity, Target
from pymc_zerocens.tape.functions import softplus
from pymc_zerocens.tape.program import Program, Replay, record
from pymc_zerocens.tape.traced import Traced

# The finite difference in sds, and the draws at which it is taken.
_STEP, _CENTRES = 0.02, 8
# A feature whose sd is well under this, in units of one row's log ψ, moves nothing. A judgement.
_LEAST_SD = 0.3
# Any features give the right posterior, so a sample of rows serves. On the US spending, all 2,500
# made a gradient half as dear again.
_MOST_ROWS = 400


@dataclass(frozen=True)
class Shear:
    """``z = u + features(u[place]) @ slopes``. The slopes are 0 at the hurdle's ``place``."""

    place: slice
    features: Program
    slopes: np.ndarray

    @classmethod
    def of(
        cls, target: Target, points: np.ndarray, gradients: Gradients, metric: Gaussian
    ) -> "Shear":
        """At some draws, how the others' conditional mode follows the hurdle is fitted by how the
        features do. ``metric`` gives the others' conditional covariance.
        """
        composed, root = target.composed, metric.steps(np.eye(target.composed.size))
        place = composed.places[target.likelihood.spec.predictors["hurdle"].coef]
        features, covariance = _features(target, place, points.mean(axis=0)), root.T @ root
        explained = np.linalg.solve(covariance[place, place], covariance[place])
        conditional = covariance - covariance[:, place] @ explained
        steps = _STEP * np.eye(place.stop - place.start, composed.size, place.start)
        responses, jacobians = [], []
        for centre in points[:_CENTRES]:
            (values,) = features.map(np.vstack([centre, centre + steps])[:, place])
            falls = Differences(gradients, centre[None])(steps)
            responses.append(-np.nan_to_num(falls) @ conditional / _STEP)
            jacobians.append((values[1:] - values[0]) / _STEP)
        J = np.vstack(jacobians)
        gram = J.T @ J + len(jacobians) * _LEAST_SD**2 * np.eye(J.shape[1])
        fitted = np.linalg.solve(gram, J.T @ np.vstack(responses))
        fitted[:, place] = 0
        return cls(place, features, fitted)

    def moves(self, points: np.ndarray) -> np.ndarray:
        """``z − u``, for rows of either."""
        return self.features.map(points[:, self.place])[0] @ self.slopes

    def wrap(self, density: LogDensity) -> LogDensity:
        """The density of ``u``."""
        replay = Replay(self.features)

        def sheared(u: np.ndarray) -> tuple[float, np.ndarray]:
            hurdle = u[self.place]
            value, gradient = density(u + replay.forward(hurdle)[0] @ self.slopes)
            gradient = gradient.copy()
            gradient[self.place] += replay.pullback(hurdle, self.slopes @ gradient)[0]
            return value, gradient

        return sheared


def _features(target: Target, place: slice, centre: np.ndarray) -> Program:
    """``Qᵀ W^½ (−log ψ)``: weighted least squares of the rows' ``−log ψ`` on orthonormal columns.

    Here ``logit ψ = X β``, W has the rows' weights, and Q is from the QR decomposition of
    ``W^½ X``. Pooled effects are left out, and their scales are the centre's.
    """
    likelihood, composed = target.likelihood, target.composed
    hurdle, (typical,) = likelihood.spec.predictors["hurdle"], composed.values(centre[None])
    matrix, where = np.unique(hurdle.design(likelihood.designs).matrix, axis=0, return_inverse=True)
    weights = np.bincount(where.ravel(), likelihood.weights)
    if len(matrix) > _MOST_ROWS:  # a systematic sample of the sorted rows
        each = weights.sum() / _MOST_ROWS
        matrix = matrix[weights.cumsum().searchsorted(each * (np.arange(_MOST_ROWS) + 0.5))]
        weights = np.full(_MOST_ROWS, each)
    roots = np.sqrt(weights)[:, None]
    basis = np.linalg.qr(matrix * roots)[0] * roots

    def features(z: Traced) -> list[Array]:
        given = {name: z.tape.constant(x) for name, x in typical.items()}
        coef = composed.transforms[hurdle.coef].constrain(z, given)[0]
        return [(basis.T @ softplus(-(matrix @ coef))).reshape(-1)]

    return record(features, (place.stop - place.start,))
