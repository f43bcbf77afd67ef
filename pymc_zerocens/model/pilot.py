"""What the model takes from EM's rough fit, which scales its priors and gives its start."""

from dataclasses import dataclass

import numpy as np

from pymc_zerocens.censoring.factors import Factors, Form
from pymc_zerocens.censoring.forms import Full
from pymc_zerocens.matrices import with_positive_diagonal
from pymc_zerocens.simplex import helmert


@dataclass(frozen=True)
class Pilot:
    """The MAP under EM's weak prior, with each pooled effect worth one row's pull towards zero.

    ``coef`` (p, D) is in latent shares, from the centre, and ``hurdle_coef`` has all D parts too.
    ``residual`` is the scatter over its degrees of freedom, since an inverse-Wishart's mode ``cov``
    is far too small. ``weak_scatter`` is that prior's scale. What the model lacks is None.
    """

    alpha: float
    coef: np.ndarray
    cov: Form
    residual: Form
    weak_scatter: np.ndarray | None
    hurdle_coef: np.ndarray | None
    spread_coef: np.ndarray | None
    nu: float | None

    def reorder(self, parts: np.ndarray) -> "Pilot":
        """With the parts in this order."""
        H = helmert(len(parts)) if isinstance(self.cov, Full) else np.empty((0, len(parts)))
        turn = H @ H[:, parts].T

        def moved(cov: Form) -> Form:
            if isinstance(cov, Factors):
                return Factors(cov.loadings[parts], cov.sd[parts])
            upper = np.linalg.qr((turn @ cov.chol).T, mode="r")
            return Full(np.ascontiguousarray(with_positive_diagonal(upper).T))

        return Pilot(
            self.alpha, self.coef[:, parts], moved(self.cov), moved(self.residual),
            None if self.weak_scatter is None else turn @ self.weak_scatter @ turn.T,
            None if self.hurdle_coef is None else self.hurdle_coef[:, parts],
            self.spread_coef, self.nu,
        )  # fmt: skip
