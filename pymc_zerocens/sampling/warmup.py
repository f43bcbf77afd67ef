"""Fitting the change of variables to the posterior, before the chains start."""

import numpy as np

from pymc_zerocens.model.likelihood import Likelihood
from pymc_zerocens.model.link import Values
from pymc_zerocens.model.scaling.assembly import make_chain
from pymc_zerocens.sampling.target import Target


def warm_up(
    likelihood: Likelihood, start: Values, rng: np.random.Generator
) -> tuple[Target, np.ndarray]:
    """The target, and points of it from which chains can start."""
    target = Target(likelihood, make_chain(likelihood, [start]))
    return target, rng.uniform(-1, 1, (64, target.chain.size))
