"""Saying how long NUTS will take, and what would be quicker, before it starts."""

import math
import time

import numpy as np

from pymc_zerocens.model.composed import ComposedTransform
from pymc_zerocens.model.likelihood import Likelihood
from pymc_zerocens.model.values import Sample
from pymc_zerocens.progress import tell
from pymc_zerocens.reparameterisation.compose import reparameterise
from pymc_zerocens.sampling.laplace.gaussian import MOST_DENSE
from pymc_zerocens.sampling.options import SamplerOptions
from pymc_zerocens.sampling.target import Target

# Gradients for each draw, in an easy posterior and in a hard one; and with a path or classes.
_STEPS, _MORE_STEPS = (7, 31), (15, 63)
_LONG = 60  # seconds
# Besides those of its Hessian, the Laplace approximation takes about this many gradients.
_LAPLACE_GRADIENTS = 2500
# With two factors, a gradient on tuna_diet takes about so many seconds a cell. Factors are named
# where they are this many times cheaper.
_FACTOR_CELL, _WORTH_FACTORS = 2.5e-8, 4


def tell_duration(likelihood: Likelihood, start: Sample, options: SamplerOptions) -> None:
    spec = likelihood.spec
    # Only a path's map costs enough to matter: it can be over ten times the likelihood.
    if spec.has_path:
        composed = reparameterise(likelihood, [start])
    else:
        composed = ComposedTransform.of(spec.free, start, {})
    steps = _MORE_STEPS if spec.has_path or spec.mixture else _STEPS
    gradient = _time(Target(likelihood, composed))
    rounds = math.ceil(options["chains"] / options.n_threads)
    least, most = (n * gradient * rounds * (options["draws"] + options["tune"]) for n in steps)
    if most < _LONG:
        return
    n_gradients = _LAPLACE_GRADIENTS + min(composed.size, MOST_DENSE)
    laplace = gradient * n_gradients / min(options.n_threads, 4)
    news = f"Sampling should take between {_span(least)} and {_span(most)}. For a first look, "
    news += f'method="laplace" should take about {_span(laplace)}.'
    gain = gradient / (_FACTOR_CELL * likelihood.points.is_zero.size * spec.classes)
    many_zeros = likelihood.points.is_zero.sum(axis=1).mean() > 3 and len(spec.data.parts) > 4
    # Factors go with neither Student tails nor corr(), and do not make a path's map free.
    kinds = {term.pooled.kind for term in spec.terms} & {"correlated", "path"}
    if gain > _WORTH_FACTORS and many_zeros and not (spec.rank or spec.tails != "normal" or kinds):
        news += (
            " The rows' many zeros make the full covariance dear. With rank=2, sampling should "
            f"take between {_span(least / gain)} and {_span(most / gain)}."
        )
    tell(news)


def _time(target: Target) -> float:
    """That of one gradient, in seconds."""
    density, times = target.density(), []
    for point in np.random.default_rng(0).normal(0, 1e-3, (3, target.composed.size)):
        started = time.perf_counter()
        density(point)
        times.append(time.perf_counter() - started)
    return min(times)


def _span(seconds: float) -> str:
    if seconds < 100:
        return f"{max(seconds, 2):.0f} seconds"
    return f"{seconds / 60:.0f} minutes" if seconds < 6000 else f"{seconds / 3600:.0f} hours"
