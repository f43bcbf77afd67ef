"""The defaults of fit on real tables and a simulated survey, with the approximation check."""

import time
import warnings

import arviz as az

import pymc_zerocens as zc
from tests.datasets import load, survey

CASES = {
    "time": ("time_budget", "1"),
    "time_regions": ("time_budget", "sex + (1 | region)"),
    "budget": ("budget_uk", "log(totexp) + age + children"),
    "glass": ("glass", "(1 | type)"),
    "survey": ("simulated survey", "x + (1 + x | g)"),
    "castles": ("riddler_castles", "C(round)"),
    "election": ("uk_election_2024", "country + (1 | region)"),
    "cod": ("cod_diet", "1"),
    "England": ("uk_election_2024", "(1 | region)"),
    "Northern Ireland": ("uk_election_2024", "1"),
    "Scotland": ("uk_election_2024", "1"),
    "Wales": ("uk_election_2024", "1"),
}


def fit_case(name, **options):
    source, formula = CASES[name]
    table, parts = survey(0)[:2] if name == "survey" else load(source)
    if source == "uk_election_2024" and name != "election":
        table = table[table["country"] == name]
        parts = [part for part in parts if table[part].any()]
    return zc.fit(table, parts, formula, **{"random_seed": 0, "progressbar": False} | options)


def diagnose(fit):
    """The largest R-hat and the smallest bulk ESS over every variable, and the divergences."""
    r_hat, ess = az.rhat(fit.idata), az.ess(fit.idata)
    return (
        max(float(x.max()) for x in r_hat.data_vars.values()),
        min(float(x.min()) for x in ess.data_vars.values()),
        int(fit.idata["sample_stats"]["diverging"].sum()),
    )


def run(*names):
    yield "Case", "Formula", "Power", "Seconds", "R-hat", "ESS", "Divergences", "Approximation"
    for name in names or CASES:
        start = time.perf_counter()
        with warnings.catch_warnings(action="always", category=UserWarning):
            fit = fit_case(name)
        elapsed, (r_hat, ess, divergences) = time.perf_counter() - start, diagnose(fit)
        check = fit.check_approximation(random_seed=0, progressbar=False)
        shifts = [f"{k} {x:.3f} ± {e:.3f}" for k, x, e in check.table.itertuples()]
        row = fit.alpha, f"{elapsed:.0f}", f"{r_hat:.3f}", f"{ess:.0f}", divergences
        yield name, CASES[name][1], *row, "; ".join([f"{check.n_rows} rows", *shifts])
        if name == "election":
            england = load(CASES[name][0])[0].query("country == 'England'")
            chance = fit.predict(england, draws=100, progressbar=False)["p_zero"].sel(part="SNP")
            yield "The SNP's chance of zero in England", f"{float(chance.mean()):.4f}"
