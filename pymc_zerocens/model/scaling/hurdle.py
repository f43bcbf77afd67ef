"""Where each part's hurdle flattens out."""

import numpy as np
from scipy.special import expit

from pymc_zerocens.model.likelihood import Likelihood
from pymc_zerocens.model.priors.defaults import typical_size
from pymc_zerocens.model.unknowns.plateau import Plateau

# A chance this near 1 rests on the few rows that lack the part, and bending it causes divergences.
_LEAST_KNEE = 0.05


def find_plateau(
    likelihood: Likelihood,
    free: np.ndarray,
    start: np.ndarray,
    scales: np.ndarray,
    rows: np.ndarray,
) -> Plateau:
    """``scales`` is by pooled term and part, and ``rows`` is each row's information, by part."""
    design, weights = likelihood.designs.hurdle, likelihood.weights
    assert design is not None
    matrix, ones, rows = design.matrix, np.ones(len(weights)), rows + 1e-12
    typical = np.array([np.average(matrix, 0, own) for own in rows.T]) * free
    constant = np.array([np.linalg.lstsq(matrix * own, ones)[0] for own in free]) * free
    has_level = np.abs(constant @ matrix.T - 1).max(axis=1) < 1e-9

    # The knee grows with the standard error of the log of the chance. On the plateau the scores say
    # little, so the error is at least that of the share of rows that have the part.
    level = (typical * start).sum(axis=1)
    seen = (weights @ ~likelihood.points.is_zero)[likelihood.spec.link.has_hurdle]
    least = 1 / (seen + 1) - 1 / (weights.sum() + 2)
    error = np.sqrt(np.maximum(expit(-level) ** 2 / rows.sum(axis=0), least))
    # Pooled terms blur the plateau's edge, and at a variance of 1 leave none.
    blur = np.square([typical_size(block) for block in design.pooled]) @ scales**2
    knee = np.where(has_level, np.minimum(_LEAST_KNEE + 2 * error + blur, 1), 1)
    return Plateau(typical, constant, *(x[:, None] for x in (free.sum(axis=1) - 1, level, knee)))
