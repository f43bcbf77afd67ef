"""Default NUTS where it is slow, with paths, classes or a hurdle: the smallest ESS a CPU second."""

import time
import warnings
from functools import partial

import numpy as np
import pandas as pd

import pymc_zerocens as zc
from tests.cases import arguments
from tests.datasets import drifting_panel, load, quick_fit

SIMULATED = "x + (1 | unit) + ar(year, by=unit)"
CLASSES = {"hurdle": "1", "classes": 5}


def crops():
    table, parts = load("crops_us")
    table = table[(table["state"] != "Alaska") & table["year"].between(1990, 2008)]
    return (table, parts, "scale(year) + (1 | state) + ar(year, by=state)"), {}


def panel(n_units):
    return (*drifting_panel(n_units), SIMULATED), {}


def diaries(n=1000, n_parts=10):
    """Five simulated kinds of day that overlap. The times are gamma, so the model is not ours."""
    rng = np.random.default_rng(0)
    kind = rng.choice(5, n, p=[0.35, 0.25, 0.2, 0.12, 0.08])
    logs = np.linspace(1.5, -1, n_parts) + rng.normal(0, 0.6, (5, n_parts))
    odds = np.linspace(2, -2, n_parts) + rng.normal(0, 1.2, (5, n_parts))
    is_done = rng.logistic(odds[kind]) > 0
    is_done[:, 0] = True
    table = pd.DataFrame(zc.closure(rng.gamma(3, np.exp(logs[kind])) * is_done))
    return (table, list(table), "1"), CLASSES


def time_use():
    return (*load("time_use_us"), "1"), CLASSES


def job(name, make):
    """Two chains of 750 draws. The ESS is that of every row of the summary."""
    (table, *more), options = make()
    with warnings.catch_warnings(action="ignore"):
        quick_fit(table[:600], *more, **options, draws=5, tune=5)  # this loads the kernels
        started = time.process_time()
        fit = zc.fit(table, *more, **options, chains=2, draws=750, random_seed=1, progressbar=False)
    spent, summary, stats = time.process_time() - started, fit.summary(), fit.idata["sample_stats"]
    found = {"seconds": spent, "ess": summary["ess_bulk"].min(), "r_hat": summary["r_hat"].max()}
    found |= {"steps": stats["n_steps"].mean(), "divergences": stats["diverging"].sum()}
    return {name: {key: float(value) for key, value in found.items()}}


TABLES = {"paths_30": partial(panel, 30), "paths_200": partial(panel, 200), "paths_crops": crops}
TABLES |= {"classes_diaries": diaries, "classes_time_use": time_use}
TABLES |= {"hurdle_recreation": partial(arguments, "recreation_hurdle")}
JOBS = {name: partial(job, name, make) for name, make in TABLES.items()}


def run():
    yield "Table", "CPU seconds", "ESS", "ESS a CPU second", "Gradients a draw", "Divergences"
    for name, work in JOBS.items():
        seconds, ess, _, steps, divergences = work()[name].values()
        yield name, *(f"{x:.3g}" for x in (seconds, ess, ess / seconds, steps, divergences))
