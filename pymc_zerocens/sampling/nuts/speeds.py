"""Coordinates in which NUTS moves faster along the directions that it would cross slowly.

A metric from the curvature is too narrow along a bent ridge, a long tail, or the way between two
modes. One from the draws' covariance is too wide there for any step size. The geometric mean of the
two minimises the Fisher divergence from a standard normal. It is nutpie's low-rank metric, which
NUTS's own tuning sees too little to find. See "Slow directions" in docs/internals.md.
"""

from dataclasses import dataclass

import numpy as np
import scipy.sparse
from scipy import fft

from pymc_zerocens.sampling.laplace.gaussian import Gaussian
from pymc_zerocens.sampling.nuts.valley import Valley
from pymc_zerocens.sampling.target import LogDensity

# The metric acts on so many principal components of the points, and as many of the gradients.
_RANK = 64
# A direction with this share of all the variance would widen the whole diagonal, so that omits it.
_DOMINANT = 0.1
# This is added to variances of about 1, so that few points cannot make one vanish.
_RIDGE = 0.02
# A direction's frequency is the sd of its gradient, and is about 1 for most. The step size follows
# the sum of their fourth powers, so a few can be this high at little cost.
_FASTEST = 3.5
# NUTS's own trajectories are too short for a direction with this sd. Longer ones paid on the time
# use with five classes, where it is 3, and not on the recreation with a hurdle, where it is 2.2.
_WIDE = 2.5


@dataclass(frozen=True)
class Speeds:
    """``x = metric.points(signs · DCT(u))``.

    nutpie's diagonal adaptation would undo a stretch along few coordinates. The cosine transform is
    a rotation that gives all coordinates about equal shares in every direction.

    A tree of the ``least_depth`` can cross the widest direction. That may have a ``valley``.
    """

    metric: Gaussian
    signs: np.ndarray
    least_depth: int
    valley: Valley | None

    @classmethod
    def of(
        cls, points: np.ndarray, gradients: np.ndarray, step: float, rng: np.random.Generator
    ) -> "Speeds":
        """From rough draws and their gradients. ``step`` is about that which NUTS will take."""
        metric, signs = _fisher_metric(points, gradients), rng.choice((-1, 1), (points.shape[1],))
        white = (points - metric.mean) / metric.root.diagonal()
        white += (white @ metric.axes * (1 / metric.factors - 1)) @ metric.axes.T
        # Points and gradients now have one covariance C, and by Stein's identity −I between them.
        # So their sum has 2 (C − I). It is 0 in a normal direction, however few the draws.
        excess = white + metric.pull(gradients)
        (axis,) = _components(excess, 1)
        sd = np.sqrt(1 + np.var(excess @ axis) / 2)
        depth = int(np.ceil(np.log2(np.pi * sd / step))) if sd > _WIDE else 0
        valley = Valley.of(white @ axis, fft.idct(signs * axis, norm="ortho"))
        return cls(metric, signs, depth, valley)

    def points(self, u: np.ndarray) -> np.ndarray:
        return self.metric.points(self.signs * fft.dct(u, norm="ortho"))

    def wrap(self, density: LogDensity) -> LogDensity:
        """The density that NUTS samples ``u`` from."""

        def hastened(u: np.ndarray) -> tuple[float, np.ndarray]:
            value, gradient = density(self.points(u))
            return value, fft.idct(self.signs * self.metric.pull(gradient), norm="ortho")

        return self.valley.wrap(hastened) if self.valley else hastened


def _components(rows: np.ndarray, most: int) -> np.ndarray:
    """Principal components, as rows. NumPy's SVD can fail where many singular values are alike."""
    X = rows - rows.mean(axis=0)
    is_wide = X.shape[1] > len(X)
    axes = np.linalg.eigh(X @ X.T if is_wide else X.T @ X)[1][:, : -most - 1 : -1]
    return np.asarray(np.linalg.qr(X.T @ axes)[0] if is_wide else axes).T


def _power(matrix: np.ndarray, power: float) -> np.ndarray:
    values, axes = np.linalg.eigh(matrix)
    return np.asarray(axes * values**power @ axes.T)


def _fisher_metric(points: np.ndarray, gradients: np.ndarray) -> Gaussian:
    """Its covariance M solves ``M F M = C``: first on the diagonal, and then in a subspace.

    C is the covariance of the points, and F that of the gradients. So, for a root R of F⁻¹,
    ``M = R (R⁻¹ C R⁻ᵀ)^½ Rᵀ``, and the squared frequencies are the eigenvalues of that square root.
    """
    leading = _components(points, _RANK)
    leading = leading[np.var(points @ leading.T, axis=0) > _DOMINANT * points.var(axis=0).sum()]
    c, f = (np.var(x - x @ leading.T @ leading, axis=0) + _RIDGE for x in (points, gradients))
    scales = (c / f) ** 0.25
    both = points / scales, gradients * scales
    basis = np.linalg.qr(np.vstack([_components(x, _RANK) for x in both]).T)[0]
    C, F = (np.cov(x @ basis, rowvar=False) + _RIDGE * np.eye(basis.shape[1]) for x in both)
    products, axes = np.linalg.eigh(_power(F, 0.5) @ C @ _power(F, 0.5))
    root = _power(F, -0.5) @ axes * np.minimum(products**0.25, _FASTEST)
    variances, turn = np.linalg.eigh(root @ root.T)
    return Gaussian(
        points.mean(axis=0),
        scipy.sparse.diags_array(scales, format="csr"),
        basis @ turn,
        np.sqrt(variances),
    )
