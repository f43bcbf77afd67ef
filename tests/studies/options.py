"""What hurdles and Student tails gain on real tables: LOO and the zero check, at the defaults."""

import numpy as np

from tests.studies.real_fits import diagnose, fit_case


def pointwise(fit):
    loo = fit.loo(progressbar=False)
    return np.asarray(loo.elpd_i if hasattr(loo, "elpd_i") else loo.loo_i)


def run(*names):
    yield "Table", "Gain in LOO a row", "Plain check", "Check", "R-hat", "ESS", "Divergences"
    for name in names or ("budget", "spending", "glass"):
        fits = fit_case(name), fit_case(f"{name}_hurdle")
        gain = pointwise(fits[1]) - pointwise(fits[0])
        checks = (
            f"{fit.check_zeros(random_seed=0, progressbar=False).p_value:.3f}" for fit in fits
        )
        r_hat, ess, divergences = diagnose(fits[1])
        error = gain.std() / np.sqrt(len(gain))
        yield (
            name,
            f"{gain.mean():.3f} ± {error:.3f}",
            *checks,
            f"{r_hat:.3f}",
            f"{ess:,.0f}",
            divergences,
        )
