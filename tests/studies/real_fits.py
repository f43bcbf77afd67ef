"""The defaults of fit on real and simulated tables. A name such as ``cod:2`` sets the seed."""

import time
import warnings

import arviz as az

import pymc_zerocens as zc
from pymc_zerocens.sampling.nuts.diagnostics import watched
from tests.cases import CASES, arguments


def fit_case(name, **options):
    positional, own = arguments(name)
    with warnings.catch_warnings():
        # The time use survey's days do not all add up, which is no news here.
        warnings.filterwarnings("ignore", ".*a total other than")
        return zc.fit(*positional, **{"random_seed": 0, "progressbar": False} | own | options)


def diagnose(fit):
    """By ArviZ, the worst R-hat and bulk ESS of the variables that fit watches; the divergences."""
    names = watched(fit._spec)
    r_hat, ess = az.rhat(fit.idata, var_names=names), az.ess(fit.idata, var_names=names)
    return (
        max(float(r_hat[name].max()) for name in names),
        min(float(ess[name].min()) for name in names),
        int(fit.idata["sample_stats"]["diverging"].sum()),
    )


def run(*names):
    yield "Case", "Seed", "Power", "Seconds", "R-hat", "ESS", "Divergences"
    for name, _, seed in (name.partition(":") for name in names or CASES):
        start = time.perf_counter()
        fit = fit_case(name, random_seed=int(seed or 0))
        elapsed, (r_hat, ess, divergences) = time.perf_counter() - start, diagnose(fit)
        yield (
            name,
            seed or 0,
            fit.alpha,
            f"{elapsed:.0f}",
            f"{r_hat:.3f}",
            f"{ess:,.0f}",
            divergences,
        )
