"""Totals among the parts or the rows, titles above the header, and the limits on parts."""

import io

import numpy as np
import pandas as pd
import polars as pl
import pytest

import pymc_zerocens as zc
from pymc_zerocens.censoring.rules.facet import FACET
from pymc_zerocens.design.reading import read_data
from pymc_zerocens.tables.cells import Cells
from pymc_zerocens.tables.totals import doubts
from pymc_zerocens.tables.validation import Labels
from tests import datasets

ROUNDINGS = {
    "exact": lambda t: t,
    "whole": lambda t: t.round(),
    "tens": lambda t: (10 * t).round(-1),
    "three digits": lambda t: t.map(lambda x: float(f"{x:.3g}")),
    "single precision": lambda t: t.astype("float32"),
}


def said(table):
    return " ".join(doubts(Cells(table.to_numpy(float), None, Labels.of(table))))


def spending(n_rows, n_parts=6, seed=0):
    rng = np.random.default_rng(seed)
    amounts = rng.gamma(2, 20, (n_rows, n_parts)) * (rng.random((n_rows, n_parts)) < 0.85)
    return pd.DataFrame(amounts).add_prefix("p")


@pytest.mark.parametrize("rounding", ROUNDINGS)
@pytest.mark.parametrize("n_rows", [12, 3000])
def test_a_sum_of_some_parts_is_named(rounding, n_rows):
    table = spending(n_rows).eval("sub = p1 + p3 + p4")
    assert "part 'sub' are the sum of parts 'p1', 'p3', 'p4'." in said(ROUNDINGS[rounding](table))
    assert not said(ROUNDINGS[rounding](table.drop(columns="p3")))


def test_nested_totals_copies_and_closed_tables():
    table = spending(80).eval("a = p0 + p1").eval("b = a + p2").eval("twin = p5")
    for form in table, zc.closure(table), (100 * zc.closure(table)).round(1):
        found = said(form)
        assert "'a' are the sum of parts 'p0', 'p1'." in found
        assert "'b' are the sum of parts 'p0', 'p1', 'p2'." in found
        assert "are those of part" in found


def test_a_subtotal_among_two_thousand_parts():
    table = spending(150, 1999)
    table = (table * (table > 70)).eval("sub = p10 + p200 + p1500")
    assert said(table).startswith(
        "The values of part 'sub' are the sum of parts 'p10', 'p200', 'p1"
    )
    assert said(table).count("The values") == 1


@pytest.mark.parametrize("rounding", ROUNDINGS)
@pytest.mark.parametrize("n_rows", [4, 3000])
def test_a_row_of_totals_is_named(rounding, n_rows):
    table = spending(n_rows)
    table = pd.concat([table.sum().to_frame("All").T, table])
    assert "Row 'All' is the sum of the other rows." in said(ROUNDINGS[rounding](table))
    table.loc["All"] = table.loc["All"].to_numpy()[::-1]  # merely a large row
    assert not said(table)


def test_a_row_of_totals_with_subtotals():
    table = spending(12)
    table = pd.concat([table, table.groupby(table.index // 4).sum(), table.sum().to_frame("All").T])
    assert "Row 'All' is the sum of the other rows, with subtotals" in said(table)


@pytest.mark.parametrize("mean", [0.2, 1, 30])
def test_chance_makes_no_totals(mean):
    rng = np.random.default_rng(0)
    for _ in range(100):
        shape = rng.integers(5, 60), rng.integers(2, 40)
        counts = pd.DataFrame(rng.poisson(mean * rng.lognormal(size=shape[1]), shape))
        assert "The values" not in said(counts[counts.any(axis=1)]) or shape[1] == 2


@pytest.mark.parametrize("name", [name for name in datasets.PARTS if "published" not in name])
def test_real_tables_have_no_totals_until_they_get_one(name):
    table, parts = datasets.load(name)
    table = table[parts].copy()
    assert "leave it out" not in said(table) and "Row " not in said(table)
    common = (table > 0).sum().nlargest(2).index
    assert "'sub' are the sum of" in said(table.assign(sub=table[common].sum(axis=1)))


BODY = "town,a,b,c\nAyr,1,2,3\nEly,4,5,6\nRye,7,8,0\n"


@pytest.mark.parametrize(
    ("text", "options", "cause"),
    [
        ("Spending,,,\n" + BODY, {}, "title"),
        ("Spending,2024,,\n,,,\nSource: a survey,,,\n" + BODY, {}, "title"),
        ("Spending in 2024\n\n" + BODY, {}, "title"),
        ("Spending, by town\n" + BODY, {}, "title"),
        ("Spending\n" + BODY.replace(",", ";"), {}, "title"),
        (BODY, {"header": None}, "header="),
        (BODY.replace(",", ";"), {}, "separator"),
        (BODY.replace(",", ";").replace("town", "town, county"), {}, "separator"),
        (BODY, {"index_col": "a"}, "reset_index"),
        (BODY.replace("a,", "A,").replace("Ely", "a"), {}, "Did you mean 'A'"),
    ],
)
def test_the_error_says_why_the_parts_are_not_found(text, options, cause):
    with pytest.raises(ValueError, match=cause):
        zc.fit(pd.read_csv(io.StringIO(text), **options), ["a", "b", "c"])


def test_a_title_in_other_readers_and_callers():
    with pytest.raises(ValueError, match="title"):
        zc.fit(pl.read_csv(io.StringIO("Spending,,,\n" + BODY)), ["a", "b", "c"])
    for title in "Spending,,,\n", "Spending\n":
        with pytest.raises(ValueError, match="title"):
            zc.fit_em(pd.read_csv(io.StringIO(title + BODY)))


def test_the_limits_on_parts(recwarn):
    def read(n_parts, rank=None):
        table = spending(30, n_parts)
        return read_data(table, list(table), "1", FACET, "raise", rank=rank)

    assert read(2000, rank=4).observed.shape == (30, 2000) and read(40) and not recwarn.list
    with pytest.warns(UserWarning, match="41 parts has 820 entries.*rank="):
        read(41)
    with pytest.raises(ValueError, match="limit of 200.*rank="):
        zc.fit(pd.DataFrame(), range(201))
    with pytest.raises(ValueError, match="limit of 2,000"):
        zc.fit(pd.DataFrame(), range(2001), rank=4)
