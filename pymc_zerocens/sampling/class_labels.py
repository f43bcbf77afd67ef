"""Giving each latent class the same label in every draw, with the largest first.

The posterior is the same under any permutation of the classes, so chains may disagree on labels, or
swap them. Each draw gets the permutation that is likeliest under independent normals for each
class's variables, and those normals are fitted to the permuted draws in turn.
"""

import numpy as np
import xarray as xr
from scipy.optimize import linear_sum_assignment

from pymc_zerocens.model.classes import SIZE
from pymc_zerocens.model.predictors import CLASS
from pymc_zerocens.model.specification import Specification

_MOST_ROUNDS = 10


def relabel(draws: xr.Dataset, spec: Specification) -> xr.Dataset:
    if not spec.mixture:
        return draws
    n_chains, n_draws, n_classes = draws[SIZE].shape
    sizes = draws[SIZE].to_numpy().reshape(-1, n_classes)
    names = [x.name for x in spec.mixture.variables() if x.diagnosed and x.name != SIZE]
    described = (draws[name].to_numpy().reshape(*sizes.shape, -1) for name in names)
    orders = _orders(np.dstack([np.log(sizes + 1e-300), *described]), n_draws)
    orders = orders[:, np.argsort(-np.take_along_axis(sizes, orders, 1).mean(axis=0))]
    picks = xr.Variable(("chain", "draw", CLASS), orders.reshape(n_chains, n_draws, n_classes))
    return draws.assign({
        name: x.variable.isel({CLASS: picks}).transpose(*x.dims)
        for name, x in draws.items()
        if CLASS in x.dims
    })  # fmt: skip


def _orders(x: np.ndarray, n_first: int) -> np.ndarray:
    """For ``x`` (draw, class, variable), the class that gets each label. The first draws lead."""
    orders, matched = np.tile(np.arange(x.shape[1]), (len(x), 1)), x[:n_first]
    for _ in range(_MOST_ROUNDS):
        mean, precision = matched.mean(axis=0), 1 / (matched.var(axis=0) + 1e-12)
        costs = x**2 @ precision.T - 2 * x @ (mean * precision).T
        before, orders = orders, np.array([linear_sum_assignment(cost.T)[1] for cost in costs])
        if (orders == before).all():
            break
        matched = np.take_along_axis(x, orders[..., None], 1)
    return orders
