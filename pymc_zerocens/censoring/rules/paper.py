"""The "paper" rule: the likelihood and the sampler of Tsagris and Alharbi, as published.

They describe different models, and the likelihood is not a density, so estimates are biased. The
rule is here to reproduce published results.
"""

from typing import Any

import numpy as np

from pymc_zerocens.censoring.rule import Rule
from pymc_zerocens.censoring.rules import ray
from pymc_zerocens.kernels.build import leaf
from pymc_zerocens.kernels.gaps.arrays import Gaps
from pymc_zerocens.kernels.gaps.one import one_gap
from pymc_zerocens.kernels.lanes import LaneArray, Lanes, splat, where


@leaf
def project(w: LaneArray) -> Lanes:
    """At right angles onto the violated facet; along the ray where that misses the simplex."""
    lift = ray.overshoot(w)
    drop = lift / (len(w) - 1)
    negative = lost = splat(0.0)
    for j in range(len(w)):
        negative += where(w[j] < 0.0, 1.0, 0.0)
        lost += where(w[j] > drop, 0.0, 1.0)
    for j in range(len(w)):
        w[j] = where(lost > 1.0, w[j], where(w[j] > drop, w[j] - drop, 0.0))
    ray.project(w)
    return where(negative > 1.0, 0.0, 1.0)


@leaf
def integral(
    k: int, d: int, unit: Lanes, gaps: Gaps, kept: np.ndarray, with_moments: bool
) -> Lanes:
    """Along the ray, without its volume factor."""
    return one_gap(gaps)


def constant(y: Any, k: Any, n_parts: Any, alpha: Any, xp: Any) -> Any:
    squares = (y * y) @ xp.ones(y.shape[-1:], dtype="float64")
    # The floor is for rows at the centre: they have no zero, and their constant is not used.
    return 0.5 * xp.log(xp.maximum(squares, 1e-30))


PAPER = Rule("paper", project, integral, constant, radial=True, proper=False)
