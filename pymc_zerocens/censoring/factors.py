"""A covariance of a few factors, and a variance for each part."""

from dataclasses import dataclass
from typing import Any

import numpy as np


@dataclass(frozen=True)
class Factors:
    """``Σ = H (W Wᵀ + diag(sd²)) Hᵀ``, with ``loadings`` ``W`` of shape (D, r) and ``sd`` (D,).

    Its coordinates are the D numbers ``Hᵀy``, which sum to zero, so that nothing is D × D.
    """

    loadings: Any
    sd: Any

    @staticmethod
    def coordinates(change: Any, alpha: Any) -> Any:
        """Rows of latent shares, as coordinates measured from the simplex's centre."""
        n_parts = change.shape[-1]
        return (change - change.sum(axis=-1)[..., None] / n_parts) * (n_parts / alpha)

    def part_sd(self, alpha: float) -> np.ndarray:
        """The standard deviation of each latent share."""
        n_parts, own = len(self.sd), self.sd**2
        shared = np.sum((self.loadings - self.loadings.mean(axis=0)) ** 2, axis=1)
        return np.sqrt(shared + own * (1 - 2 / n_parts) + own.mean() / n_parts) * (alpha / n_parts)
