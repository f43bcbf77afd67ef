"""The "ray" rule: along the line to the centre of the simplex."""

from typing import Any

import numpy as np

from pymc_zerocens.censoring.rule import Rule
from pymc_zerocens.kernels.build import leaf
from pymc_zerocens.kernels.lanes import LaneArray, Lanes, minimum, splat
from pymc_zerocens.kernels.linalg import lower_times
from pymc_zerocens.kernels.ray_gap import ray_gap


@leaf
def overshoot(w: LaneArray) -> Lanes:
    """How far the smallest part lies below zero, or 0 inside the simplex."""
    smallest = splat(0.0)
    for j in range(len(w)):
        smallest = minimum(w[j], smallest)
    return -smallest


@leaf
def project(w: LaneArray) -> Lanes:
    """Add the overshoot to every part and close again, which moves straight to the centre."""
    lift = overshoot(w)
    for j in range(len(w)):
        w[j] = (w[j] + lift) / (1.0 + len(w) * lift)
    return splat(1.0)


@leaf
def directions(
    k: int, is_zero: np.ndarray, rows: np.ndarray, slots: np.ndarray, y: LaneArray,
    inverse: np.ndarray, white_facets: np.ndarray, U: LaneArray,
) -> None:  # fmt: skip
    """``V = y``."""
    lower_times(inverse, y, U[0])


@leaf
def integral(
    k: int, d: int, q: LaneArray, Q: LaneArray, unit: LaneArray, mean: LaneArray, cov: LaneArray,
    work: LaneArray,
) -> Lanes:  # fmt: skip
    """The rays fan out, so the integrand has the volume factor ``(1 + g)^(d − 1)``."""
    return ray_gap(d - 1, unit[0], q, mean, cov, work[0])


def constant(y: Any, k: Any, n_parts: Any, alpha: Any, xp: Any) -> Any:
    return -xp.log(n_parts * alpha)


RAY = Rule("ray", project, directions, integral, constant, radial=True, proper=True)
