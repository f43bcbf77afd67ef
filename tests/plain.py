"""Plain versions of what the package does quickly, and helpers for evaluating graphs."""

import json
from functools import cache
from pathlib import Path

import numpy as np
import pymc as pm
import pytensor
import pytensor.tensor as pt
from pytensor.compile.mode import Mode
from scipy import linalg, special, stats

import pymc_zerocens as zc

# Evaluates a graph without compiling it, which for a test is far quicker.
PLAIN = Mode("py", "fast_compile")


def reference(name):
    return json.loads((Path(__file__).parent / "reference" / f"{name}.json").read_text())


@cache
def _density(censoring):
    x, mu, cov, alpha = pt.dmatrix(), pt.dvector(), pt.dmatrix(), pt.dscalar()
    power = 1.0 if censoring == "paper" else alpha
    logp = pm.logp(zc.ZeroCensoredMvNormal.dist(mu, cov, alpha=power, censoring=censoring), x)
    gradients = pt.grad(logp.sum(), [mu, cov, alpha], disconnected_inputs="ignore")
    return [
        pytensor.function([x, mu, cov, alpha], outputs, mode=PLAIN, on_unused_input="ignore")
        for outputs in (logp, gradients)
    ]


def logp(x, mu, cov, alpha=1.0, censoring="facet"):
    """The distribution's own log-density, for each row."""
    return _density(censoring)[0](np.atleast_2d(x), mu, cov, alpha)


def gradients(x, mu, cov, alpha=1.0, censoring="facet"):
    return _density(censoring)[1](np.atleast_2d(x), mu, cov, alpha)


def draws(n, mu, cov, seed=0, **options):
    dist = zc.ZeroCensoredMvNormal.dist(mu, cov, size=n, **options)
    return pm.draw(dist, random_seed=seed, mode=PLAIN)


def random_cov(rng, d, scale=1.0):
    root = rng.normal(size=(d, 2 * d + 2))
    return scale * root @ root.T / root.shape[1]


def zero_sum_cov(scale, n_parts=4):
    """The covariance of independent parts, given that they sum to zero."""
    variance = np.broadcast_to(scale, n_parts) ** 2
    return np.diag(variance) - np.outer(variance, variance) / variance.sum()


def gram_schmidt(y):
    """The paper's rotation: orthonormal rows, of which the first points along y."""
    rows = [y / np.linalg.norm(y)]
    for vector in np.delete(np.eye(len(y)), np.argmax(np.abs(y)), axis=0):
        for row in rows:
            vector = vector - (vector @ row) * row
        rows.append(vector / np.linalg.norm(vector))
    return np.array(rows)


def _conditional(B, mu, cov):
    """The rotated mean and covariance, and the first coordinate's law when the others are 0."""
    m, S = B @ mu, B @ cov @ B.T
    slope = np.linalg.solve(S[1:, 1:], S[1:, 0])
    return m, S, m[0] - slope @ m[1:], np.sqrt(S[0, 0] - slope @ S[1:, 0])


def paper_logp(x, mu, cov):
    """One row's term in the published likelihood, as the paper writes it."""
    D = len(x)
    y = linalg.helmert(D) @ (D * x - 1)
    jacobian = (D - 0.5) * np.log(D)
    if x.all():
        return stats.multivariate_normal(mu, cov).logpdf(y) + jacobian
    m, S, mean, sd = _conditional(gram_schmidt(y), mu, cov)
    marginal = stats.multivariate_normal(m[1:], S[1:, 1:]).logpdf(np.zeros(D - 2))
    return marginal + stats.norm(mean, sd).logsf(np.linalg.norm(y)) + jacobian


def paper_em(x, tol=1e-8):
    """The published EM, with one rotation a row. The rotations are made once."""
    D = x.shape[1]
    y = (D * x - 1) @ linalg.helmert(D).T
    rotations = {i: gram_schmidt(y[i]) for i in np.flatnonzero((x == 0).any(axis=1))}
    mu, cov = y.mean(axis=0), np.cov(y.T, bias=True)
    while True:
        filled, extra = y.copy(), np.zeros_like(cov)
        for i, B in rotations.items():
            _, _, mean, sd = _conditional(B, mu, cov)
            a = (np.linalg.norm(y[i]) - mean) / sd
            hazard = np.exp(-0.5 * a**2 - special.log_ndtr(-a)) / np.sqrt(2 * np.pi)
            filled[i] = B[0] * (mean + sd * hazard)
            extra += np.outer(B[0], B[0]) * sd**2 * (1 + a * hazard - hazard**2)
        new = filled.mean(axis=0), np.cov(filled.T, bias=True) + extra / len(y)
        change = max(np.abs(new[0] - mu).max(), np.abs(new[1] - cov).max())
        mu, cov = new
        if change < tol:
            return mu, cov
