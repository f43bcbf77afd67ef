import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

from pymc_zerocens.censoring.rules.facet import FACET
from pymc_zerocens.design.reading import read_data
from pymc_zerocens.formula.design import distinct_rows
from tests.datasets import HOUSEHOLD_PARTS, quick_fit


def read(table, formula):
    return read_data(table, HOUSEHOLD_PARTS, formula, FACET, "raise")


def test_columns_have_their_names_and_values(table):
    data = read(table, "log(income) * tenure + scale(size)")
    columns = dict(zip(data.layout.names, data.designs.mean.matrix.T))
    assert len(columns) == 7
    assert_allclose(
        columns["log(income):tenure[own]"], np.log(table.income) * (table.tenure == "own")
    )
    assert_allclose(
        columns["scale(size)"], (table["size"] - table["size"].mean()) / table["size"].std(ddof=0)
    )


@pytest.mark.parametrize(
    ("formula", "width"),
    [
        ("~ 1", 1),
        ("0 + tenure", 3),
        ("bs(income, df=5)", 6),
        ("bs(income, knots=c(15, 25))", 6),
        ("cr(income, df=4) + poly(size, 2)", 7),
        ("tenure / income", 6),
        ("(tenure + C(size)) * income", 10),
        ("T(size, ref=2) + S(tenure)", 5),
        ("C(size, Treatment(3))", 3),
        ("I(income ** 2) + I(income > 20) + I(tenure == 'own')", 4),
        ("size + (1 | size) + (tenure | region)", 2),
        ("(1 | region / tenure) + (0 + income | tenure)", 1),
    ],
)
def test_new_rows_get_the_design_of_the_same_fitted_rows(table, formula, width):
    data, some = read(table, formula), [17, 3, 3]
    new = data.layout(data.read_new(table.iloc[some]))
    assert data.designs.mean.matrix.shape == (len(table), width)
    assert_allclose(new.matrix, data.designs.mean.matrix[some], atol=1e-12)
    for block, fitted in zip(new.pooled, data.designs.mean.pooled, strict=True):
        assert_array_equal(block.indices, fitted[some].indices)
        assert_allclose(block.data, fitted[some].data)


def test_nested_and_crossed_groups(table):
    data = read(table, "(1 + income | region) + (1 | region:tenure) + (1 | size)")
    terms = data.layout.pooled_terms
    assert [term.name for term in terms] == [
        "1|size",
        "1|region",
        "income|region",
        "1|region:tenure",
    ]
    assert_array_equal(
        np.array(terms[3].levels)[data.designs.mean.pooled[3].indices],
        table.region + ":" + table.tenure,
    )
    assert_allclose(data.designs.mean.pooled[2].data, table.income - table.income.mean())


secret = np.arange(300.0)


@pytest.mark.parametrize(
    ("formula", "message"),
    [
        ("secret", "no column 'secret'"),
        ("I(income * secret)", "no column 'secret'"),
        ("np.log(income)", "cannot call np.log.*Did you mean 'log'"),
        ("I(eval('1'))", "cannot call eval"),
        ("log.__class__(income)", "cannot call"),
        ("offset(income)", "cannot call offset"),
        ("I(income.real)", "no column .income.real."),
        ("y ~ income", "left-hand side"),
        ("`income", "never closed"),
        ("income +", "cannot be read"),
        ("net income", "back-ticks"),
        ("income size + tenure", "'size' is out of place"),
        ("tenure[own]", "reference level"),
        ("0", "needs an intercept"),
        ("0 + (1 | region)", "needs an intercept"),
        ("log(tenure)", "cannot be evaluated"),
        ("bs(income, df=100000000)", "up to 200"),
        ("I(income * 99 ** 99 ** 99 ** 99)", "cannot be evaluated"),
        ("(1 | log(income))", "Groups must be columns"),
    ],
)
def test_formulas_see_only_columns_and_safe_functions(table, formula, message):
    with pytest.raises(ValueError, match=message):
        read(table, formula)


def test_a_column_called_self_has_effects(table):
    fit = quick_fit(table.rename(columns={"income": "self"}), HOUSEHOLD_PARTS, "self", alpha=1)
    assert len(fit.effects("self", draws=5)) == len(HOUSEHOLD_PARTS)


def test_distinct_rows_come_in_order_and_a_zero_has_no_sign():
    keys = np.array([[2, 0.0], [1, 5], [2, -0.0], [0, 2], [1, 5]])
    first, where = distinct_rows(np.asfortranarray(keys))
    assert (first.tolist(), where.tolist()) == ([0, 1, 3], [0, 1, 0, 2, 1])
