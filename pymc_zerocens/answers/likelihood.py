"""The log-likelihood of each row at each draw."""

import numpy as np
import xarray as xr

from pymc_zerocens.answers.posterior import Posterior
from pymc_zerocens.model.variables import OBSERVED
from pymc_zerocens.tables.validation import check_size


def log_likelihood(posterior: Posterior) -> xr.Dataset:
    """With sampling weights, each row's is multiplied by its weight, as it was in the fit."""
    data = posterior.spec.data
    check_size(len(posterior) * data.n_rows, "Fit with fewer draws, or use kfold.")
    points = posterior.spec.points(data.observed)
    values = np.empty((len(posterior), data.n_rows))
    for i, one in enumerate(posterior.walk("Log-likelihood")):
        values[i] = one.latent(data.designs).logp(points) * data.row_weights
    variable = ("chain", "draw", "obs"), values.reshape(*posterior.shape, -1)
    return xr.Dataset({OBSERVED: variable}, posterior.coords | {"obs": data.table.index})
