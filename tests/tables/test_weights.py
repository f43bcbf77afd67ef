import numpy as np
import pandas as pd
import polars as pl
import pytest
from numpy.testing import assert_allclose, assert_array_equal

from pymc_zerocens.censoring.rules.facet import FACET
from pymc_zerocens.design.reading import read_data
from pymc_zerocens.tables.weights import read_weights
from tests.datasets import HOUSEHOLD_PARTS

FRAME = pd.DataFrame({"w": [1.0, 2, 0, 4]}, index=list("dbca"))


@pytest.mark.parametrize(
    "weights",
    [
        "w",
        FRAME["w"].sort_index(),
        FRAME["w"].astype("Int64"),
        FRAME["w"].reset_index(drop=True),
        pd.concat([pd.Series({"e": np.nan}), FRAME["w"]]),
        [1, 2, 0, 4],
        np.float32([1, 2, 0, 4]),
        pl.Series([1, 2, 0, 4]),
    ],
)
def test_each_row_gets_its_own_weight(weights):
    assert_array_equal(read_weights(weights, FRAME), [1, 2, 0, 4])


@pytest.mark.parametrize(
    ("weights", "message"),
    [
        ([1, None, 1, 1], "blank weight .label 'b'"),
        (np.ma.masked_equal([1, 9, 1, 1], 9), "blank weight .label 'b'"),
        ([1, 1, -1, -1], "negative weight .labels 'c', 'a'"),
        ([np.inf, 1, 1, 1], "infinite weight .label 'd'"),
        (["1", "1,5", "1", "1"], "text.*label 'b'.*decimal"),
        ([1, 1], "2 values for 4 rows"),
        (FRAME["w"].drop("c"), "no row of the same label in weights .label 'c'"),
        ("W", "Did you mean 'w'"),
        (2.0, "one number for each row"),
    ],
)
def test_bad_weights_are_named(weights, message):
    with pytest.raises((ValueError, TypeError), match=message):
        read_weights(weights, FRAME)


def test_rows_of_weight_zero_are_left_out_and_the_scale_is_lost(table):
    weights = np.arange(len(table)) * 1e305
    with pytest.warns(UserWarning, match="1 row has a weight of 0 .label 0"):
        data = read_data(table, HOUSEHOLD_PARTS, "1", FACET, "raise", weights=weights)
    assert data.table.index.tolist() == list(range(1, len(table)))
    assert_allclose(data.weights, np.arange(1, len(table)) / (len(table) / 2))
