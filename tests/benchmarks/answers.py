"""CPU seconds of the default answers, beside another commit's for the same draws.

Run ``python -m tests.benchmarks.answers COMMIT [CASE ...]``. That commit fits and saves each case.
"""

import json
import os
import subprocess
import sys
import tempfile
import time
import warnings
from pathlib import Path

import numpy as np

import pymc_zerocens as zc
from tests.cases import arguments

ROOT = Path(__file__).parents[2]
# The case, its predictor, and a formula in place of its own.
CASES = {
    "budget": ("totexp", None),
    "spending_spread": ("total", None),
    "time_use": ("age", None),
    "crops": ("year", "s(year) + (1 + scale(year) | state)"),
    "kelp": ("percent_rocky", None),
    "glass_types": ("type", None),
}
# An answer, and its keywords. By default a long table's prediction is thinned.
ANSWERS = {name: (name, {}) for name in ("effects", "plot_effect", "predict")}
ANSWERS["predict, all draws"] = "predict", {"draws": None}


def timed(job, *positional, **options):
    """Its CPU seconds, and whether it warned of numerical error."""
    with warnings.catch_warnings(record=True, action="always") as caught:
        start = time.process_time()
        job(*positional, progressbar=False, **options)
        seconds = time.process_time() - start
    return seconds, any("Numerical" in str(said.message) for said in caught)


def measure(name, folder):
    (term, formula), path, found = CASES[name], Path(folder, f"{name}.nc"), {}
    if not path.exists():
        (table, parts, usual), options = arguments(name)
        options |= {"method": "laplace", "cores": 1, "random_seed": 0}
        zc.fit(table, parts, formula or usual, **options, progressbar=False).save(path)
    fit = zc.load(path)
    fit.plot_effect(term, draws=1), fit.predict(draws=1)  # these load the kernels and matplotlib
    for label, (answer, keywords) in ANSWERS.items():
        found[label] = timed(getattr(fit, answer), *[term] * (answer != "predict"), **keywords)
    return found


def run(commit, *names):
    from tests.benchmarks.versions import install

    yield "Case", *(f"{x}: {commit}, checkout" for x in ANSWERS)
    gains = []
    with tempfile.TemporaryDirectory() as folder:
        install(commit, Path(folder))
        for name in names or CASES:
            theirs, ours = (_in_process(name, folder, package) for package in (folder, ROOT))
            gains.append([theirs[x][0] / ours[x][0] for x in ANSWERS])
            cells = (f"{_show(*theirs[x])}, {_show(*ours[x])}" for x in ANSWERS)
            yield name, *cells
    yield "Times as quick", *(f"{x:.1f}" for x in np.exp(np.log(gains).mean(axis=0)))


def _show(seconds, warned):
    return f"{seconds:.2f}" + " (warns)" * warned


def _in_process(name, folder, package):
    """Python imports first from the folder that it starts in, which is the package's."""
    env = os.environ | {"PYTHONPATH": str(ROOT), "OMP_NUM_THREADS": "1"}
    code = f"from tests.benchmarks.answers import *; print(json.dumps(measure{name, folder}))"
    output = subprocess.check_output([sys.executable, "-Wignore", "-c", code], cwd=package, env=env)
    return json.loads(output.splitlines()[-1])


if __name__ == "__main__":
    for row in run(*sys.argv[1:]):
        print("|", " | ".join(row), "|", flush=True)
