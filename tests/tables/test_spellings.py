"""A known group in another spelling is recognised or warned of, and never silently new."""

import datetime

import numpy as np
import pandas as pd
import pytest

from pymc_zerocens.censoring.rules.facet import FACET
from pymc_zerocens.design.reading import read_data

pytestmark = pytest.mark.filterwarnings("error::UserWarning")


def day(i):
    return pd.Timestamp(2020, 1, i)


def column_of(fitted, typed, formula="(1 | g)"):
    """Fit the groups 1 to 5, and give the design of a row with the typed value."""
    table = pd.DataFrame(np.random.default_rng(0).dirichlet([2, 2], 20), columns=["a", "b"])
    table = table.assign(g=pd.Series([fitted(1 + i % 5) for i in range(20)]), k=np.arange(20) % 2)
    data = read_data(table, ["a", "b"], formula, FACET, "raise")
    return data.layout(data.read_new(pd.DataFrame({"g": pd.Series([typed]), "k": 1})))


@pytest.mark.parametrize(
    ("fitted", "typed"),
    [
        (lambda i: f"{i:02d}", 3),
        (int, "03"),
        (int, "3.0"),
        (float, " 3"),
        (str, np.float32(3)),
        (day, "2020-01-03"),
        (day, "2020/1/3"),
        (day, "2020-01-03T00:00:00"),
        (day, datetime.date(2020, 1, 3)),
        (lambda i: f"2020-01-0{i}", day(3)),
        (lambda i: day(i).tz_localize("UTC"), "2020-01-03 01:00+01:00"),
        (lambda i: np.float32(i / 10), 0.3),
        (lambda i: np.float32(i / 10), "0.30"),
        (lambda i: i / 10, np.float32(0.3)),
        (lambda i: i / 10, 0.1 + 0.2),
    ],
)
def test_the_same_value_is_recognised(fitted, typed):
    for formula in "(1 | g)", "(1 | g:k)", "C(g)":
        found, expected = (column_of(fitted, x, formula).keys() for x in (typed, fitted(3)))
        assert found.tolist() == expected.tolist()


def test_a_group_that_is_a_number_elsewhere():
    assert column_of(lambda i: np.float32(i / 10), 0.3, "g + (1 | g)").pooled[0].indices == 2


@pytest.mark.parametrize(
    ("fitted", "typed"),
    [
        (lambda i: "ABCDE"[i - 1], "c"),
        (lambda i: f"site_{i:02d}", "Site 3"),
        (lambda i: f"Zürich {i}", "Zurich 3 "),
        (lambda i: f"r{i}", b"r3"),
        (day, "03/01/2020"),
        (day, "3 Jan 2020"),
        (day, 20200103),
        (day, day(3).tz_localize("UTC")),
        (lambda i: f"{i}/1/2020", "03/01/2020"),
        (lambda i: f"{i}/1/2020", day(3)),
        (lambda i: pd.Period(f"2020-0{i}"), pd.Timestamp("2020-03")),
        (lambda i: i + 0.5, "3,5"),
        (lambda i: 1000 * i, "3,000"),
        (lambda i: ["1.1", "1.10", "2", "3", "4"][i - 1], "1.100"),
        (lambda i: 123456701 + 100 * i, np.float32(123457001)),
    ],
)
def test_a_doubtful_spelling_is_new_with_a_warning(fitted, typed):
    with pytest.warns(UserWarning, match="spell them as in the fit"):
        assert column_of(fitted, typed).pooled[0].indices == 5


@pytest.mark.parametrize(
    ("fitted", "typed"),
    [
        (int, 99),
        (int, -3),
        (int, "new"),
        (day, "2021-01-03"),
        (lambda i: f"r{i}", "r33"),
        (lambda i: "ABCDE"[i - 1], 99),
        (lambda i: i / 10, 0.3001),
        (lambda i: 10**17 + 2 * i + 1, 10**17 + 6),
    ],
)
def test_a_new_group_is_quietly_new(fitted, typed):
    assert column_of(fitted, typed).pooled[0].indices == 5
