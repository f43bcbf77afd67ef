"""Elapsed time of whole Laplace fits on two cores, beside their CPU time on one."""

import time
import warnings

import pymc_zerocens as zc
from tests.benchmarks.features import FEATURES, PARTS, SEEDED, simulate
from tests.benchmarks.measure import show
from tests.cases import arguments


def cases():
    for feature in "groups", "path", "classes", "counts":
        more, options = FEATURES[feature]
        yield feature, ((simulate(feature, 3000), PARTS, "x + f " + more), options)
    for name in "time_use", "crops":
        yield name, arguments(name)


def run():
    warnings.simplefilter("ignore")
    yield "Case", "CPU on one core", "Elapsed on two", "Ratio"
    for name, ((table, *more), options) in cases():
        options = options | SEEDED | {"method": "laplace"}
        zc.fit(table, *more, **options | {"alpha": 0.5, "draws": 10})  # this loads the kernels
        times = []
        for cores, clock in (1, time.process_time), (2, time.perf_counter):
            start = clock()
            zc.fit(table, *more, **options, cores=cores)
            times.append(clock() - start)
        yield name, *map(show, times), f"{times[1] / times[0]:.2f}"
