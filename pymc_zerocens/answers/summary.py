"""The table of estimates."""

import numpy as np
import pandas as pd
import xarray as xr

from pymc_zerocens.compat import arviz
from pymc_zerocens.model.names import Names
from pymc_zerocens.model.priors.choices import RESIDUAL
from pymc_zerocens.tables.validation import check_probability


def interval(draws: np.ndarray, prob: float) -> np.ndarray:
    """The ends of the central interval, over the first axis."""
    check_probability(prob, "prob")
    return np.quantile(draws, [(1 - prob) / 2, (1 + prob) / 2], axis=0)


def summarise(posterior: xr.Dataset, names: Names, prob: float) -> pd.DataFrame:
    """``az.summary`` has other columns and intervals on each stack, so this builds its own."""
    spreads = {f"sd({own.term.name})": own.sd for own in names.mean.pooled}
    spreads[f"sd({RESIDUAL})"] = "sd"
    blocks = [posterior[name].to_numpy()[:, :, None] for name in spreads.values()]
    values = np.concatenate([posterior["coef"].to_numpy(), *blocks], axis=2)
    draws = xr.Dataset({"x": (("chain", "draw", "term", "part"), values)})
    pooled = values.reshape(-1, *values.shape[2:])
    lower, upper = interval(pooled, prob)
    az = arviz()
    columns = {
        "mean": pooled.mean(axis=0),
        "sd": pooled.std(axis=0, ddof=1),
        "lower": lower,
        "upper": upper,
        "mcse_mean": az.mcse(draws)["x"],
        "ess_bulk": az.ess(draws)["x"],
        "ess_tail": az.ess(draws, method="tail", prob=(0.05, 0.95))["x"],
        "r_hat": az.rhat(draws)["x"],
    }
    rows = [*names.coords["term"], *spreads], posterior["part"].to_index()
    index = pd.MultiIndex.from_product(rows, names=["term", "part"])
    return pd.DataFrame({name: np.ravel(x) for name, x in columns.items()}, index=index)
