"""CPU seconds of every feature through every interface, on a small and a large simulated table.

Run ``python -m tests.benchmarks.features [fits | answers] [FEATURE ...] [--rows N ...]``. The
amounts are gamma, so the tables are not our model's. All keywords have their defaults, but for the
length of the chains.
"""

import argparse
import tempfile
import time
import warnings
from pathlib import Path

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd

import pymc_zerocens as zc

ROWS, PARTS = (300, 3000), [f"p{j}" for j in range(8)]
QUIET = {"progressbar": False}
SEEDED = {"random_seed": 0, **QUIET}
CHAIN = {"chains": 1, "cores": 1, "tune": 250, "draws": 250, **SEEDED}
# What is added to "x + f", and the keywords.
FEATURES = {
    "plain": ("", {}),
    "groups": ("+ (1 + x | g)", {}),
    "smooth": ("+ s(z)", {}),
    "map": ("+ s(lon, lat)", {}),
    "path": ("+ ar(year, by=g)", {}),
    "hurdle": ("", {"hurdle": "x"}),
    "tails": ("", {"tails": "student", "spread": "x"}),
    "survey": ("", {"weights": "w", "clusters": "cluster"}),
    "factors": ("", {"rank": 2}),
    "classes": ("", {"classes": 3}),
    "counts": ("", {"counts": True}),
    "limits": ("", {"limits": 0.02, "missing": "model"}),
}


def simulate(feature, n):
    """Each table has the structure that its feature is for, and a quarter of its cells zero."""
    rng, D = np.random.default_rng(0), len(PARTS)
    table = pd.DataFrame(rng.uniform(-2, 2, (n, 4)), columns=["x", "z", "lon", "lat"])
    table["f"], table["g"] = rng.choice(list("abc"), n), np.arange(n) % 30
    table["year"], table["cluster"] = 2000 + np.arange(n) // 30 % 20, rng.integers(40, size=n)
    table["w"] = rng.lognormal(0, 0.5, n)
    logs = np.linspace(1.5, -0.5, D) + np.outer(table["x"], rng.normal(0, 0.2, D))
    logs += {
        "groups": rng.normal(0, 0.3, (30, D))[table["g"]],
        "smooth": np.outer(np.sin(2 * table["z"]), rng.normal(0, 0.4, D)),
        "map": np.outer(np.sin(table["lon"]) * np.cos(table["lat"]), rng.normal(0, 0.5, D)),
        "path": rng.normal(0, 0.15, (20, 30, D)).cumsum(axis=0)[table["year"] - 2000, table["g"]],
        "classes": rng.normal(0, 1, (3, D))[rng.integers(3, size=n)],
    }.get(feature, 0)
    shares = zc.closure(rng.gamma(2, np.exp(logs)))
    if feature == "counts":
        cells = rng.multinomial(rng.integers(10, 60, n), shares)
    elif feature == "limits":
        cells = np.where(rng.random((n, D)) < 0.03, np.nan, shares * (shares > 0.02))
    elif feature == "hurdle":
        cells = zc.closure(shares * (rng.random((n, D)) < np.linspace(1, 0.5, D)))
    else:
        cells = zc.closure(np.maximum(shares - 0.04, 0))
    return table.join(pd.DataFrame(cells, columns=PARTS))


def fits(table, formula, options):
    """The ways to fit. One that does not take the feature is None."""
    import dask.dataframe as dd
    import pymc as pm

    def in_pymc():
        with zc.build_model(table, PARTS, formula, **options):
            pm.sample(**CHAIN, nuts_sampler="nutpie", compute_convergence_checks=False)

    def by_distribution():
        x, d = table[PARTS].to_numpy(), len(PARTS) - 1
        with pm.Model():
            sd = pm.HalfNormal.dist(2)
            given = {"mu": pm.Normal("mu", 0, 2, shape=d), "alpha": 0.5, "observed": x}
            given["chol"] = pm.LKJCholeskyCov("chol", n=d, eta=2, sd_dist=sd)[0]
            if "counts" in options:
                zc.ZeroCensoredMultinomial("y", n=x.sum(axis=1), **given)
            else:
                zc.ZeroCensoredMvNormal("y", **given)
            pm.sample(**CHAIN, nuts_sampler="nutpie", compute_convergence_checks=False)

    def by_em():
        shared = {k: x for k, x in options.items() if k != "spread"}
        shared |= {"hurdle": True} if "hurdle" in options else {}
        zc.fit_em(table[PARTS], table[["x"]].assign(one=1.0), alpha="auto", **shared, **QUIET)

    is_common = formula.strip() == "x + f"
    on_dask = "ar(" not in formula and options.keys().isdisjoint(
        ["spread", "clusters", "rank", "classes"]
    )
    return {
        "Laplace": lambda: laplace(table, formula, options),
        "On Dask": on_dask and (lambda: laplace(dd.from_pandas(table, 4), formula, options)),
        "NUTS": lambda: zc.fit(table, PARTS, formula, **options, **CHAIN),
        "`build_model`": in_pymc,
        "A distribution": is_common and options.keys() <= {"counts"} and by_distribution,
        "`fit_em`": is_common
        and options.keys().isdisjoint(["clusters", "classes", "rank"])
        and by_em,
    }


def laplace(table, formula, options, **sampler):
    return zc.fit(table, PARTS, formula, method="laplace", cores=1, **options, **sampler, **SEEDED)


def answers(table, formula, options, **sampler):
    """The fit, and then what may be asked of it."""
    found, path = [], Path(tempfile.mkdtemp(), "fit.nc")

    def ask(name, *positional, **keywords):
        return lambda: getattr(found[0], name)(*positional, **keywords)

    return {
        "Laplace": lambda: found.append(laplace(table, formula, options, **sampler)),
        "summary": ask("summary"),
        "predict": ask("predict", **SEEDED),
        "effects": ask("effects", "x", **QUIET),
        "plot_effect": ask("plot_effect", "x", **QUIET),
        "plot_differences": ask("plot_differences", "f", **QUIET),
        "check_zeros": lambda: found[0].check_zeros(**SEEDED).plot(),
        "check_shares": lambda: found[0].check_shares(**SEEDED).plot(),
        "check_approximation": ask("check_approximation", **SEEDED),
        "loo": ask("loo", **QUIET),
        "impute": ask("impute", **QUIET),
        "simulate": ask("simulate"),
        "plot_biplot": ask("plot_biplot"),
        "plot_predictive": ask("plot_predictive"),
        "plot_correlations": ask("plot_correlations"),
        "profiles": "classes" in options and ask("plot_profiles", **QUIET),
        "classify": "classes" in options and ask("classify", **QUIET),
        "save and load": lambda: (found[0].save(path), zc.load(path), path.unlink()),
    }


def cpu_seconds(job):
    if not job:
        return ""
    start = time.process_time()
    with warnings.catch_warnings(action="ignore"):
        job()
    plt.close("all")
    return f"{time.process_time() - start:.1f}"


def run(kind="answers", *features, rows=ROWS):
    """A first, short round loads the kernels. PyMC compiles each model, and that is counted."""
    interfaces = {"fits": fits, "answers": answers}[kind]
    yield "Feature", "Rows", *interfaces(None, "", {})
    for feature in features or FEATURES:
        more, options = FEATURES[feature]
        for job in answers(simulate(feature, 90), "x + f " + more, options, draws=3).values():
            cpu_seconds(job)
        for n in rows:
            jobs = interfaces(simulate(feature, n), "x + f " + more, options)
            yield feature, f"{n:,}", *map(cpu_seconds, jobs.values())


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("names", nargs="*")
    parser.add_argument("--rows", nargs="+", type=int, default=ROWS)
    arguments = parser.parse_args()
    for row in run(*arguments.names, rows=arguments.rows):
        print("|", " | ".join(row), "|", flush=True)
