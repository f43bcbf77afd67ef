"""A last linear change of variables, for the correlations that the unknowns' own leave."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from pymc_zerocens.tape.traced import Traced


@dataclass(frozen=True)
class Whitening:
    """``z = centre + scale · u``, after ``u`` is stretched by ``sd`` along orthonormal ``axes``."""

    centre: np.ndarray
    scale: np.ndarray
    axes: np.ndarray
    sd: np.ndarray

    @classmethod
    def none(cls, size: int) -> "Whitening":
        return cls(np.zeros(size), np.ones(size), np.zeros((0, size)), np.zeros(0))

    def __call__(self, u: Any) -> Any:
        if len(self.sd):
            axes = u.tape.constant(self.axes) if isinstance(u, Traced) else self.axes
            u = u + (u @ axes.T * (self.sd - 1)) @ axes
        return self.centre + self.scale * u

    def inverse(self, z: np.ndarray) -> np.ndarray:
        u = (z - self.centre) / self.scale
        return u + (u @ self.axes.T * (1 / self.sd - 1)) @ self.axes
