"""Effective draws a second on the time budgets, against a hand-written LKJ model."""

import time

import arviz as az
import numpy as np
import pymc as pm

import pymc_zerocens as zc
from tests.datasets import FOLDER, load


def by_hand(x, alpha, seed):
    with pm.Model():
        mu = pm.Normal("mu", 0, 3, shape=9)
        chol = pm.LKJCholeskyCov("chol", n=9, eta=2, sd_dist=pm.Exponential.dist(1))[0]
        zc.ZeroCensoredMvNormal("x", mu, chol=chol, alpha=alpha, observed=x)
        options = {"progressbar": False, "compute_convergence_checks": False}
        return pm.sample(1500, chains=4, nuts_sampler="nutpie", random_seed=seed, **options)


def rate(job, names):
    start = time.perf_counter()
    idata = job()
    elapsed, ess = time.perf_counter() - start, az.ess(idata, var_names=names)
    return min(float(ess[name].min()) for name in names), elapsed, idata


def run():
    if not FOLDER:
        return
    table, parts = load("time_budget")
    rates = []
    for seed in range(3):  # the first round fills the caches
        options = {"random_seed": seed, "progressbar": False}
        ours = rate(lambda o=options: zc.fit(table, parts, alpha=1, **o).idata, ["coef", "chol"])
        theirs = rate(lambda s=seed: by_hand(zc.closure(table[parts]), 1, s), ["mu", "chol"])
        sampling = theirs[2]["posterior"].attrs["sampling_time"]
        rates.append([ours[0] / ours[1], theirs[0] / theirs[1], theirs[0] / sampling])
    ours, *baselines = np.mean(rates[1:], axis=0)
    for name, theirs in zip(("whole call", "baseline's sampling time alone"), baselines):
        yield (
            f"smallest ESS a second, {name}",
            f"{ours:.0f}",
            f"{theirs:.0f}",
            f"{ours / theirs:.1f}×",
        )
