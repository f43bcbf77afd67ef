"""Rows, directions and quadrature for the tests of densities."""

from dataclasses import replace

import numpy as np

from pymc_zerocens.censoring.forms import Full
from pymc_zerocens.censoring.latent import Latent
from pymc_zerocens.censoring.points import Points
from pymc_zerocens.censoring.rules.facet import FACET


def row_of(case):
    """A reference case's distribution, and its one point."""
    psi, spread = (np.array([case[k]], float) if case.get(k) else None for k in ("psi", "spread"))
    cov, alpha = Full(np.linalg.cholesky(case["cov"])), float(case["alpha"])
    latent = Latent(FACET, alpha, np.array([case["mu"]]), cov, psi, spread, case.get("nu"))
    return latent, Points.of(np.array([case["x"]]), alpha, FACET)


def moved(latent, name, step):
    if hasattr(latent, name):
        return replace(latent, **{name: getattr(latent, name) + step})
    return replace(latent, cov=replace(latent.cov, **{name: getattr(latent.cov, name) + step}))


def slopes(latent, points, rng):
    """For each input: its gradient in a random direction, and central differences there."""
    weights = rng.uniform(0.5, 2, len(points.y))
    for name, gradient in latent.call(points, weights).gradients.items():
        x = np.asarray(getattr(latent if hasattr(latent, name) else latent.cov, name))
        move = rng.normal(size=x.shape)
        move = x @ np.tril(move) if name == "chol" else move * (x * (1 - x) if name == "psi" else x)
        high, low = (moved(latent, name, h * move).logp(points) @ weights for h in (1e-5, -1e-5))
        yield np.sum(gradient * move), (high - low) / 2e-5


class Remembering:
    """Memory that keeps the sites from one call to the next, as a chain's does."""

    zeros, sites = staticmethod(np.zeros), None

    def kept(self, shape):
        self.sites = np.zeros(shape) if self.sites is None else self.sites
        return self.sites


def as_in_a_chain(latent, points, memory):
    nu = latent.nu and np.array([latent.nu])
    inputs = latent.mean, latent.psi, latent.spread, nu, np.ones(len(points.y))
    return latent.cov.call(points, *inputs, memory).run()


def face_rule(n_parts, n_nodes=40):
    """Gauss–Legendre points and weights for a simplex, by breaking a stick."""
    nodes, weights = np.polynomial.legendre.leggauss(n_nodes)
    # The substitution t → sin² tames the density's power-law growth at the edges.
    angle = (nodes + 1) * np.pi / 4
    nodes, weights = np.sin(angle) ** 2, weights * np.pi / 4 * np.sin(2 * angle)
    points, mass = np.ones((1, 1)), np.ones(1)
    for _ in range(n_parts - 1):
        left = points[:, -1:]
        pieces = (left * nodes).ravel(), (left * (1 - nodes)).ravel()
        points = np.column_stack([np.repeat(points[:, :-1], n_nodes, axis=0), *pieces])
        mass = (mass[:, None] * left * weights).ravel()
    return points, mass
