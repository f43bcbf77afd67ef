"""The extra degrees of freedom of the covariance's prior, where parts hardly occur together."""

import numpy as np
from scipy.special import ndtri

from pymc_zerocens.censoring import normal
from pymc_zerocens.censoring.availability import presence_scale
from pymc_zerocens.design.data import Data


def extra_df(data: Data) -> float:
    """Half the rows by which the rarest pair of parts falls short of the number of parts.

    A zero that may be an absence bounds no latent share. So only the rows that have all of a
    hurdle's parts show that none is an exact function of the others, and they count as a pair does.
    Where they are too few, a small scale draws the covariance to one of many singular matrices,
    and absence explains the zeros that contradict it. Each of those is a mode.
    """
    seen = 1.0 * (data.observed.rough_shares > 0)
    together = (seen.T @ seen).min()
    if data.hurdle:
        together = min(together, seen[:, data.hurdle.parts].all(axis=1).sum())
    return max(len(data.parts) - float(together), 0.0) / 2


def steadied_sd(data: Data, alpha: float, fitted_sd: np.ndarray) -> np.ndarray:
    """A mode explains a rare part's few rows by the other parts, and leaves it too small a spread.

    So the fewer its rows, the more its spread is read from its own shares, as a normal's tail.
    """
    shares, available = data.observed.rough_shares, data.designs.available
    seen = shares > 0
    u = shares**alpha / np.sum(shares**alpha, axis=1, keepdims=True)
    if data.availability and available is not None:
        assert data.availability.typical is not None
        u *= presence_scale(available, data.availability.typical, alpha)[:, None]
    n_seen = np.maximum(seen.sum(axis=0), 1)
    chance = n_seen / (1 + (len(u) if available is None else np.maximum(available.sum(axis=0), 1)))
    cut = -ndtri(chance)
    hazard = normal.hazard(cut)
    mean = u.sum(axis=0) / n_seen
    variance = np.sum(seen * (u - mean) ** 2, axis=0) / np.maximum(n_seen - 1, 1)
    # Both are right for a normal. Under a hurdle both are too large, so the smaller is taken.
    by_mean, by_variance = (mean / (hazard - cut)) ** 2, variance / (1 - hazard * (hazard - cut))
    estimate = np.where(n_seen > 2, np.minimum(by_mean, by_variance), by_mean)
    trust = n_seen / (n_seen + len(n_seen))
    return np.sqrt(trust * fitted_sd**2 + (1 - trust) * np.maximum(estimate, fitted_sd**2))
