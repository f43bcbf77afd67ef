"""One set of checks for every prior and transform. A new kind needs only a case that holds it."""

import itertools
from functools import cache
from typing import NamedTuple
from unittest import mock

import numpy as np
import pytest
from numpy.testing import assert_allclose

from pymc_zerocens.model.composed import ComposedTransform
from pymc_zerocens.model.priors.families import Prior
from pymc_zerocens.model.transforms import Transform
from pymc_zerocens.model.variables import Free
from pymc_zerocens.reparameterisation.covariance.factors import Loadings
from pymc_zerocens.tape.program import Replay, record
from tests.model.cases import case, target_of

CASES = "groups", "options", "factors", "wide", "correlated", "classes"
CASES += "paths", "factor paths"
NAMES = *CASES, "plain options", "plain factors"


@cache
def composed_of(name):
    spec, start = case(name.removeprefix("plain "))
    if name.startswith("plain "):
        return ComposedTransform.of(spec.free, start, {})
    with mock.patch("pymc_zerocens.reparameterisation.pooled.effects._FEWEST_FOR_SITES", 0):
        return target_of(spec, start).composed


class Piece(NamedTuple):
    variable: Free
    transform: Transform

    @property
    def name(self):
        return self.variable.name

    @property
    def parents(self):
        return list(dict.fromkeys([*self.variable.prior.parents, *self.transform.parents]))


def pieces(name, rng):
    """Each variable, with a point of its own and the values of its parents."""
    composed = composed_of(name)
    z = rng.normal(size=composed.size) * (0.1 if name.startswith("plain") else 1)
    (values,) = composed.values(z[None])
    for key, transform in composed.transforms.items():
        piece = Piece(composed.variables[key], transform)
        yield piece, z[composed.places[key]], [values[k] for k in piece.parents]


def taped(piece, function, x, parents):
    def flat(x, *arrays):
        return function(x, dict(zip(piece.parents, arrays)))

    return record(flat, *map(np.shape, (x, *parents)))


def whole(piece):
    """The value, the Jacobian, and the prior density of the vector."""

    def function(z, given):
        value, log_jacobian = piece.transform.constrain(z, given)
        return value, log_jacobian, piece.variable.prior.log_density(value, given) + log_jacobian

    return function


def kinds(base):
    return {kind for own in base.__subclasses__() for kind in (own, *kinds(own))}


def test_the_cases_hold_every_kind():
    transforms = [own for name in NAMES for own in composed_of(name).transforms.values()]
    transforms += [own.inner for own in transforms if hasattr(own, "inner")]
    assert set(map(type, transforms)) == kinds(Transform)
    priors = {type(own.prior) for name in NAMES for own in composed_of(name).variables.values()}
    assert priors == kinds(Prior)
    edges = [own.levels.separation for own in transforms if hasattr(own, "levels")]
    found = {(type(own).__name__, bool(own.sites)) for own in edges if own}
    assert found >= {("Separation", True), ("UnitSeparation", False)}


@pytest.mark.parametrize("name", NAMES)
def test_gradients_match_finite_differences(rng, name):
    for piece, *inputs in pieces(name, rng):
        program, inputs = taped(piece, whole(piece), *inputs), [inputs[0], *inputs[1]]
        seeds = [rng.normal(size=np.shape(x)) for x in program(*inputs)]
        for k, gradient in enumerate(Replay(program).pullback(*inputs, *seeds)):
            step = 1e-6 * rng.normal(size=gradient.shape) * inputs[k]
            ends = [program(*inputs[:k], inputs[k] + s, *inputs[k + 1 :]) for s in (step, -step)]
            change = sum(np.sum(seed * (a - b)) for seed, a, b in zip(seeds, *ends)) / 2
            assert np.sum(gradient * step) == pytest.approx(change, rel=1e-5, abs=1e-10), piece.name


def turns(piece, value):
    """The directions in which nothing changes: those that rotate the factors."""
    if not isinstance(piece.transform, Loadings):
        return []
    axes = itertools.combinations(np.eye(value.shape[1]), 2)
    return [(value @ (np.outer(a, b) - np.outer(b, a))).ravel() for a, b in axes]


@pytest.mark.parametrize("name", NAMES)
def test_jacobians_are_the_change_in_volume(rng, name):
    for piece, z, parents in pieces(name, rng):
        program = taped(piece, whole(piece), z, parents)
        value, claimed, _ = program(z, *parents)
        steps = 1e-5 * np.eye(len(z))
        slopes = [program(z + e, *parents)[0] - program(z - e, *parents)[0] for e in steps]
        tangents = np.array([*(x.ravel() / 2e-5 for x in slopes), *turns(piece, value)])
        volume = np.log(np.linalg.svd(tangents, compute_uv=False)).sum()
        assert claimed == pytest.approx(volume, abs=1e-5), piece.name


@pytest.mark.parametrize("name", NAMES)
def test_the_change_of_variables_has_its_inverse(rng, name):
    composed = composed_of(name)
    points = rng.normal(size=(3, composed.size))
    assert_allclose(composed.points(composed.values(points)), points, atol=1e-7)


@pytest.mark.slow
@pytest.mark.parametrize("name", NAMES)
def test_prior_draws_follow_the_prior_density(rng, name):
    """By Stein's identity, ``f′ + f · score`` has mean 0 under the density and under no other."""
    n = 1500
    for piece, z, parents in pieces(name, rng):
        given = dict(zip(piece.parents, parents))
        draws = [piece.variable.prior.draw(rng, given) for _ in range(n)]
        inverse = taped(
            piece, lambda x, at, u=piece.transform: [u.unconstrain(x, at)], draws[0], parents
        )
        (points,) = inverse.map(draws, *([x] * n for x in parents))
        replay = Replay(taped(piece, whole(piece), z, parents))
        scores = np.array([replay.pullback(point, *parents, 0, 0, 1)[0] for point in points])
        lower, middle, upper = np.quantile(points, [0.16, 0.5, 0.84], axis=0)
        t = (points - middle) / (upper - lower)
        bump = np.exp(-(t**2))
        for f, slope in (bump, -2 * t * bump), (t * bump, (1 - 2 * t**2) * bump):
            terms = slope / (upper - lower) + f * scores
            errors = terms.mean(axis=0) / terms.std(axis=0) * np.sqrt(n)
            assert np.abs(errors).max() < 4.5, piece.name


@pytest.mark.parametrize("name", CASES)
def test_a_scale_near_zero_leaves_every_value_finite(rng, name):
    """Stretching draws to the sandwich can take one there."""
    composed = composed_of(name)
    for key, transform in composed.transforms.items():
        if key.endswith("_scale"):
            points = rng.normal(size=(transform.size, composed.size))
            points[:, composed.places[key]] -= 60 * np.eye(transform.size)
            assert all(
                np.isfinite(x).all() for own in composed.values(points) for x in own.values()
            )
