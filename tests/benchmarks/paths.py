"""Default NUTS with a path for each unit: the smallest ESS a CPU second."""

import time
import warnings
from functools import partial

import pymc_zerocens as zc
from tests.datasets import drifting_panel, load, quick_fit

SIMULATED = "x + (1 | unit) + ar(year, by=unit)"


def crops():
    table, parts = load("crops_us")
    table = table[(table["state"] != "Alaska") & table["year"].between(1990, 2008)]
    return table, parts, "scale(year) + (1 | state) + ar(year, by=state)"


def simulated(n_units):
    return *drifting_panel(n_units), SIMULATED


def job(name, arguments):
    """Two chains of the default length. The ESS is that of every row of the summary."""
    quick_fit(*simulated(6), draws=5, tune=5)  # this loads the kernels
    given, started = arguments(), time.process_time()
    with warnings.catch_warnings(action="ignore"):
        fit = zc.fit(*given, chains=2, draws=750, random_seed=1, progressbar=False)
    spent, summary, stats = time.process_time() - started, fit.summary(), fit.idata["sample_stats"]
    found = {"seconds": spent, "ess": summary["ess_bulk"].min(), "r_hat": summary["r_hat"].max()}
    found |= {"steps": stats["n_steps"].mean(), "divergences": stats["diverging"].sum()}
    return {name: {key: float(value) for key, value in found.items()}}


TABLES = {"paths_30": partial(simulated, 30), "paths_200": partial(simulated, 200)}
JOBS = {name: partial(job, name, x) for name, x in (TABLES | {"paths_crops": crops}).items()}


def run():
    yield "Table", "CPU seconds", "ESS", "ESS a CPU second", "Gradients a draw", "Divergences"
    for name, work in JOBS.items():
        seconds, ess, _, steps, divergences = work()[name].values()
        yield name, *(f"{x:.3g}" for x in (seconds, ess, ess / seconds, steps, divergences))
