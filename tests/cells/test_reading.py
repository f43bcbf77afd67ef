"""Which kind of observation a table is read as, and what is refused."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_array_equal

from pymc_zerocens.censoring.rules.facet import FACET
from pymc_zerocens.design.reading import read_data
from pymc_zerocens.observation.counts import Counts
from pymc_zerocens.observation.exact import ExactShares
from tests import datasets
from tests.cells.tables import PARTS, laplace, real, two_arms, two_laboratories

COUNTS = two_arms(np.random.default_rng(0), 60)[0]
AMOUNTS = two_laboratories(np.random.default_rng(0), 60)[0]


def observed(table, parts=PARTS, **options):
    return read_data(table, parts, "1", FACET, "raise", **options).observed


def with_cell(table, value):
    changed = table.astype({"c": object})
    changed.loc[7, "c"] = value
    return changed


def test_whole_cells_with_small_counts_and_unequal_totals_are_counts():
    assert isinstance(observed(COUNTS), Counts)
    assert_array_equal(observed(COUNTS[PARTS].astype(pd.SparseDtype(int, 0))).cells, COUNTS[PARTS])
    assert isinstance(observed(COUNTS, counts=False), ExactShares)
    assert isinstance(observed(1000 * COUNTS[PARTS]), ExactShares)
    assert isinstance(observed(COUNTS[PARTS] + 0.5), ExactShares)
    equal = np.random.default_rng(0).multinomial(100, [0.5, 0.3, 0.15, 0.04, 0.01], 60)
    assert isinstance(observed(pd.DataFrame(equal, columns=PARTS)), ExactShares)


@pytest.mark.parametrize("name", ["spiders", "molluscs", "gut_twins", "soil_bacteria"])
def test_real_counts_are_read_as_counts(name):
    assert isinstance(observed(*real(name)[:2], rank=2), Counts)


@pytest.mark.filterwarnings("ignore:.*total other than")
@pytest.mark.parametrize("name", sorted({*datasets.PARTS} - {"drinks_as_published"}))
def test_the_other_real_tables_are_exact_shares(name):
    table, parts = datasets.load(name)
    table = table[parts].dropna()
    found = observed(table[table.any(axis=1)], parts, rank=1)
    assert isinstance(found, Counts if name == "alcohol_servings" else ExactShares)


@pytest.mark.parametrize("text", ["<{}", "< {}", "≤{}", " <= {} ", "<{}e0"])
def test_a_cell_that_states_its_limit_is_as_a_zero_under_limits(text):
    typed = AMOUNTS.astype(dict.fromkeys(PARTS, object))
    for part in PARTS:
        typed[part] = typed[part].where(typed[part] > 0, typed["limit"].map(text.format))
    found, given = observed(typed), observed(AMOUNTS, limits=dict.fromkeys(PARTS, "limit"))
    assert not found.is_exact.all()
    assert_array_equal(found.keys(), given.keys())


def test_a_seen_value_under_its_limit_stays_seen():
    found = observed(with_cell(AMOUNTS, 0.01), limits=3)
    assert found.is_seen[7, 2] and found.cells[7, 2] == 0.01


@pytest.mark.parametrize(
    ("table", "options", "message"),
    [
        (with_cell(COUNTS, 2.5), {"counts": True}, r"(?s)7.*fraction|fraction.*7"),
        (with_cell(COUNTS, -2), {"counts": True}, r"(?s)7.*negative|negative.*7"),
        (with_cell(COUNTS, "<5"), {"counts": True}, "cannot be combined with detection limits"),
        (COUNTS, {"counts": True, "censoring": "ray"}, "counts=True"),
        (COUNTS, {"counts": "yes"}, "counts must be"),
        (with_cell(AMOUNTS, "ND"), {}, "(?s)ND.*limit"),
        (with_cell(AMOUNTS, ">100"), {}, ">100"),
        (with_cell(AMOUNTS, np.nan), {}, 'missing="model"'),
        (AMOUNTS, {"limits": {"e": -1}}, "limit of 'e' is -1"),
        (AMOUNTS, {"limits": {"E": 1}}, "'E', which is no part"),
        (AMOUNTS.assign(limit=np.nan), {"limits": {"e": "limit"}}, "limit"),
    ],
)
def test_bad_cells_and_limits_are_named(table, options, message):
    with pytest.raises(ValueError, match=message):
        laplace(table, PARTS, **options)


def test_a_blank_predictor_is_refused_under_the_model_of_blanks():
    with pytest.raises(ValueError, match="'x'"):
        laplace(AMOUNTS.assign(x=[np.nan, *range(59)]), PARTS, "x", missing="model")


@pytest.mark.parametrize("formula", ["1", "lab"])
@pytest.mark.parametrize("finer", [0.001, 5])
def test_seen_cells_get_limits_that_would_hide_as_many_cells(finer, formula, rng):
    table, amounts = two_laboratories(rng, 4000, (finer, 10))
    table["e"] = table["e"].where(table["e"] > 0, table["limit"].map("<{}".format))
    limits = read_data(table, PARTS, formula, FACET, "raise").observed.limits[:, -1]
    hidden = np.mean(rng.permutation(amounts[:, -1]) < limits)
    assert hidden == pytest.approx(np.mean(amounts[:, -1] < table["limit"]), abs=0.025)
