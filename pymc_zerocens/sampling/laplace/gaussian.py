"""A Gaussian with a density's curvature. See "The Laplace approximation" in docs/internals.md."""

from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np
import scipy.sparse

from pymc_zerocens.sampling.laplace.differences import Differences
from pymc_zerocens.sampling.laplace.gradients import Gradients
from pymc_zerocens.sampling.target import LogDensity

# The finite difference, in units that are about one posterior sd.
_STEP = 0.02
# A curvature of about 1 is expected. Where it is far less, the posterior is flat or bent and no
# wider for that, so the Gaussian's sd is at most 2.
_LEAST_CURVATURE = 0.25
# A dense Hessian costs one gradient for each variable, so it is built for at most this many.
MOST_DENSE = 1500
# Beyond, the blocks' largest size, the gradients that measure them, and the rank of the correction.
_BLOCK, _PROBES, _RANK = 32, 256, 256
_KRYLOV_WIDTH = 8
# A negative curvature shows how noisy the small ones are. At this size they widen nothing. It is
# about 2 on kelp_forest, where widening helps, and 12 under ar() on crops_us, where it harms.
_WILDEST = 8.0
# Set by judgement: for a sampler, a variance within a factor of 2 is near enough.
_LEAST_FACTOR = 2**0.5

# The negative Hessian times each row of a matrix.
HessianProduct = Callable[[np.ndarray], np.ndarray]


@dataclass(frozen=True)
class Gaussian:
    """``mean + root (I + axes diag(factors − 1) axesᵀ) ε``, for a standard normal ``ε``.

    Attributes
    ----------
    mean : (size,)
    root : (size, size)
        Symmetric, and either dense or of sparse blocks.
    axes : (size, rank)
        Orthonormal directions in which the blocks alone would be wrong by the ``factors``.
    is_flat
        Whether some direction had less than the least curvature.
    """

    mean: np.ndarray
    root: np.ndarray | scipy.sparse.csr_array
    axes: np.ndarray
    factors: np.ndarray
    is_flat: bool = False

    @classmethod
    def standard(cls, mean: np.ndarray) -> "Gaussian":
        eye = scipy.sparse.eye_array(len(mean), format="csr")
        return cls(mean, eye, np.zeros((len(mean), 0)), np.zeros(0))

    def at(self, mean: np.ndarray) -> "Gaussian":
        return replace(self, mean=mean)

    def pruned(self) -> "Gaussian":
        """With only the axes that matter to a sampler, which makes it cheaper to apply."""
        kept = np.abs(np.log(self.factors)) > np.log(_LEAST_FACTOR)
        return replace(
            self, axes=np.ascontiguousarray(self.axes[:, kept]), factors=self.factors[kept]
        )

    def _corrected(self, x: np.ndarray) -> np.ndarray:
        return x + (x @ self.axes * (self.factors - 1)) @ self.axes.T if self.factors.size else x

    def steps(self, white: np.ndarray) -> np.ndarray:
        """The departures from the mean that these rows of ``ε`` give."""
        return (self.root @ self._corrected(white).T).T

    def points(self, white: np.ndarray) -> np.ndarray:
        return self.mean + self.steps(white)

    def pull(self, gradients: np.ndarray) -> np.ndarray:
        """Rows of gradients for the points, as gradients for ``ε``."""
        return self._corrected((self.root @ gradients.T).T)

    def whiten(self, density: LogDensity) -> LogDensity:
        """The same density, of ``ε``."""

        def whitened(white: np.ndarray) -> tuple[float, np.ndarray]:
            value, gradient = density(self.points(white))
            return value, self.pull(gradient)

        return whitened


def match_curvature(
    gradients: Gradients,
    centres: np.ndarray,
    blocks: np.ndarray,
    rng: np.random.Generator,
    most_dense: int = MOST_DENSE,
) -> Gaussian:
    """The Gaussian whose precision is the negative Hessian, averaged over the rows of ``centres``.

    ``blocks`` labels the variables that depend most on each other, for where they are too many.
    """
    differences, size = Differences(gradients, centres), len(blocks)
    gaussian = Gaussian.standard(centres.mean(axis=0))

    def product(directions: np.ndarray) -> np.ndarray:
        return differences(_STEP * directions) / _STEP

    if size <= most_dense:
        curvatures, axes = _eigen(product(np.eye(size)))
        root = axes * _floored(curvatures) ** -0.5 @ axes.T
        return replace(gaussian, root=root, is_flat=np.abs(curvatures).min() <= _LEAST_CURVATURE)
    gaussian = replace(gaussian, root=_block_root(product, blocks, rng))
    axes, precision = _krylov(lambda x: gaussian.pull(product(gaussian.steps(x))), size, rng)
    curvatures, turn = _eigen(precision)
    is_flat, noise = np.abs(curvatures).min() <= _LEAST_CURVATURE, -curvatures[0]
    curvatures = np.maximum(_floored(curvatures), min(noise / _WILDEST, 1))
    return replace(gaussian, axes=axes.T @ turn, factors=curvatures**-0.5, is_flat=is_flat)


def _eigen(precision: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    return np.linalg.eigh(np.nan_to_num(precision + precision.mT) / 2)


def _floored(curvatures: np.ndarray) -> np.ndarray:
    """A strongly negative curvature shows a bend, and no width, so its size is taken."""
    return np.maximum(np.abs(curvatures), _LEAST_CURVATURE)


def _block_root(
    product: HessianProduct, labels: np.ndarray, rng: np.random.Generator
) -> scipy.sparse.csr_array:
    """The inverse root of the Hessian's diagonal blocks.

    One probe moves the j-th variable of every block at once, each with a random sign. What other
    blocks add to a block's column then averages out (Bekas, Kokiopoulou and Saad, 2007).
    """
    order = np.argsort(labels, kind="stable")
    rank = np.empty_like(order)
    rank[order] = np.arange(len(order)) - np.searchsorted(labels[order], labels[order])
    block = np.unique([labels, rank // _BLOCK], axis=1, return_inverse=True)[1].ravel()
    place, width = rank % _BLOCK, min(int(rank.max()) + 1, _BLOCK)
    precision, repeats = np.zeros((block.max() + 1, width, width)), _PROBES // width
    for j in range(width):
        signs = rng.choice([-1.0, 1.0], (repeats, len(precision)))[:, block]
        precision[block, place, j] = np.mean(product(signs * (place == j)) * signs, axis=0)
    at, starts = block * width + place, np.arange(len(precision) + 1)
    curvatures, axes = _eigen(precision)
    root = scipy.sparse.bsr_array(
        (axes * _floored(curvatures)[:, None] ** -0.5 @ axes.mT, starts[:-1], starts)
    )
    return root.tocsr()[at][:, at]


def _krylov(
    product: HessianProduct, size: int, rng: np.random.Generator
) -> tuple[np.ndarray, np.ndarray]:
    """Orthonormal rows that span a matrix's most extreme directions, and the matrix within them.

    This is the block Lanczos method (Golub and Van Loan, 2013, section 10.3.6).
    """
    basis, images = np.zeros((2, 0, size))
    latest = rng.standard_normal((_KRYLOV_WIDTH, size))
    while len(basis) < _RANK:
        for _ in range(2):  # once is not enough in floating point
            latest = np.linalg.qr((latest - latest @ basis.T @ basis).T)[0].T
        basis, latest = np.vstack([basis, latest]), np.nan_to_num(product(latest))
        images = np.vstack([images, latest])
    return basis, images @ basis.T
