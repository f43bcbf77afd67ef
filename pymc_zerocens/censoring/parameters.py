"""The parameters of some rows' latent distribution."""

from dataclasses import dataclass, replace
from typing import Any, Self

import numpy as np

from pymc_zerocens.censoring.rule import Rule


@dataclass(frozen=True)
class LatentParameters:
    """The distribution of some rows: ``mean + spread · ε / √λ``, censored among the present parts.

    Attributes
    ----------
    mean : (n, width)
        In the coordinates of ``cov``'s form.
    cov : Full or Factors
        The covariance of ``ε``.
    psi : (n, D), optional
        The chance that each part is present.
    spread : (n,), optional
    nu : float, optional
        ``λ ~ Gamma(ν / 2, ν / 2)``. Without it the tails are normal.
    """

    rule: Rule
    alpha: float
    mean: np.ndarray
    cov: Any  # a `Form`, whose functions read its fields
    psi: np.ndarray | None = None
    spread: np.ndarray | None = None
    nu: float | None = None

    def take(self, which: np.ndarray | slice | list[int]) -> Self:
        by_row = {name: getattr(self, name) for name in ("mean", "psi", "spread")}
        return replace(self, **{name: x[which] for name, x in by_row.items() if x is not None})

    def centres(self) -> np.ndarray:
        """The latent shares at each row's mean."""
        change = self.cov.to_parts(self.mean, self.alpha)
        return np.asarray(change + 1 / change.shape[-1])
