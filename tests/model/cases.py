"""Small specifications that hold every kind of variable between them."""

import warnings
from functools import cache

import numpy as np
import pandas as pd

from pymc_zerocens.censoring.rules.lookup import find_rule
from pymc_zerocens.design.reading import read_data
from pymc_zerocens.model.likelihood import Likelihood
from pymc_zerocens.regression.steps import specify
from pymc_zerocens.sampling.laplace.mode import first_target
from tests.datasets import HOUSEHOLD_PARTS as PARTS
from tests.datasets import centred_noise, from_latent, households


def _table():
    table = households(n=60).assign(licensed=np.arange(60) % 5 > 0, weight=1 + np.arange(60) % 3)
    table.loc[~table.licensed, "drink"] = 0
    table.loc[table.index % 7 == 0, "fun"] = 0
    table = table.assign(unit=np.arange(60) % 5, time=np.array([0, 1, 2, 4.5])[np.arange(60) % 4])
    return table.assign(**table[PARTS].div(table[PARTS].sum(axis=1), axis=0))


def _counts():
    """The same rows as counts, with blanks."""
    totals = 20 + 15 * np.arange(60)
    counts = 1.0 * np.random.default_rng(0).multinomial(totals, TABLE[PARTS])
    counts[3::8, 1] = np.nan
    return TABLE.assign(**dict(zip(PARTS, counts.T)), limit=2.5 + np.arange(60) % 2)


TABLE = _table()
COUNTS = _counts()


def prepare(
    formula, table=TABLE, parts=PARTS, priors=None, censoring="facet", tails="normal", rank=None,
    missing="raise", alpha=0.8, **options,
):  # fmt: skip
    """A specification, and its start."""
    rule = find_rule(censoring)
    data = read_data(table, parts, formula, rule, missing, **options)
    return specify(data, rule, alpha, priors, tails, rank, False)


def target_of(spec, start):
    return first_target(Likelihood.of(spec), start)


@cache
def case(name):
    if name == "wide":
        rng = np.random.default_rng(0)
        shares = from_latent(1 / 22 + centred_noise(rng, (60, 22), 0.05))
        table = pd.DataFrame(shares).assign(g=np.arange(60) % 3)
        return prepare("(1 | g)", table, list(range(22)), rank=2)
    formula, options = (CASES | RECORDED)[name]
    table = TABLE[(TABLE[PARTS] == 0).sum(axis=1) < 2] if name == "ray" else TABLE
    table = COUNTS if name in RECORDED else table
    with warnings.catch_warnings():  # the table has no classes, so many fit it about as well
        warnings.filterwarnings("ignore", "Other classes")
        return prepare(formula, table, **options)


CASES = {
    "mean": ("1", {}),
    "slopes": ("log(income) + tenure", {}),
    "groups": ("0 + tenure + (1 + income | region) + (1 | size)", {}),
    "ray": ("(1 | region)", {"censoring": "ray"}),
    "options": (
        "s(income, k=5)",
        {
            "hurdle": {"fun": "income + (1 | region)", "drink": "tenure"},
            "spread": "log(income) + (1 | size)",
            "available": {"drink": "licensed"},
            "tails": "student",
            "weights": "weight",
        },
    ),
    "correlated": (
        "corr(1 | region) + (0 + income | region)",
        {"hurdle": {"fun": "corr(1 | size)", "drink": "corr(1 | size)", "food": "1"}},
    ),
    "paths": (
        "(1 | unit) + ar(time, by=unit)",
        {"hurdle": {"fun": "ar(time)", "food": "1"}, "spread": "ar(time)"},
    ),
    "factor paths": ("ar(time) + ar(time, by=unit)", {"rank": 1}),
    "factors": ("(1 | size)", {"rank": 2, "hurdle": "1"}),
    "classes": (
        "tenure + (1 | region)",
        {"classes": 3, "membership": "income + (1 | size)", "hurdle": "1", "weights": "weight"},
    ),
    "wide": None,
}
_COUNTS = {"counts": True, "missing": "model"}
_LIMITS = {"limits": {"fun": "limit"}, "missing": "model"}
RECORDED = {
    "counts": ("income", _COUNTS | {"tails": "student", "hurdle": "1", "weights": "weight"}),
    "factor counts": ("(1 | size)", _COUNTS | {"rank": 1, "spread": "income"}),
    "classes of counts": ("1", _COUNTS | {"classes": 2}),
    "limits": ("income", _LIMITS | {"tails": "student", "weights": "weight"}),
    "factor limits": ("1", _LIMITS | {"rank": 1, "available": {"drink": "licensed"}}),
    "classes with limits": ("1", _LIMITS | {"classes": 2, "weights": "weight"}),
}
