"""hurdle=, available= and spread= as designs, and the advice on parts that whole groups lack."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal

from pymc_zerocens.censoring.rules.facet import FACET
from pymc_zerocens.design.absences import warn_of_absences
from pymc_zerocens.design.reading import read_data

pytestmark = pytest.mark.filterwarnings("error::UserWarning")
PARTS = ["a", "b", "c"]


@pytest.fixture
def rows(rng):
    """``a`` is never zero, ``b`` is now and then, and ``c`` is in all of the south."""
    table = pd.DataFrame(rng.dirichlet([3, 3, 3], 120), columns=PARTS)
    table = table.assign(x=rng.uniform(1, 3, 120), f=np.resize(["p", "q"], 120))
    table["land"] = np.resize(["north", "south", "west"], 120)
    table["sold"] = table.land != "south"
    table.loc[::5, "b"] = table.loc[~table.sold, "c"] = 0
    return table.assign(**table[PARTS].div(table[PARTS].sum(axis=1), axis=0))


def read(table, formula="1", **options):
    return read_data(table, PARTS, formula, FACET, "raise", **options)


def test_a_hurdle_goes_to_the_parts_with_a_zero_that_no_rule_explains(rows):
    assert read(rows, hurdle="x").hurdle.parts == [1, 2]
    assert read(rows, hurdle=True, available={"c": "sold"}).hurdle.parts == [1]
    assert_allclose(read(rows, hurdle="x").designs.hurdle.matrix, np.c_[np.ones(120), rows.x])


def test_each_part_has_the_terms_of_its_own_hurdle(rows):
    data = read(rows, hurdle={"c": "f + (1 | land)", "b": "s(x, k=5)"})
    hurdle, pooled = data.hurdle, [term.name for term in data.hurdle.pooled_terms]
    assert (hurdle.names, pooled) == (["Intercept", "f[q]", "x"], ["1|land", "s(x, k=5)"])
    assert hurdle.free([*hurdle.names, *pooled]).tolist() == [
        [1, 1],
        [0, 1],
        [1, 0],
        [0, 1],
        [1, 0],
    ]
    assert [block.shape[1] for block in data.designs.hurdle.pooled] == [3, 3]
    assert {own.column for own in data.supports} == {"x"} and set(data.columns) == {
        "f",
        "land",
        "x",
    }


def test_a_spread_is_about_the_average_fitted_row(rows):
    data = read(rows, spread="log(x) + f")
    assert data.spread.names == ["log(x)", "f[q]"]
    new = data.designs_of(data.read_new(pd.DataFrame({"x": [1.0], "f": "q"})))
    assert_allclose(new.spread.matrix, [[-np.log(rows.x).mean(), 0.5]])
    assert read(rows, spread="1").spread is None


@pytest.mark.parametrize(
    "spell", [bool, int, lambda on: 2.5 * on, lambda on: str(on).upper(), lambda on: str(int(on))]
)
def test_a_rule_is_read_in_any_spelling(rows, spell):
    expected = np.c_[np.ones((120, 2)), rows.sold]
    spelt = rows.assign(sold=rows.sold.map(spell))
    data = read(spelt, available={"c": "sold"})
    assert_array_equal(data.designs.available, expected)
    assert_array_equal(data.designs_of(data.read_new(rows)).available, expected)


def test_a_list_of_parts_takes_their_zeros_as_the_rule(rows):
    data = read(rows, available=["b", "c"])
    assert_array_equal(data.designs.available, rows[PARTS] > 0)
    with pytest.raises(ValueError, match="lacks 'b', 'c', from which available="):
        data.read_new(rows[["x"]])


def test_new_and_taken_rows_get_the_designs_of_the_fitted_ones(rows):
    options = {"hurdle": "scale(x) + (1 | f)", "spread": "s(x) + f", "available": {"c": "sold"}}
    data, some = read(rows, "poly(x, 2)", weights="x", **options), [7, 1, 1]
    expected = data.designs.take(some).keys()
    assert_allclose(data.designs_of(data.read_new(rows.iloc[some])).keys(), expected, atol=1e-12)
    assert_allclose(data.take(some).designs.keys(), expected, atol=1e-12)
    assert data.take(some).weights.mean() == pytest.approx(1)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"hurdle": {"B": "1"}}, "no part. Did you mean 'b'"),
        ({"hurdle": ["b"]}, "must be a formula"),
        ({"hurdle": "1", "available": ["b", "c"]}, "no zero for a hurdle"),
        ({"hurdle": "x + I(2 * x)"}, "hurdle's formula has collinear"),
        ({"hurdle": {"b": "(x | f)", "c": "(0 + x | f)"}}, "coded differently"),
        ({"hurdle": "a"}, "both a part and a predictor"),
        ({"spread": "x + I(2 * x)"}, "spread's formula has collinear"),
        ({"spread": "y"}, "no column 'y'"),
        ({"available": "c"}, "must be a dict"),
        ({"available": {"d": "sold"}}, "no part"),
        ({"available": {"c": [True] * 120}}, "name of a column"),
        ({"available": {"c": "land"}}, "text in column 'land'"),
        ({"available": {"a": "sold"}}, r"40 rows have a non-zero share in part 'a' \(labels 1, 4"),
    ],
)
def test_bad_options_are_refused(rows, options, message):
    with pytest.raises((ValueError, TypeError), match=message):
        read(rows, **options)


@pytest.mark.parametrize("formula", ["land", "x + (1 | land) + f"])
def test_a_part_that_a_whole_group_lacks_gets_advice(rows, formula):
    with pytest.warns(UserWarning, match=r"of 'land': 'c' in 'south'\..*available=\['c'\]"):
        warn_of_absences(read(rows, formula))


def test_no_advice_where_the_zeros_are_explained_or_may_be_chance(rows):
    warn_of_absences(read(rows, "land", available={"c": "sold"}))
    warn_of_absences(read(rows, "land", hurdle="1"))
    warn_of_absences(read(rows, "f"))
    warn_of_absences(read(rows.head(30), "land"))
