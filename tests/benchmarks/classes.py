"""What latent classes cost on the time use: a gradient, and the choice of their number."""

import time
import warnings

import arviz as az
import numpy as np

import pymc_zerocens as zc
from pymc_zerocens.model.likelihood import Likelihood
from pymc_zerocens.sampling.laplace.mode import first_target
from tests.benchmarks.measure import seconds, show
from tests.cases import arguments


def gradients(fit):
    """A function that takes the gradient at 20 points, about as far apart as the steps of NUTS."""
    start = next(fit._posterior().walk()).values
    target = first_target(Likelihood.of(fit._spec), start)
    points = np.random.default_rng(0).normal(0, 0.25, (20, target.composed.size))
    density = target.density()
    return lambda: [density(point) for point in points]


def run():
    fits, scores, started = {}, {}, time.process_time()
    with warnings.catch_warnings(action="ignore"):
        for k in range(1, 7):
            options = {"classes": k, "method": "laplace", "random_seed": 0, "progressbar": False}
            fits[k] = zc.fit(*arguments("time_use")[0], hurdle="1", **options)
            scores[str(k)] = fits[k].loo(progressbar=False)
        best = az.compare(scores).index[0]
    yield (
        "1 to 6 classes, compared",
        f"{show(time.process_time() - started)} of CPU",
        f"best: {best}",
    )
    five, one = seconds(gradients(fits[5]), gradients(fits[1]))
    yield "A gradient with 5 classes", show(five / 20), show(one / 20), f"{five / one:.2f}×"
