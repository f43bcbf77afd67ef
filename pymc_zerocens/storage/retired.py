"""What only fits of earlier releases hold, which migrations put into today's format."""

from dataclasses import dataclass

import numpy as np
import xarray as xr
from scipy.special import expit

from pymc_zerocens.model.values import Array

# The posterior's attribute that says what a release did wrong. It is saved again with the draws.
REFIT_BECAUSE = "refit_because"


@dataclass(frozen=True)
class BoundedScales:
    """The classes' scales of format 3: ``exp(2 tanh(c / 2))``, for the centred offsets ``c``."""

    def __call__(self, offsets: Array, sizes: Array) -> Array:
        return np.exp(4 * expit(offsets - sizes @ offsets) - 2)


def misread(text: str, read_as: str, posterior: xr.Dataset) -> str:
    """Note that a formula was misread, and return the one that says what was fitted."""
    posterior.attrs[REFIT_BECAUSE] = (
        f"misread its formula. {text!r} was read as {read_as}. The fit keeps that meaning, and "
        "predicts as it did. It should be refitted, to get what the formula says."
    )
    return read_as.partition(", with the columns ")[0]
