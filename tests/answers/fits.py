"""Tables and fits that the tests of answers share."""

from functools import cache

import numpy as np
import pandas as pd
import xarray as xr

from pymc_zerocens.censoring.rules.lookup import find_rule
from pymc_zerocens.compat import PYMC_6, groups_of, make_idata
from pymc_zerocens.design.reading import read_data
from pymc_zerocens.regression.result import Fit
from pymc_zerocens.regression.steps import specify
from tests.datasets import households

SAMPLES = "chain", "draw"


def weighted_survey(n=300):
    """Households of which the poorer often skip fun, some cannot drink, and the rich weigh more."""
    rng, table = np.random.default_rng(1), households(n=n)
    table = table.assign(age=20 + rng.permutation(n) % 50, licensed=rng.random(n) < 0.8)
    table.loc[~table.licensed, "drink"] = 0
    table.loc[rng.random(n) < 1 / (1 + table.income / 8), "fun"] = 0
    return table.assign(weight=100 * table.income)


def thinned(fit, draws):
    """A copy with the first draws of each chain."""
    posterior = groups_of(fit.idata)["posterior"].isel(draw=slice(draws))
    return Fit(fit._spec, make_idata({"posterior": posterior.copy(deep=True)}))


def elpd(result):
    return result.elpd if PYMC_6 else result.elpd_loo


def pointwise(result):
    return (result.elpd_i if PYMC_6 else result.loo_i).to_numpy()


@cache
def wide_fit(n_parts, n_rows=40, draws=20):
    """Draws scattered about the truth of a table with two factors, which make three blocks."""

    rng, size, angle = np.random.default_rng(0), 2 / n_parts, np.arange(n_parts) * 2 * np.pi / 3
    slope, x = size * rng.normal(size=n_parts) / 4, rng.normal(size=n_rows)
    truth = {
        "coef": (("term", "part"), np.array([np.full(n_parts, 1 / n_parts), slope - slope.mean()])),
        "loadings": (("part", "factor"), size * np.column_stack([np.cos(angle), np.sin(angle)])),
        "own_sd": (("part",), np.full(n_parts, size)),
        "sd": (("part",), np.full(n_parts, size * np.sqrt(2))),
    }
    w = truth["coef"][1][0] + np.outer(x, truth["coef"][1][1])
    w += rng.normal(size=(n_rows, 2)) @ truth["loadings"][1].T + size * rng.normal(size=w.shape)
    w += (1 - w.sum(axis=1, keepdims=True)) / n_parts
    parts, rule = [f"p{j}" for j in range(n_parts)], find_rule("facet")
    shift = (np.sort(w)[:, ::-1].cumsum(axis=1) - 1) / np.arange(1, n_parts + 1)
    shares = np.maximum(w - shift.max(axis=1, keepdims=True), 0)
    table = pd.DataFrame(shares, columns=parts).assign(x=x)
    data = read_data(table, parts, "x", rule, "raise", rank=2)
    spec = specify(data, rule, 1.0, None, "normal", 2, False)[0]
    variables = {
        name: ((*SAMPLES, *dims), value * rng.normal(1, 0.01, (2, draws, *value.shape)))
        for name, (dims, value) in truth.items()
    }
    coords = {"chain": [0, 1], "draw": range(draws), "part": parts, "term": ["Intercept", "x"]}
    return Fit(spec, make_idata({"posterior": xr.Dataset(variables, coords)}))
