"""check_approximation on short fits of the tables that have many zeros in a row."""

import warnings

from tests.studies.real_fits import fit_case


def run(*names):
    yield "Case", "Rows", "Mean error", "Largest error", "Posterior shift", "Change in elpd"
    for name in names or ("glass_types", "glass_hurdle", "castles", "cod"):
        with warnings.catch_warnings(action="ignore", category=UserWarning):
            fit = fit_case(name, chains=2, tune=100, draws=100)
        check = fit.check_approximation(draws=10, random_seed=0, progressbar=False)
        yield name, check.n_rows, *(f"{x:.3f} ± {e:.3f}" for _, x, e in check.table.itertuples())
