"""The weight of a zero, and of the parts that are present, in SciPy's terms."""

import numpy as np
from scipy.special import log_ndtr, ndtri_exp

from pymc_zerocens.censoring import normal


def log_step(z: np.ndarray, psi: np.ndarray) -> np.ndarray:
    """``log(1 − ψ + ψ Φ(z))``."""
    if (psi == 1).all():
        return np.asarray(log_ndtr(z))
    with np.errstate(divide="ignore"):
        return np.asarray(np.logaddexp(np.log1p(-psi), np.log(psi) + log_ndtr(z)))


def hazard(z: np.ndarray, psi: np.ndarray) -> np.ndarray:
    """The slope of `log_step` in ``z``."""
    bounded = np.exp(log_ndtr(z) - log_step(z, psi))
    return np.asarray(psi * bounded * normal.hazard(-z))


def log_presence(psi: np.ndarray, is_zero: np.ndarray) -> np.ndarray:
    """The log-chance that each row's non-zero parts are present, given that some part is."""
    with np.errstate(divide="ignore"):
        some = -np.expm1(np.log1p(-psi).sum(axis=1))
        return np.asarray(np.log(np.where(is_zero, 1.0, psi)).sum(axis=1) - np.log(some))


def step_quantile(
    u: np.ndarray, room: np.ndarray, psi: np.ndarray, log_mass: np.ndarray
) -> np.ndarray:
    """The upper quantile of a standard normal whose density below ``−room`` is times ``1 − ψ``."""
    level = log_mass + np.log(u)
    if (psi == 1).all():
        return -ndtri_exp(level)
    with np.errstate(divide="ignore", invalid="ignore"):
        rest = np.minimum(log_mass + np.log1p(-u) - np.log1p(-psi), 0)
    return np.where((level < log_ndtr(room)) | (psi == 1), -ndtri_exp(level), ndtri_exp(rest))
