"""Fitting the change of variables to the posterior, before the chains start.

EM knows nothing of the scales of pooled terms, and a mode can lie far from the posterior's bulk. So
the unknowns are scaled afresh at the mode, and again from the draws of a short run of NUTS.
"""

import numpy as np
from scipy.optimize import minimize

from pymc_zerocens.model.chain import Chain
from pymc_zerocens.model.likelihood import Likelihood
from pymc_zerocens.model.link import Values
from pymc_zerocens.model.scaling.assembly import make_chain
from pymc_zerocens.sampling.nuts import run_nutpie
from pymc_zerocens.sampling.target import Target

_CLIMBS = 30, 10
_SCOUT = {"chains": 2, "tune": 50, "draws": 50, "maxdepth": 5, "target_accept": 0.8}
_MOST_SAMPLES = 200


def settled_chain(likelihood: Likelihood, start: Values) -> Chain:
    """The unknowns, scaled without any sampling."""
    chain = make_chain(likelihood, [start])
    if any(names.pooled for names in likelihood.spec.names.predictors.values()):
        for n_steps in _CLIMBS:
            chain = make_chain(likelihood, chain.values(_climb(Target(likelihood, chain), n_steps)))
    return chain


def warm_up(
    likelihood: Likelihood, start: Values, rng: np.random.Generator, cores: int | None = None
) -> tuple[Target, np.ndarray]:
    """The target, and points of it from which chains can start."""
    target = Target(likelihood, settled_chain(likelihood, start))
    size = target.chain.size
    scout = run_nutpie(
        target.density, size, lambda own: own.uniform(-1, 1, size), **_SCOUT, cores=cores,
        seed=int(rng.integers(2**31)), progress_bar=False,
    )  # fmt: skip
    return rescale(target, scout["posterior"]["point"].to_numpy())


def rescale(target: Target, points: np.ndarray) -> tuple[Target, np.ndarray]:
    """The same posterior, scaled to these draws of it, and some of them in the new coordinates."""
    flat = points.reshape(-1, points.shape[-1])
    samples = target.chain.values(flat[:: -(-len(flat) // _MOST_SAMPLES)])
    chain = make_chain(target.likelihood, samples)
    return Target(target.likelihood, chain), chain.points(samples)


def _climb(target: Target, n_steps: int) -> np.ndarray:
    density = target.density()

    def loss(z: np.ndarray) -> tuple[float, np.ndarray]:
        value, gradient = density(z)
        return (-value, -gradient) if np.isfinite(value + gradient.sum()) else (1e300, z)

    start, options = np.zeros(target.chain.size), {"maxiter": n_steps}
    return np.asarray(minimize(loss, start, jac=True, method="L-BFGS-B", options=options).x[None])
