"""Work that every released commit can do, by the public interface alone. It prints its times."""

import inspect
import json
import os
import sys
import time
from functools import partial
from pathlib import Path

import arviz as az
import pandas as pd

import pymc_zerocens as zc
from tests.benchmarks import gradients, mixing, startup
from tests.benchmarks.measure import seconds, simulate
from tests.cases import arguments
from tests.datasets import HOUSEHOLD_PARTS, households, quick_fit

HIERARCHICAL = """
import pymc as pm, pymc_zerocens as zc
with zc.build_model(df, parts, "log(totexpend) + (1 | age)"):
    pm.sample(200, tune=200, nuts_sampler="nutpie", **options)
"""
FITS = "time", "time_regions", "budget", "glass_types", "England", "Northern Ireland", "Scotland"
FITS += "Wales", "castles", "cod", "survey", "diaries", "half_zeros"


def timed(jobs):
    return {name: {"seconds": seconds(job, budget=1)[0]} for name, job in jobs.items()}


def gradient():
    family = zc.ZeroCensoredMvNormal
    return timed({k: gradients.value_and_gradient(family, *own) for k, *own in gradients.tables()})


def em():
    few, many = (simulate(n, 10, 0.5, "ray")[0] for n in (10_000, 1_000_000))
    jobs = {'EM, "paper"': lambda: zc.fit_em(few, censoring="paper")}
    return timed(jobs | {"EM, a million rows": lambda: zc.fit_em(many)})


def answers():
    x = simulate(3000, 10, 4)[0]
    table = pd.DataFrame(x).assign(z=range(len(x)))
    fit, long = (quick_fit(table, range(10), "z", alpha=1, draws=n) for n in (25, 500))
    jobs = {"predict": partial(fit.predict, draws=2, n_points=128)}
    jobs |= {"check": partial(long.check_zeros, draws=None)}  # 1,000 replicates, as by default
    jobs |= {"effects": partial(fit.effects, "z"), "LOO": fit.loo}
    return timed({name: partial(job, progressbar=False) for name, job in jobs.items()})


def process():
    names = "whole process, empty caches", "whole process, second run"
    return {k: {"seconds": own} for k, own in zip(names, startup.in_processes(startup.OURS, 2))}


def build_model():
    return {"build_model, empty caches": {"seconds": startup.in_processes(HIERARCHICAL, 1)[0]}}


def fit(name, **sampler):
    """Two chains keep two cores as busy as four do, in half the time."""
    for formula in "1", "(1 | region)":  # these load the kernels
        quick_fit(households(60), HOUSEHOLD_PARTS, formula, draws=10, tune=10)
    (positional, options), start = arguments(name), time.perf_counter()
    sampler = {"chains": 2, "cores": 2, "random_seed": 0, "progressbar": False} | sampler
    idata = zc.fit(*positional, **options | sampler).idata
    elapsed, posterior = time.perf_counter() - start, idata["posterior"]
    names = [k for k in posterior.data_vars if k in ("coef", "sd") or "|" in k]
    ess, r_hat = az.ess(idata, var_names=names), az.rhat(idata, var_names=names)
    worst = {"ess": min(float(ess[k].min()) for k in names)}
    worst["r_hat"] = max(float(r_hat[k].max()) for k in names)
    return {name: {"seconds": elapsed} | worst}


def quickest():
    """Whole calls by the Laplace approximation or, in a release that lacks it, by the default.

    The default's fits stay in the folder that ZEROCENS_FITS names, for the study of accuracy.
    """
    has_it, found = "method" in inspect.signature(zc.fit).parameters, {}
    for options in {}, {"hurdle": "1"}, {"rank": 1}:  # these load the kernels
        small = quick_fit(households(60), HOUSEHOLD_PARTS, draws=10, tune=10, **options)
        small.predict(draws=1, progressbar=False)
    for name in "time_use", "time_use_hurdle", "recreation", "crops", "kelp":
        positional, options = arguments(name)
        options |= {"method": "laplace"} if has_it else {}
        start, cpu = time.perf_counter(), time.process_time()
        fit = zc.fit(*positional, **options, random_seed=0, progressbar=False)
        found[name] = {"seconds": time.perf_counter() - start, "cpu": time.process_time() - cpu}
        if not has_it and (folder := os.environ.get("ZEROCENS_FITS")):
            fit.save(Path(folder, f"{name}.nc"))
    return found


JOBS = {job.__name__: job for job in (gradient, em, answers, process, build_model)}
JOBS |= {name: partial(fit, name) for name in FITS}
JOBS["time_use"] = partial(fit, "time_use", draws=500)
JOBS |= {name: partial(fit, name) for name in ("crops", "spending_spread", "tuna")}
JOBS["laplace"] = quickest
JOBS |= mixing.JOBS

if __name__ == "__main__":
    print(json.dumps(JOBS[sys.argv[1]]()))
