"""Tables as people have them, through the one intake."""

import io

import numpy as np
import pandas as pd
import polars as pl
import pytest
from numpy.testing import assert_allclose

import pymc_zerocens as zc
from pymc_zerocens.censoring.rules.facet import FACET
from pymc_zerocens.design.reading import read_data
from tests.datasets import HOUSEHOLD_PARTS as PARTS
from tests.datasets import households, load, quick_fit

FORMULA = "log(income) + tenure + C(size) + (1 | region)"


def read(table, formula=FORMULA, parts=PARTS, missing="raise"):
    return read_data(table, parts, formula, FACET, missing)


@pytest.fixture
def clean():
    table = households(n=60)
    table[PARTS] = np.round(table[PARTS] * 1440)
    return table


FORMS = {
    "polars": lambda t: pl.DataFrame(t.to_dict("list")),
    "percentages": lambda t: t.assign(**(100 * zc.closure(t[PARTS]))),
    "nullable": lambda t: t.convert_dtypes(),
    "arrow": lambda t: t.convert_dtypes(dtype_backend="pyarrow"),
    "objects": lambda t: t.astype(object),
    "text": lambda t: t.astype(str),
    "float levels": lambda t: t.astype({"size": float}),
    "categories": lambda t: t.assign(
        tenure=pd.Categorical(t.tenure, ["z", "rent", "own", "other"])
    ),
    "repeated index": lambda t: t.set_axis([7] * len(t)),
    "two-level index": lambda t: t.set_index([t.index % 2, t.index[::-1]]),
    "dates as index": lambda t: t.set_axis(pd.date_range("2020", periods=len(t))),
    "lists elsewhere": lambda t: t.assign(tags=[[1]] * len(t)),
}


@pytest.mark.parametrize("form", FORMS)
def test_each_form_reads_as_the_clean_table(clean, form):
    table = FORMS[form](clean)
    before = repr(table), table.shape
    expected, found = read(clean), read(table)
    assert found.layout.names == expected.layout.names
    assert_allclose(found.observed.shares, expected.observed.shares)
    for design in found.designs.mean, expected.layout(expected.read_new(table)):
        assert_allclose(design.sparse().toarray(), expected.designs.mean.sparse().toarray())
    assert_allclose(zc.fit_em(table[PARTS]).cov, zc.fit_em(clean[PARTS]).cov)
    assert (repr(table), table.shape) == before


def test_awkward_names_and_an_untouched_table(clean, tmp_path):
    names = {
        "food": "café $",
        "rent": "rent [£]",
        "fun": "遊び",
        "income": "net pay/€",
        "region": "part",
    }
    table = clean.rename(columns=names).set_index([clean.index % 2, clean.index])
    copy, parts = table.copy(deep=True), [names.get(part, part) for part in PARTS]
    fit = quick_fit(table, parts, "log(`net pay/€`) + (`net pay/€` | part)", alpha=1)
    pd.testing.assert_frame_equal(table, copy)
    fit.save(tmp_path / "é.nc")
    fit = zc.load(tmp_path / "é.nc")
    assert list(fit.summary().loc["sd(net pay/€|part)"].index) == parts
    assert list(fit.effects("net pay/€", draws=2).index.get_level_values("part")) == parts
    assert fit.predict(table, draws=2)["obs"].to_numpy().tolist() == table.index.tolist()
    assert "net pay∕€|part" in fit.model.named_vars


@pytest.mark.parametrize("column", ["fun", "income"])
@pytest.mark.parametrize(
    ("cell", "remedy"),
    [
        ("12,5", "decimal="),
        ("12%", "percent"),
        ("ND", "detection limit"),
        ("none", "Replace the text"),
        (" ", "never read as zero"),
        (None, 'missing="drop"'),
        (np.inf, "infinite"),
    ],
)
def test_a_bad_cell_is_named(clean, column, cell, remedy):
    table = clean.astype({column: object}).set_axis(clean.index + 100)
    table.loc[107, column] = cell
    with pytest.raises(ValueError, match=rf"'{column}' \(label 107\)") as caught:
        read(table)
    assert remedy in str(caught.value)


def test_em_and_prediction_refuse_text_alike(clean, fitted):
    with pytest.raises(ValueError, match=r"text in column 'fun'.*decimal="):
        zc.fit_em(clean[PARTS].assign(fun="12,5"))
    with pytest.raises(ValueError, match=r"text in column 'income'.*decimal="):
        fitted.predict(clean.assign(income="12,5"))


def test_blanks_are_dropped_on_request(clean):
    table = clean.copy()
    table.loc[3, "fun"] = table.loc[9, "tenure"] = None
    with pytest.warns(
        UserWarning, match=r"2 rows have a blank \(labels 3, 9\): dropped, leaving 58"
    ):
        data = read(table, missing="drop")
    assert_allclose(data.observed.shares, read(clean.drop([3, 9])).observed.shares)
    assert list(data.table.index) == list(clean.index.drop([3, 9]))


@pytest.mark.parametrize(
    ("change", "formula", "message"),
    [
        (lambda t: t.assign(fun=0), "1", "Every row is zero in part 'fun'"),
        (lambda t: t.rename(columns={"fun": "Fun "}), "1", "no column 'fun'. Did you mean 'Fun '"),
        (lambda t: t, "incme", "Did you mean 'income'"),
        (lambda t: pd.concat([t, t["fun"]], axis=1), "1", "more than one column named 'fun'"),
        (
            lambda t: t.assign(k=t.income / 1000),
            "income + size + k",
            "collinear columns: 'income', 'k'",
        ),
        (lambda t: t.assign(id=[f"h{i}" for i in t.index]), "id", "id has 60 levels.*an ID"),
        (lambda t: t.assign(id=t.index), "(1 | id)", "looks like an ID"),
        (
            lambda t: t.assign(size=t["size"] - 1),
            "log(size)",
            r"no finite value of log\(size\) \(labels",
        ),
        (lambda t: t.assign(day=pd.Timestamp("2020")), "day", "dates"),
        (lambda t: t.assign(tenure="own"), "tenure", "single level"),
        (lambda t: t, "food", "both a part and a predictor"),
        (lambda t: t.iloc[:0], "1", "at least 2"),
    ],
)
def test_a_bad_table_is_refused(clean, change, formula, message):
    with pytest.raises(ValueError, match=message):
        read(change(clean), formula)


def test_all_zero_rows_in_the_published_drinks():
    table, parts = load("drinks_as_published")
    with pytest.raises(ValueError, match=r"13 rows have only zeros \(labels 'Afghanistan'"):
        zc.fit(table.set_index("country"), parts, counts=False)


def test_warnings(clean):
    typo = clean.assign(food=clean.food + 500 * (clean.index == 4))
    with pytest.warns(UserWarning, match=r"total other than the 1440 .*\(label 4\)"):
        read(typo)
    with pytest.warns(UserWarning, match="part 'total' are the sum of the others"):
        read(clean.assign(total=clean[PARTS].sum(axis=1)), parts=[*PARTS, "total"])
    with pytest.warns(
        UserWarning, match="differ only by case, spaces or a full stop: 'Own ', 'own'"
    ):
        read(clean.assign(tenure=clean.tenure.mask(clean.index < 3, "Own ")))


def test_levels_are_compared_as_text_not_as_bytes(clean):
    composed = clean.assign(tenure=np.resize(["caf\u00e9", "cafe\u0301", "tea"], len(clean)))
    assert read(composed, "tenure").layout.names == ["Intercept", "tenure[tea]"]
    for twin in "own.", "ｏｗｎ":
        with pytest.warns(UserWarning, match="kept apart"):
            read(clean.assign(tenure=clean.tenure.mask(clean.index < 3, twin)))


SAVED = {
    "plain": {},
    "byte-order mark": {"encoding": "utf-8-sig"},
    "Windows lines": {"lineterminator": "\r\n"},
    "all quoted": {"quoting": 1},
    "with an index": {"index": True},
    "semicolons": {"sep": ";", "decimal": ","},
    "tabs": {"sep": "\t"},
    "decimal commas": {"decimal": ","},
    "percent signs": {"float_format": "%.4f%%"},
    "spaces": {"float_format": " %.4f "},
    "thousands": {"float_format": "{:,.4f}".format},
}


@pytest.mark.parametrize("saved", SAVED)
@pytest.mark.parametrize("name", ["time_budget", "budget_uk", "glass", "uk_election_2024"])
def test_a_saved_file_is_read_rightly_or_refused(name, saved):
    table, parts = load(name)
    file = io.BytesIO()
    table.astype(dict.fromkeys(parts, float)).to_csv(file, **{"index": False} | SAVED[saved])
    try:
        found = read(pd.read_csv(io.BytesIO(file.getvalue())), "1", parts).observed.shares
    except ValueError:
        assert saved in ("semicolons", "tabs", "decimal commas", "percent signs", "thousands")
    else:
        assert_allclose(found, zc.closure(table[parts]))
