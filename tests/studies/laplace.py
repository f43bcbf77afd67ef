"""The Laplace approximation against NUTS, on the cases of real_fits.

Shifts are the largest, in NUTS's posterior sds, and widths the extreme ratios to NUTS's. They leave
out parts that are non-zero in under 30 rows. A formula without a predictor has its mean compared.
NUTS's fits and answers are kept in the folder that ZEROCENS_FITS names, if it is set.
"""

import os
import time
import warnings
from pathlib import Path

import numpy as np
import pandas as pd

import pymc_zerocens as zc
from pymc_zerocens.answers.accuracy import rare_parts
from pymc_zerocens.answers.posterior import LAPLACE_ERROR
from tests.cases import CASES
from tests.studies.real_fits import fit_case

ENDS = "", "_lower", "_upper"


def answers(fit):
    """Means and 90% intervals, by kind of answer, term and part; and LOO a row."""
    data, found = fit._data, {}
    groups = {term.pooled.factor for term in fit._spec.terms if term.n_groups}
    terms = [name for name in data.layout.columns if name not in groups]
    tables = {term: fit.effects(term, progressbar=False) for term in terms}
    for kind in "share", "p_zero":
        for term, table in tables.items():
            found[kind, term] = table[[kind + end for end in ENDS]].droplevel(0)
        if not terms:
            rows = data.table.iloc[:: -(-len(data.table) // 50)]
            x = fit.predict(rows, draws=250, progressbar=False)[kind].mean("obs")
            x = x.to_numpy().reshape(-1, len(data.parts))
            ends = [x.mean(axis=0), *np.quantile(x, [0.05, 0.95], axis=0)]
            found[kind, "1"] = pd.DataFrame(np.transpose(ends), data.parts)
    for term, table in fit.summary().groupby(level="term"):
        kind = "spread" if "sd(" in term else "coef"
        found[kind, term] = table[["mean", "lower", "upper"]].droplevel(0)
    found = {key: x.set_axis(["mean", "lower", "upper"], axis=1) for key, x in found.items()}
    thinned = type(fit)(fit._spec, zc.compat.make_idata({"posterior": fit._posterior(250).dataset}))
    loo = thinned.loo(progressbar=False)
    return pd.concat(found), float(getattr(loo, "elpd", None) or loo.elpd_loo) / data.n_rows


def reference(name):
    """The power and the answers of NUTS."""
    if not (folder := os.environ.get("ZEROCENS_FITS")):
        fit = fit_case(name)
        return fit.alpha, *answers(fit)
    stored, kept = Path(folder, f"{name}.nc"), Path(folder, f"{name}.pickle")
    if not stored.exists():
        fit_case(name).save(stored)
    if not kept.exists():
        fit = zc.load(stored)
        pd.to_pickle((fit.alpha, *answers(fit)), kept)
    return pd.read_pickle(kept)


def run(*names):
    kinds = {
        "share": "Shares",
        "p_zero": "Zeros",
        "coef": "Coefficients",
        "spread": "Group and residual sds",
    }
    yield "Case", "CPU seconds", *kinds.values(), "LOO a row", "Measured", "Warns"
    for name, _, seed in (name.partition(":") for name in names or CASES):
        with warnings.catch_warnings(record=True, action="always") as caught:
            alpha, exact, exact_loo = reference(name)
            caught.clear()
            start = time.process_time()
            fit = fit_case(name, method="laplace", alpha=alpha, random_seed=int(seed or 0))
            seconds = time.process_time() - start
            warns = any("off by" in str(warning.message) for warning in caught)
            ours, loo = answers(fit)
        width = (exact["upper"] - exact["lower"]).to_numpy()
        table = pd.DataFrame({"shift": (ours["mean"] - exact["mean"].to_numpy()).abs() * 3.29})
        table = table.assign(ratio=ours["upper"] - ours["lower"]).div(width, axis=0)
        table = table[(width > 1e-6) & ~table.index.isin(rare_parts(fit._data), level=-1)]
        cells = {
            kind: f"{own['shift'].max():.2f}; {own['ratio'].min():.2f}–{own['ratio'].max():.2f}"
            for kind, own in table.groupby(level=0)
        }
        error = fit.idata["posterior"].attrs[LAPLACE_ERROR]
        yield (
            name, f"{seconds:.1f}", *(cells.get(kind, "") for kind in kinds),
            f"{loo - exact_loo:+.3f}", f"{error:.2f}", "yes" if warns else "no",
        )  # fmt: skip
