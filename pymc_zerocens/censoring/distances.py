"""How far a sum of parts lies from the other parts, given the differences within both sets.

That distance is normal. Its score and its precision come from the normals that make a residual.
"""

from typing import TYPE_CHECKING

import numpy as np

if TYPE_CHECKING:
    from pymc_zerocens.censoring.factors import Form

# The sum of all parts has no distance from any other. Its precision must still be positive.
_LEAST_PRECISION = 1e-30


def distances(
    cov: "Form", normals: np.ndarray, alpha: float, members: np.ndarray | None
) -> tuple[np.ndarray, np.ndarray]:
    """The standard scores (point, sum), and the inverse sds (sum,). None marks each part alone."""
    if members is None:
        if (sd := getattr(cov, "sd", None)) is not None:
            return _under_factors(sd, normals[:, -len(sd) :], alpha)
        members = np.eye(cov.n_normals + 1)
    directions = cov.normals_for(members, alpha)
    precisions = np.maximum(np.linalg.norm(directions, axis=1), _LEAST_PRECISION)
    return normals @ (directions.T / precisions), precisions


def _under_factors(
    sd: np.ndarray, normals: np.ndarray, alpha: float
) -> tuple[np.ndarray, np.ndarray]:
    """From the specific sds and their normals, without a matrix of parts by parts."""
    portions = sd**-2 / np.sum(sd**-2)
    lengths = np.sqrt(np.maximum(1 - portions, _LEAST_PRECISION)) / sd
    scores = normals / (sd * lengths) - np.outer(normals @ (1 / sd), portions / lengths)
    return scores, lengths * len(sd) / alpha
