"""What a kind of unknown has to say about itself."""

import math
from abc import ABC, abstractmethod
from dataclasses import dataclass
from typing import Any

import numpy as np

from pymc_zerocens.model.link import Values

HALF_LOG_TWO_PI = 0.5 * math.log(2 * math.pi)


@dataclass(frozen=True, eq=False)
class Unknown(ABC):
    """A named variable. NUTS sees it as `size` numbers ``z``, which are about standard normal.

    ``z = 0`` is the start. ``given`` has the values of the `parents`, which are earlier unknowns:
    those on which its prior or its change of variables depends. All methods but `draw` get traced
    arrays, and so need no gradients of their own. A poor change of variables slows the sampler, but
    leaves the posterior as it is.
    """

    name: str
    dims: tuple[str, ...]
    shape: tuple[int, ...]

    @property
    def parents(self) -> tuple[str, ...]:
        return ()

    @property
    def size(self) -> int:
        return math.prod(self.shape)

    @abstractmethod
    def log_prior(self, value: Any, given: Values) -> Any:
        """With its constants."""

    @abstractmethod
    def draw(self, rng: np.random.Generator, given: Values) -> np.ndarray:
        """From the prior."""

    @abstractmethod
    def constrain(self, z: Any, given: Values) -> tuple[Any, Any]:
        """The value, and the log-determinant of the Jacobian."""

    @abstractmethod
    def unconstrain(self, value: Any, given: Values) -> Any:
        """The ``z`` that gives this value."""


def normal_log_density(x: Any, scale: Any) -> Any:
    """Summed over independent normals about zero. ``scale`` broadcasts to ``x``."""
    repeats = x.size / max(scale.size, 1)
    return (
        -0.5 * ((x / scale) ** 2).sum() - repeats * np.log(scale).sum() - x.size * HALF_LOG_TWO_PI
    )
