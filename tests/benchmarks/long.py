"""A fit, an effect and the zero check on long tables, each length in a process of its own."""

import json
import resource
import subprocess
import sys
import time

import numpy as np

import pymc_zerocens as zc
from pymc_zerocens.model.likelihood import Likelihood
from pymc_zerocens.regression.steps import restart
from pymc_zerocens.sampling.laplace.mode import first_target
from tests.benchmarks.measure import show
from tests.cases import TIME_USE
from tests.datasets import long_diaries

ROWS, STEPS = (200_000, 2_000_000), ("fit", "effect", "check")
QUIET = {"progressbar": False}


def steps(table, parts, **sampler):
    """Each step runs when the next is asked for. The first gives the fit."""
    fit = zc.fit(
        table, parts, TIME_USE, method="laplace", cores=1, random_seed=0, **sampler | QUIET
    )
    yield fit
    yield fit.effects("age", **QUIET)
    yield fit.check_zeros(random_seed=0, **QUIET)


def peak_so_far():
    return resource.getrusage(resource.RUSAGE_SELF).ru_maxrss * 1024


def gradient_seconds(spec):
    """As NUTS meets it: on all rows, each point a short step from the last."""
    target = first_target(Likelihood.of(spec), restart(spec))
    density, times = target.density(), []
    for point in np.random.default_rng(0).normal(0, 0.3, (8, target.composed.size)).cumsum(axis=0):
        start = time.process_time()
        density(point)
        times.append(time.process_time() - start)
    return float(np.median(times[1:]))


def measure(n_rows):
    """Seconds of CPU, and the process's peak memory after each step."""
    list(steps(*long_diaries(600), alpha=0.5, draws=10))  # compiles, and imports
    found, work, results = {}, steps(*long_diaries(n_rows)), []
    for name in STEPS:
        start = time.process_time()
        results.append(next(work))
        found[name] = time.process_time() - start, peak_so_far()
    return found | {"gradient": gradient_seconds(results[0]._spec)}


def run():
    yield "Rows", *STEPS, "One full gradient", "All, in gradients"
    for n_rows in ROWS:
        found = json.loads(subprocess.check_output([sys.executable, "-m", __name__, str(n_rows)]))
        cells = [f"{show(seconds)}, {peak / 1e9:.2f} GB" for seconds, peak in map(found.get, STEPS)]
        total = sum(found[name][0] for name in STEPS) / found["gradient"]
        yield f"{n_rows:,}", *cells, show(found["gradient"]), f"{total:.0f}"


if __name__ == "__main__":
    print(json.dumps(measure(int(sys.argv[1]))))
