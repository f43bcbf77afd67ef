"""A covariance of a few factors, and a variance for each part."""

from dataclasses import dataclass
from functools import partial
from typing import Any, ClassVar, TypeAlias

import numpy as np

from pymc_zerocens.censoring.forms import Array, Call, Full, Memory, lay_out
from pymc_zerocens.censoring.points import Points
from pymc_zerocens.censoring.sampled.factors import sampled_logp
from pymc_zerocens.kernels.low_rank.density import compile_density, kept_size
from pymc_zerocens.simplex import helmert

NO_STUDENT_TAILS = (
    "Student tails cannot be combined with a covariance of factors, whose integral has no "
    "accurate form for them. Use normal tails, or a full covariance."
)


@dataclass(frozen=True)
class Factors:
    """``Σ = H (W Wᵀ + diag(sd²)) Hᵀ``, with ``loadings`` ``W`` of shape (D, r) and ``sd`` (D,).

    Its coordinates are the D numbers ``Hᵀy``, which sum to zero, so that nothing is D × D.
    """

    loadings: Any
    sd: Any
    exact_zeros: ClassVar[int] = 1

    @staticmethod
    def coordinates(change: Any, alpha: Any) -> Any:
        """Rows of latent shares, as coordinates measured from the simplex's centre."""
        n_parts = change.shape[-1]
        return (change - change.sum(axis=-1)[..., None] / n_parts) * (n_parts / alpha)

    @staticmethod
    def to_parts(change: np.ndarray, alpha: float | np.ndarray) -> np.ndarray:
        """The change in latent shares that a change in coordinates makes."""
        return (change - change.mean(axis=-1, keepdims=True)) * (alpha / change.shape[-1])

    @property
    def n_normals(self) -> int:
        """How many standard normals make one residual."""
        return sum(self.loadings.shape)

    def noise(self, normals: np.ndarray, alpha: float) -> np.ndarray:
        """Residuals in latent shares, from rows of standard normals: the factors' come first."""
        factors, specific = np.split(normals, [self.loadings.shape[1]], axis=-1)
        return self.to_parts(factors @ self.loadings.T + specific * self.sd, alpha)

    def normals_for(self, change: np.ndarray, alpha: float) -> np.ndarray:
        """As `Full.normals_for`: the shortest such rows that leave the factors alone."""
        specific = self.coordinates(change, alpha)
        specific = (specific - np.average(specific, -1, self.sd**-2)[:, None]) / self.sd
        return np.hstack([np.zeros((len(specific), self.loadings.shape[1])), specific])

    def times(self, rows: np.ndarray) -> np.ndarray:
        """As `Full.times`, for rows that sum to zero, up to a shift."""
        return np.asarray(rows @ self.loadings @ self.loadings.T + rows * self.sd**2)

    def as_full(self) -> Full:
        """The same covariance in Helmert coordinates. Unlike all else here, it is D × D."""
        H = helmert(len(self.sd))
        shared = H @ self.loadings
        return Full(np.linalg.cholesky(shared @ shared.T + H * self.sd**2 @ H.T))

    def whitener(self) -> np.ndarray:
        return self.as_full().whitener()

    def part_sd(self, alpha: float) -> np.ndarray:
        """The standard deviation of each latent share."""
        n_parts, specific = len(self.sd), self.sd**2
        shared = np.sum((self.loadings - self.loadings.mean(axis=0)) ** 2, axis=1)
        return np.sqrt(shared + specific * (1 - 2 / n_parts) + specific.mean() / n_parts) * (
            alpha / n_parts
        )

    def widened(self, scale: np.ndarray, alpha: float) -> "Factors":
        """As `Full.widened`. Factors cannot hold a fixed sum, so the effect is centred instead.

        That is the same for equal scales, and otherwise a little wider in one direction of all D.
        """
        return Factors(self.loadings, np.hypot(self.sd, scale * len(scale) / alpha))

    def call(
        self, points: Points, mean: Array, psi: Array | None, spread: Array | None,
        nu: Array | None, weights: Array | None, memory: Memory,
    ) -> Call:  # fmt: skip
        """Lay out the rows' log-densities, and their gradients unless ``weights`` is None."""
        if nu is not None:
            raise ValueError(NO_STUDENT_TAILS)
        rank = self.loadings.shape[1]
        columns = np.eye(rank + 1)  # which put the two side by side, on a tape too
        root = (self.loadings @ columns[:-1] + self.sd[:, None] * columns[-1]).copy("C")
        inputs = {"mean": mean, "root": root, "psi": psi, "spread": spread, "nu": None}
        kernel = partial(compile_density, rank)
        call = lay_out(kernel, kept_size, points, inputs, rank + 1, weights, memory)
        if (slopes := call.gradients.pop("root", None)) is not None:
            call.gradients.update(loadings=slopes[:, :-1], sd=slopes[:, -1])
        return call

    sampled_logp = staticmethod(sampled_logp)


Form: TypeAlias = Full | Factors
"""A covariance. The two have the same methods, so that their users need not tell them apart."""
