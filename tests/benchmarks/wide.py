"""A covariance of factors: what ten times the parts cost, and the kelp forest's gradient."""

import warnings
from dataclasses import replace
from functools import partial

import numpy as np

import pymc_zerocens as zc
from pymc_zerocens.censoring.forms import Full
from pymc_zerocens.censoring.latent import Latent
from pymc_zerocens.censoring.points import Points
from pymc_zerocens.censoring.rules.facet import FACET
from tests.answers.fits import thinned, wide_fit
from tests.benchmarks.measure import peak_bytes, seconds, show
from tests.datasets import FOLDER, load
from tests.em.problems import pilot_for


def jobs(n_parts):
    fit = wide_fit(n_parts, 400)
    posterior, data = fit._posterior(), fit._spec.data
    latent = next(posterior.walk()).latent(data.designs)
    return {
        "gradient": partial(latent.call, posterior.spec.points(data.observed), np.ones(400)),
        "predict": partial(fit.predict, draws=2, n_points=128, progressbar=False),
        "LOO": lambda: thinned(fit, 20).loo(progressbar=False),
        "check": partial(fit.check_zeros, progressbar=False),
    }


def kelp():
    """The same covariance in both forms, at EM's estimate."""
    table, parts = load("kelp_forest")
    x, H = zc.closure(table[parts].to_numpy()), zc.helmert(len(parts))
    pilot = pilot_for(x, 0.5, rank=4)
    cov, form = pilot.cov, type(pilot.cov)
    low = Latent(FACET, 0.5, form.coordinates(pilot.coef, 0.5), cov)
    matrix = H @ (cov.loadings @ cov.loadings.T + np.diag(cov.sd**2)) @ H.T
    full = replace(low, mean=low.mean @ H.T, cov=Full(np.linalg.cholesky(matrix)))
    return [
        partial(own.call, Points.of(x, 0.5, FACET, type(own.cov)), np.ones(len(x)))
        for own in (low, full)
    ]


def run():
    warnings.simplefilter("ignore", UserWarning)  # the draws are few, and made up
    small, large = jobs(100), jobs(1000)
    for name in small:
        small[name]()  # compiles, and imports
        times = seconds(small[name], large[name], budget=1, least=2)
        memory = peak_bytes(large[name]) / peak_bytes(small[name])
        yield f"{name}, 1,000 parts against 100", f"{times[1] / times[0]:.1f}×", f"{memory:.1f}×"
    if FOLDER:
        ours, theirs = seconds(*kelp())
        yield "kelp forest, 4 factors", show(ours), show(theirs), f"{theirs / ours:.0f}× faster"
