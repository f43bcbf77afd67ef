"""From the model's variables to each row's mean, chances of presence and scale.

The formulas serve NumPy arrays, for answers, and traced ones, for the sampler and for PyMC.
"""

from collections.abc import Callable, Mapping
from dataclasses import dataclass
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
import scipy.sparse
from scipy.special import expit

from pymc_zerocens.censoring.availability import presence_scale
from pymc_zerocens.design.data import Data
from pymc_zerocens.design.designs import Designs
from pymc_zerocens.model.predictors import Predictor
from pymc_zerocens.model.values import Array, Values


class RowParameters(NamedTuple):
    """``mean`` (n, width) is measured from the simplex's centre. ``psi`` is (n, D).

    One row of either may stand for all. ``spread`` is (n,). What the model lacks is None.
    """

    mean: Any
    psi: Any
    spread: Any


def _same(x: Array) -> Array:
    return x


@dataclass(frozen=True)
class Link:
    """``has_hurdle`` and ``typical``, the mean share where it is available, are by part."""

    linear: Mapping[str, Predictor]
    alpha: float
    has_hurdle: np.ndarray
    typical: np.ndarray | None

    @classmethod
    def of(cls, data: Data, linear: Mapping[str, Predictor], alpha: float) -> "Link":
        has_hurdle = np.isin(range(len(data.parts)), data.hurdle.parts if data.hurdle else [])
        typical = data.availability.typical if data.availability else None
        return cls(linear, alpha, has_hurdle, typical)

    @cached_property
    def _places(self) -> scipy.sparse.csr_array:
        return scipy.sparse.eye_array(len(self.has_hurdle), format="csr")[:, self.has_hurdle]

    def predictors(
        self, values: Values, designs: Designs, view: Callable[[Array], Array] = _same
    ) -> Values:
        """Each linear predictor, by role. ``view`` takes the mean's from parts to coordinates."""
        return {
            role: predictor(values, designs, view if role == "mean" else _same)
            for role, predictor in self.linear.items()
        }

    def rows(self, predictors: Values, available: np.ndarray | None) -> RowParameters:
        mean, psi, spread = predictors["mean"], None, None
        if "hurdle" in predictors:
            psi = (self._places @ expit(predictors["hurdle"]).T).T + ~self.has_hurdle
        if "spread" in predictors:
            spread = np.exp(predictors["spread"])
        if available is not None:
            psi = 1.0 * available if psi is None else psi * available
        if (rho := self.rho(available)) is not None:
            mean, spread = mean / rho[:, None], 1 / rho if spread is None else spread / rho
        return RowParameters(mean, psi, spread)

    def rho(self, available: np.ndarray | None) -> np.ndarray | None:
        """``ρ``, which divides each row's mean and scale where some parts are unavailable."""
        if available is None or self.typical is None:
            return None
        return presence_scale(available, self.typical, self.alpha)
