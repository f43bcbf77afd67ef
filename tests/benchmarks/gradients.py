"""The log-density and its gradient under numba: against pm.MvNormal, and with each option."""

import numpy as np
import pymc as pm
import pytensor.tensor as pt

import pymc_zerocens as zc
from tests.benchmarks.measure import seconds, show, simulate


def value_and_gradient(distribution, data, mu, chol, **options):
    """Options that are numbers become variables. An array is data."""
    with pm.Model() as model:
        mean, packed = pm.Flat("mu", shape=mu.shape), pm.Flat("packed", shape=45)
        free = {name: x for name, x in options.items() if np.ndim(x) == 0}
        options |= {name: pm.Flat(name, shape=10 if name == "psi" else ()) for name in free}
        root = pm.expand_packed_triangular(9, packed)
        distribution("x", mu=mean, chol=root, observed=data, **options)
    value = pm.pytensorf.rewrite_pregrad(model.logp())
    f = pm.compile(model.value_vars, [value, *pt.grad(value, model.value_vars)], mode="NUMBA")
    f.trust_input = True
    point = np.ascontiguousarray(mu), chol[np.tril_indices(9)]
    point += tuple(np.full(model[name].type.shape, x) for name, x in free.items())
    assert np.isfinite(f(*point)[0])
    return lambda: f(*point)


def tables():
    one_zero, three_zeros = simulate(10_000, 10, 0.5, "ray"), simulate(10_000, 10, 3)
    for name, (x, mu, chol) in (
        ("one zero in half the rows", one_zero),
        ("three zeros a row", three_zeros),
    ):
        yield f"{name}, shared mean", x, mu, chol
        yield f"{name}, a mean for each row", x, np.tile(mu, (len(x), 1)), chol


def run():
    for name, x, mu, chol in tables():
        plain = value_and_gradient(zc.ZeroCensoredMvNormal, x, mu, chol)
        normal = value_and_gradient(pm.MvNormal, zc.alpha_transform(x), mu, chol)
        ours, theirs = seconds(plain, normal)
        yield name, show(ours), show(theirs), f"{ours / theirs:.2f}×"
        for option, family, options in (
            ("a hurdle", zc.ZeroCensoredMvNormal, {"psi": 0.9}),
            ("Student tails", zc.ZeroCensoredMvStudentT, {"nu": 6.0}),
            ("unavailable zeros", zc.ZeroCensoredMvNormal, {"psi": 1.0 * (x > 0)}),
        ) * (mu.ndim == 2):
            ours, theirs = seconds(value_and_gradient(family, x, mu, chol, **options), plain)
            yield f"the same with {option}", show(ours), show(theirs), f"{ours / theirs:.2f}×"
