"""A regression of 1,000 rows and 30 parts, with half the cells zero, at the defaults of fit."""

import time

import numpy as np
import pandas as pd

import pymc_zerocens as zc
from tests.datasets import centred_noise, from_latent


def run():
    rng = np.random.default_rng(0)
    z, (intercept, slope) = rng.normal(size=1000), centred_noise(rng, (2, 30), 0.02)
    x = from_latent(1 / 30 + intercept + np.outer(z, slope) + centred_noise(rng, (1000, 30), 0.083))
    start = time.perf_counter()
    fit = zc.fit(
        pd.DataFrame(x).assign(z=z), range(30), "z", cores=2, random_seed=0, progressbar=False
    )
    minutes, summary = (time.perf_counter() - start) / 60, fit.summary()
    quality = f"R-hat {summary['r_hat'].max():.3f}, ESS {summary['ess_bulk'].min():.0f}"
    yield f"{np.mean(x == 0):.0%} zeros", f"{minutes:.1f} minutes", quality
