"""The coverage of 90% intervals for simulated curves and maps that outgrow the default basis."""

from functools import partial

import numpy as np

from tests.formula.shapes import coverage, cycles, two_areas

SHAPES = {
    "8 cycles": ("s(x)", partial(cycles, 8)),
    "15 cycles": ("s(x)", partial(cycles, 15)),
    "Two areas": ("s(x, y)", two_areas),
}


def run(*names, n_replicates=12):
    yield "Truth", "Coverage", "Its standard error"
    for name in names or SHAPES:
        formula, simulate = SHAPES[name]
        tables = (simulate(np.random.default_rng(seed)) for seed in range(n_replicates))
        found = [coverage(formula, *drawn) for drawn in tables]
        yield name, f"{np.mean(found):.0%}", f"{np.std(found, ddof=1) / len(found) ** 0.5:.1%}"
