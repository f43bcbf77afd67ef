"""One set of checks for every kind of unknown. A new kind needs only a case that holds it."""

import importlib
import itertools
import pkgutil
from functools import cache

import numpy as np
import pytest
from numpy.testing import assert_allclose

from pymc_zerocens.model import unknowns
from pymc_zerocens.model.unknowns.base import Unknown
from pymc_zerocens.model.unknowns.scales import Scales
from pymc_zerocens.tape.program import Replay, record
from tests.model.cases import case, target_of

NAMES = "groups", "options", "factors", "wide"


@cache
def chain_of(name):
    return target_of(*case(name)).chain


def pieces(name, rng):
    """Each unknown, with a point of its own and the values of its parents."""
    chain = chain_of(name)
    z = rng.normal(size=chain.size)
    (values,) = chain.values(z[None])
    for unknown in chain.unknowns:
        yield unknown, z[chain.places[unknown.name]], [values[k] for k in unknown.parents]


def taped(unknown, function, x, parents):
    def flat(x, *arrays):
        return function(x, dict(zip(unknown.parents, arrays)))

    return record(flat, *map(np.shape, (x, *parents)))


def whole(unknown):
    """The value, the Jacobian, and the prior density of the vector."""

    def function(z, given):
        value, log_jacobian = unknown.constrain(z, given)
        return value, log_jacobian, unknown.log_prior(value, given) + log_jacobian

    return function


def test_the_cases_hold_every_kind():
    for module in pkgutil.iter_modules(unknowns.__path__):
        importlib.import_module(f"{unknowns.__name__}.{module.name}")
    found = {type(unknown) for name in NAMES for unknown in chain_of(name).unknowns}
    assert found == set(Unknown.__subclasses__())


@pytest.mark.parametrize("name", NAMES)
def test_gradients_match_finite_differences(rng, name):
    for unknown, *inputs in pieces(name, rng):
        program, inputs = taped(unknown, whole(unknown), *inputs), [inputs[0], *inputs[1]]
        seeds = [rng.normal(size=np.shape(x)) for x in program(*inputs)]
        for k, gradient in enumerate(Replay(program).pullback(*inputs, *seeds)):
            step = 1e-6 * rng.normal(size=gradient.shape) * inputs[k]
            ends = [program(*inputs[:k], inputs[k] + s, *inputs[k + 1 :]) for s in (step, -step)]
            change = sum(np.sum(seed * (a - b)) for seed, a, b in zip(seeds, *ends)) / 2
            assert np.sum(gradient * step) == pytest.approx(change, rel=1e-5, abs=1e-10), (
                unknown.name
            )


def turns(unknown, value):
    """The directions in which nothing changes: those that rotate the factors."""
    if "factor" not in unknown.dims:
        return []
    axes = itertools.combinations(np.eye(value.shape[1]), 2)
    return [(value @ (np.outer(a, b) - np.outer(b, a))).ravel() for a, b in axes]


@pytest.mark.parametrize("name", NAMES)
def test_jacobians_are_the_change_in_volume(rng, name):
    for unknown, z, parents in pieces(name, rng):
        program = taped(unknown, whole(unknown), z, parents)
        value, claimed, _ = program(z, *parents)
        steps = 1e-5 * np.eye(len(z))
        slopes = [program(z + e, *parents)[0] - program(z - e, *parents)[0] for e in steps]
        tangents = np.array([*(x.ravel() / 2e-5 for x in slopes), *turns(unknown, value)])
        volume = np.log(np.linalg.svd(tangents, compute_uv=False)).sum()
        assert claimed == pytest.approx(volume, abs=1e-5), unknown.name


@pytest.mark.parametrize("name", NAMES)
def test_the_change_of_variables_has_its_inverse(rng, name):
    chain = chain_of(name)
    points = rng.normal(size=(3, chain.size))
    assert_allclose(chain.points(chain.values(points)), points, atol=1e-7)


@pytest.mark.parametrize("name", NAMES)
def test_prior_draws_follow_the_prior_density(rng, name):
    """By Stein's identity, ``f′ + f · score`` has mean 0 under the density and under no other."""
    n = 1500
    for unknown, z, parents in pieces(name, rng):
        given = dict(zip(unknown.parents, parents))
        draws = [unknown.draw(rng, given) for _ in range(n)]
        inverse = taped(unknown, lambda x, at, u=unknown: [u.unconstrain(x, at)], draws[0], parents)
        (points,) = inverse.map(draws, *([x] * n for x in parents))
        replay = Replay(taped(unknown, whole(unknown), z, parents))
        scores = np.array([replay.pullback(point, *parents, 0, 0, 1)[0] for point in points])
        lower, middle, upper = np.quantile(points, [0.16, 0.5, 0.84], axis=0)
        t = (points - middle) / (upper - lower)
        bump = np.exp(-(t**2))
        for f, slope in (bump, -2 * t * bump), (t * bump, (1 - 2 * t**2) * bump):
            terms = slope / (upper - lower) + f * scores
            errors = terms.mean(axis=0) / terms.std(axis=0) * np.sqrt(n)
            assert np.abs(errors).max() < 4.5, unknown.name


@pytest.mark.parametrize("name", NAMES)
def test_a_scale_near_zero_leaves_every_value_finite(rng, name):
    """Stretching draws to the sandwich can take one there."""
    chain = chain_of(name)
    for unknown in chain.unknowns:
        if isinstance(unknown, Scales):
            points = rng.normal(size=(unknown.size, chain.size))
            points[:, chain.places[unknown.name]] -= 60 * np.eye(unknown.size)
            assert all(np.isfinite(x).all() for own in chain.values(points) for x in own.values())


def test_the_coefficients_do_not_follow_a_smooths_scale():
    """The rows fix the curve whatever that scale is, so following it would slow the chains."""
    chain = chain_of("options")
    (values,) = chain.values(np.zeros((1, chain.size)))
    coef = next(unknown for unknown in chain.unknowns if unknown.name == "coef")
    (name,) = (name for name in coef.stretch.scales if name.startswith("s("))
    assert_allclose(coef.stretch.sd(values | {name: 10 * values[name]}), coef.stretch.sd(values))
