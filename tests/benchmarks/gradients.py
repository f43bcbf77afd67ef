"""The log-density and its gradient against pm.MvNormal, both under numba."""

import numpy as np
import pymc as pm
import pytensor.tensor as pt

import pymc_zerocens as zc
from tests.benchmarks.measure import seconds, show, simulate


def value_and_gradient(distribution, data, mu, chol):
    with pm.Model() as model:
        mean, packed = pm.Flat("mu", shape=mu.shape), pm.Flat("packed", shape=45)
        distribution("x", mu=mean, chol=pm.expand_packed_triangular(9, packed), observed=data)
    value = pm.pytensorf.rewrite_pregrad(model.logp())
    f = pm.compile(model.value_vars, [value, *pt.grad(value, model.value_vars)], mode="NUMBA")
    f.trust_input = True
    point = np.ascontiguousarray(mu), chol[np.tril_indices(9)]
    assert np.isfinite(f(*point)[0])
    return lambda: f(*point)


def run():
    one_zero, three_zeros = simulate(10_000, 10, 0.5, "ray"), simulate(10_000, 10, 3)
    for name, (x, mu, chol), by_row in (
        ("one zero in half the rows, shared mean", one_zero, False),
        ("the same, a mean for each row", one_zero, True),
        ("three zeros a row, shared mean", three_zeros, False),
        ("the same, a mean for each row", three_zeros, True),
    ):
        mu = np.tile(mu, (len(x), 1)) if by_row else mu
        ours, theirs = seconds(
            value_and_gradient(zc.ZeroCensoredMvNormal, x, mu, chol),
            value_and_gradient(pm.MvNormal, zc.alpha_transform(x), mu, chol),
        )
        yield name, show(ours), show(theirs), f"{ours / theirs:.2f}×"
