"""Timing, memory and simulated data for the benchmarks."""

import time
import tracemalloc

import numpy as np
from scipy.optimize import brentq

import pymc_zerocens as zc
from tests.plain import random_cov


def seconds(*jobs, budget=2.0, least=3):
    """Each job's best time. Jobs take turns, so that a busy moment hits all alike."""
    best, started, rounds = [np.inf] * len(jobs), time.perf_counter(), 0
    while rounds < least or time.perf_counter() - started < budget:
        for k, job in enumerate(jobs):
            start = time.perf_counter()
            job()
            best[k] = min(best[k], time.perf_counter() - start)
        rounds += 1
    return best


def peak_bytes(job):
    tracemalloc.start()
    job()
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    return peak


def show(time):
    return f"{time:.3g} s" if time >= 1 else f"{1000 * time:.3g} ms"


def simulate(n, n_parts, zeros_a_row, censoring="facet"):
    """Compositions with this mean number of zeros, and their mean and Cholesky factor."""
    rng, d = np.random.default_rng(0), n_parts - 1
    mu, chol = 0.1 * rng.normal(size=d), np.linalg.cholesky(random_cov(rng, d))
    noise = rng.normal(size=(max(n, 4000), d)) @ chol.T

    def excess(scale):
        return np.sum(zc.censor(mu + scale * noise[:4000], censoring) == 0) / 4000 - zeros_a_row

    scale = brentq(excess, 0.01, 100, xtol=1e-4)
    return zc.censor(mu + scale * noise[:n], censoring), mu, scale * chol
