"""The standard normal's density and hazard. ``scipy.stats`` has them, but is slow to import."""

import numpy as np
from scipy.special import erfcx

from pymc_zerocens.kernels.special import ROOT_TWO_PI


def density(z: np.ndarray) -> np.ndarray:
    """``φ(z)``."""
    return np.asarray(np.exp(-0.5 * z**2) / ROOT_TWO_PI)


def hazard(z: np.ndarray) -> np.ndarray:
    """``φ(z) / Φ(−z)``, the mean of the tail beyond z. It does not underflow there."""
    return np.asarray(2 / (ROOT_TWO_PI * erfcx(z / np.sqrt(2))))
