"""Counts: a gradient against that of exact shares, growth, and fits against plain PyMC.

The comparison with pyPLNmodels is left out unless that is installed.
"""

import importlib.util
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
from tests.cells.tables import laplace, real, true_shares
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


def full_logistic_normal(table, parts):
    """The rows' latent values are non-centred."""
    counts = table[parts].to_numpy()
    n, d = len(counts), len(parts) - 1
    with pm.Model() as model:
        chol, _, sd = pm.LKJCholeskyCov("chol", n=d, eta=2, sd_dist=pm.HalfNormal.dist(3))
        latent = pm.Normal("coef", 0, 5, shape=d) + pm.Normal("z", shape=(n, d)) @ chol.T
        shares = pm.math.softmax(latent @ zc.helmert(d + 1), axis=1)
        pm.Multinomial("counts", counts.sum(axis=1), shares, observed=counts)
        pm.Deterministic("sd", sd)
    return model


def low_rank_logistic_normal(table, parts):
    """Poisson counts with a free level for each row are multinomial, and have no softmax's ridge.

    A cell's log-rate is centred as far as its count fixes it (Papaspiliopoulos and others, 2007).
    """
    counts, X = table[parts].to_numpy(), pd.get_dummies(table["build"]).to_numpy(float)
    (n, D), centring = counts.shape, counts / (counts + 1)
    with pm.Model() as model:
        coef = pm.ZeroSumNormal("coef", 3, shape=(X.shape[1], D))
        loadings, own = pm.Normal("loadings", shape=(3, D)), pm.HalfNormal("own", 2, shape=D)
        mean = pm.Flat("level", shape=(n, 1)) + X @ coef + pm.Normal("f", shape=(n, 3)) @ loadings
        z = pm.Normal("z", centring * mean, pm.math.exp(centring * pm.math.log(own)), shape=(n, D))
        logs = mean + pm.math.exp((1 - centring) * pm.math.log(own)) * (z - centring * mean)
        pm.Poisson("counts", pm.math.exp(logs), observed=counts)
        pm.Deterministic("sd", pm.math.sqrt(own**2 + (loadings**2).sum(axis=0)))
    return model


RIVALS = {"spiders": full_logistic_normal, "gut_twins": low_rank_logistic_normal}


def rival_speed(name):
    """Smallest ESS a CPU second under nutpie, without compiling."""
    import nutpie

    model = RIVALS[name](*real(name)[:2])
    compiled = nutpie.compile_pymc_model(model, var_names=["coef", "sd"])
    started = time.process_time()
    found = nutpie.sample(compiled, chains=2, cores=1, draws=500, seed=0, progress_bar=False)
    spent = time.process_time() - started
    ess = az.ess(found, var_names=["coef", "sd"])
    return min(float(ess[variable].min()) for variable in ("coef", "sd")) / spent


def our_speed(name):
    (*positional, options), started = real(name), time.process_time()
    fit = zc.fit(*positional, **options, cores=1, random_seed=0, progressbar=False)
    return diagnose(fit)[1] / (time.process_time() - started)


def pln_seconds():
    """Those of pyPLNmodels' point estimate for gut_twins, with three factors."""
    from pyPLNmodels import PlnPCA

    table, parts, *_ = real("gut_twins")
    design = pd.get_dummies(table["build"], drop_first=True).to_numpy(float)
    counts = table[parts].to_numpy()
    return seconds(lambda: PlnPCA(counts, exog=design, rank=3).fit(), least=2)[0]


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

    if importlib.util.find_spec("pyPLNmodels"):
        started = time.process_time()
        laplace(table, parts, formula, **options).summary()
        ours, theirs = time.process_time() - started, pln_seconds()
        yield "Laplace on gut_twins", show(ours), show(theirs), f"{ours / theirs:.1f}×"

    for name in RIVALS:
        ours, theirs = our_speed(name), rival_speed(name)
        yield (
            f"Smallest ESS a second on {name}",
            f"{ours:.2g}",
            f"{theirs:.2g}",
            f"{ours / theirs:.1f}×",
        )
