"""The change of variables that positive unknowns share."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from pymc_zerocens.tape.functions import inverse_softplus, softplus


@dataclass(frozen=True, eq=False)
class Positive:
    """``knee · log(1 + eᵘ)``, with ``u`` linear in ``z``.

    It is a logarithm below the knee, and linear above, where a logarithm would turn a normal tail
    into a wall. At ``z = 0`` it gives ``start``, with the slope ``step``.
    """

    start: Any
    step: Any
    knee: Any

    @property
    def _slope(self) -> Any:
        return self.step / (self.knee * -np.expm1(-self.start / self.knee))

    def forward(self, z: Any) -> tuple[Any, Any]:
        """The values, and the summed logs of their slopes."""
        u = z * self._slope + inverse_softplus(self.start / self.knee)
        soft = softplus(u)
        return soft * self.knee, (u - soft + np.log(self.knee * self._slope)).sum()

    def inverse(self, value: Any) -> Any:
        u = inverse_softplus(value / self.knee)
        return (u - inverse_softplus(self.start / self.knee)) / self._slope
