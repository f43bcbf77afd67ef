"""`by=` pairs with the fitted rows by label, and columns keep their values."""

import numpy as np
import pandas as pd
import polars as pl
import pytest
from numpy.testing import assert_array_equal

from pymc_zerocens.censoring.rules.facet import FACET
from pymc_zerocens.design.reading import read_data

PARTS = list("abc")
pytestmark = pytest.mark.filterwarnings("ignore:.*a blank")


@pytest.fixture
def rows(rng):
    table = pd.DataFrame(rng.dirichlet(np.ones(3), 60), columns=PARTS)
    return table.assign(x=rng.normal(size=60), f=rng.choice(list("pqr"), 60), kids=table.index % 4)


def read(table, formula="x", **options):
    return read_data(table, PARTS, formula, FACET, "drop", **options)


def test_a_switch_keeps_its_levels(rows):
    rows.loc[rows.kids == 0, "c"] = 0
    data = read(rows, available={"c": "kids"})
    assert_array_equal(data.levels("kids").astype(int), rows.kids)
    assert_array_equal(data.designs.available[:, 2], rows.kids > 0)
    assert list(data.predictor("kids").cat.categories) == ["False", "True"]


@pytest.mark.parametrize("index", [range(60), np.arange(60) % 30, [f"r{i}" for i in range(60)]])
@pytest.mark.parametrize("dropped", [[], [3, 40]])
def test_the_tables_own_column_pairs_with_the_fitted_rows(rows, index, dropped):
    rows.loc[dropped, "x"] = np.nan
    rows = rows.set_axis(index)
    data, expected = read(rows), rows.dropna().f.tolist()
    for by in rows.f, rows.f.to_numpy(), rows.dropna().f, pl.Series(rows.f.tolist()):
        assert data.levels(by).tolist() == expected
    if rows.index.is_unique:
        assert data.levels(rows.f.sort_values()).tolist() == expected
    else:
        for by in rows.f.sort_values(), rows.f.sort_values().reset_index(drop=True):
            with pytest.raises(ValueError, match="Row labels repeat"):
                data.levels(by)


def test_a_series_of_other_labels_is_refused(rows):
    with pytest.raises(ValueError, match="no row of the same label"):
        read(rows).levels(rows.f.set_axis(rows.index + 1))


@pytest.mark.parametrize("kind", [pl.Int64, pl.UInt64, pl.Int128])
def test_long_ids_stay_apart_beside_a_null(rows, kind):
    ids = pl.Series([*(10**16 + i % 8 for i in range(59)), None], dtype=kind)
    table = pl.from_pandas(rows).with_columns(g=ids)
    assert read(table, "(1 | g)").layout.pooled_terms[0].levels == [
        str(10**16 + i) for i in range(8)
    ]
    assert read(table).levels(ids).nunique() == 9


def test_unused_columns_of_any_type_do_no_harm(rows):
    odd = {
        "long": pl.lit(1, pl.Int128),
        "nested": pl.struct(pl.lit(1, pl.Int128), "x"),
        "listed": pl.concat_list("x", "a"),
        "bytes": pl.lit(b"\xff"),
        "nothing": pl.lit(None),
        "decimal": pl.col("kids").cast(pl.Decimal(30, 2)),
        "time": pl.time(1),
        "things": pl.Series([object()] * 60, dtype=pl.Object),
    }
    assert_array_equal(
        read(pl.from_pandas(rows).with_columns(**odd)).observed.shares, read(rows).observed.shares
    )
