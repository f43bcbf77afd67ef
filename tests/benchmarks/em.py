"""EM against the paper's rotations, against np.cov, and against plain EM."""

from unittest import mock

import numpy as np

import pymc_zerocens as zc
from pymc_zerocens.em.iteration import optimise
from tests.benchmarks.measure import peak_bytes, seconds, show, simulate
from tests.datasets import FOLDER, load
from tests.em.problems import problem_of
from tests.plain import paper_em

MOST_STEPS = 10_000


def e_steps(x, accelerate):
    problem = problem_of(x, "weak")
    with mock.patch.object(problem, "at", wraps=problem.at) as counted:
        converged = optimise(problem, 1e-8, MOST_STEPS, accelerate=accelerate).converged
    return counted.call_count, "" if converged else "over "


def run():
    x = simulate(10_000, 10, 0.5, "ray")[0]
    jobs = lambda: zc.fit_em(x, censoring="paper"), lambda: paper_em(x)
    # The two differ too much to take turns call by call, so this is the median of nine pairs.
    pairs = [[seconds(job, least=1)[0] for job in jobs] for _ in range(9)]
    ours, theirs = sorted(pairs, key=lambda pair: pair[1] / pair[0])[4]
    yield '"paper", 10,000 × 10', show(ours), show(theirs), f"{theirs / ours:.0f}× faster"

    x = simulate(1_000_000, 10, 0.5, "ray")[0]
    ours, theirs = seconds(lambda: zc.fit_em(x), lambda: np.cov(x, rowvar=False), least=5)
    yield "1,000,000 × 10", show(ours), show(theirs), f"{ours / theirs:.1f}×"
    extra = peak_bytes(lambda: zc.fit_em(x))
    yield "its extra memory", f"{extra / 1e6:.0f} MB", "80 MB", f"{extra / x.nbytes:.1f}×"

    for name in ("glass", "uk_election_2024") if FOLDER else ():
        table, parts = load(name)
        (ours, _), (plain, over) = (
            e_steps(table[parts].to_numpy(float), on) for on in (True, False)
        )
        yield f"E-steps, {name}", str(ours), f"{over}{plain:,}", f"{over}{plain / ours:.0f}× fewer"
