"""Counts: a gradient against that of exact shares, growth, and NUTS against plain PyMC."""

import itertools
import time

import arviz as az
import numpy as np
import pandas as pd
import pymc as pm

import pymc_zerocens as zc
from pymc_zerocens.model.likelihood import Likelihood
from pymc_zerocens.sampling.laplace.mode import first_target
from tests.benchmarks.measure import seconds, show
from tests.cells.tables import real, true_shares
from tests.model.cases import prepare
from tests.studies.real_fits import diagnose


def gradients(table, parts, formula, **options):
    """Each call is a leapfrog step of a usual length further, so the sites start as under NUTS."""
    rng = np.random.default_rng(0)
    spec, start = prepare(formula, table, parts, alpha=0.2, **options)
    target = first_target(Likelihood.of(spec), start)
    ends = rng.standard_normal((2, target.composed.size))
    angles = np.linspace(0, 2 * np.pi, 30, endpoint=False)
    density, path = target.density(), np.column_stack([np.cos(angles), np.sin(angles)]) @ ends
    points = itertools.cycle(path + target.composed.points([start])[0])
    return lambda: [density(next(points)) for _ in range(10)]


def simulated(n_rows, n_parts, total):
    rng = np.random.default_rng(0)
    shares = true_shares(rng, n_rows, np.full(n_parts, 1 / n_parts), 0.4 / n_parts, 0.2)
    table = pd.DataFrame(rng.multinomial(total * n_parts, shares))
    return gradients(table, list(table), "1", counts=True, rank=3)


def logistic_normal(counts):
    """Smallest ESS a CPU second, without compiling. The rows' latent values are non-centred."""
    import nutpie

    n, d = len(counts), counts.shape[1] - 1
    with pm.Model() as model:
        chol, *_ = pm.LKJCholeskyCov("chol", n=d, eta=2, sd_dist=pm.HalfNormal.dist(3))
        latent = pm.Normal("mu", 0, 5, shape=d) + pm.Normal("z", shape=(n, d)) @ chol.T
        shares = pm.math.softmax(latent @ zc.helmert(d + 1), axis=1)
        pm.Multinomial("counts", counts.sum(axis=1), shares, observed=counts)
    compiled, started = nutpie.compile_pymc_model(model), time.process_time()
    found = nutpie.sample(compiled, chains=2, cores=1, draws=500, seed=0, progress_bar=False)
    spent = time.process_time() - started
    ess = az.ess(found, var_names=["mu", "chol_stds"])
    return min(float(ess[name].min()) for name in ("mu", "chol_stds")) / spent


def run():
    table, parts, formula, options = real("gut_twins")
    jobs = (gradients(table, parts, formula, counts=kind, **options) for kind in (True, False))
    ours, exact = seconds(*jobs)
    yield "A gradient on gut_twins", show(ours / 10), show(exact / 10), f"{ours / exact:.1f}×"

    small = simulated(200, 20, 10)
    for name, sizes in (
        ("rows", (2000, 20, 10)),
        ("parts", (200, 200, 10)),
        ("totals", (200, 20, 100)),
    ):
        ours, base = seconds(simulated(*sizes), small, budget=1)
        yield f"Ten times the {name}", show(ours / 10), show(base / 10), f"{ours / base:.1f}×"

    table, parts, *_ = real("spiders")
    started = time.process_time()
    fit = zc.fit(table, parts, cores=1, random_seed=0, progressbar=False)
    ours = diagnose(fit)[1] / (time.process_time() - started)
    theirs = logistic_normal(table[parts].to_numpy())
    yield (
        "Smallest ESS a second on spiders",
        f"{ours:.1f}",
        f"{theirs:.1f}",
        f"{ours / theirs:.1f}×",
    )
