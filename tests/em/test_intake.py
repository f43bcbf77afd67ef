"""Designs that pair by label, and tables in real folders read by Dask."""

import dask.array as da
import dask.dataframe as dd
import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import pymc_zerocens as zc
from tests.em.test_scale import small_sample  # noqa: F401
from tests.plain import draws

pytestmark = pytest.mark.filterwarnings("error::UserWarning")
PARTS, TERMS = list("abcd"), ["one", "x"]
# Where the files of a folder end. One is empty, and one has a single row.
ENDS = [0, 300, 300, 301, 1000, 1150, 1200]


@pytest.fixture(scope="module")
def frame():
    rng, n = np.random.default_rng(0), ENDS[-1]
    table = pd.DataFrame(draws(n, [0.3, 0.2, 0.4], np.eye(3), alpha=1), columns=PARTS)
    table = table.assign(one=1.0, x=table.a + rng.normal(size=n), row=np.arange(n))
    table["sold"] = (table.d > 0) | (rng.random(n) < 0.5)
    return table.assign(weight=rng.uniform(0.5, 2, n))


@pytest.fixture(scope="module", params=["parquet", "csv"])
def lazy(request, frame, tmp_path_factory):
    folder = tmp_path_factory.mktemp(request.param)
    for j, cut in enumerate(map(slice, ENDS, ENDS[1:])):
        getattr(frame[cut], f"to_{request.param}")(folder / f"{j}.{request.param}", index=False)
    return dd.read_parquet(folder) if request.param == "parquet" else dd.read_csv(folder / "*.csv")


def assert_same(found, expected):
    assert found.loglik == pytest.approx(expected.loglik)
    assert_allclose(found.coef, expected.coef, atol=1e-6)


def filtered(table):
    return table[(table.row % 3 > 0) & ((table.row < 1000) | (table.row >= 1150))]


@pytest.mark.parametrize("change", [lambda t: t, filtered], ids=["whole", "filtered"])
def test_every_row_of_a_folder_is_read(frame, lazy, change):
    frame, lazy = change(frame), change(lazy)
    assert_same(zc.fit_em(lazy[PARTS]), zc.fit_em(frame[PARTS]))
    expected = zc.fit_em(frame[PARTS], frame[TERMS])
    found = zc.fit_em(lazy[PARTS], lazy[TERMS])
    assert_same(found, expected)
    assert_allclose(
        *(em.simulate(len(frame), random_seed=1) for em in (found, expected)), atol=1e-5
    )
    assert_same(zc.fit_em(lazy[PARTS], frame[TERMS].to_numpy()), expected)
    assert_same(zc.fit_em(lazy[PARTS].to_dask_array(), lazy[TERMS].to_dask_array()), expected)
    assert_same(zc.fit_em(frame[PARTS].to_numpy(), lazy[TERMS]), expected)


def test_a_parquet_folder_that_dask_wrote(frame, tmp_path):
    dd.from_pandas(frame.assign(text="long " * 20), npartitions=6).to_parquet(tmp_path)
    lazy = dd.read_parquet(tmp_path)
    assert_same(zc.fit_em(lazy[PARTS], lazy[TERMS]), zc.fit_em(frame[PARTS], frame[TERMS]))


def test_weights_and_availability_on_dask(frame, lazy):
    frame, lazy = filtered(frame), filtered(lazy)

    def fit(t):  # a whole partition has no weight
        x = t[PARTS].assign(w=t.weight * (t.row >= 300) * (t.row % 7 > 0))
        with pytest.warns(UserWarning, match="weight of 0"):
            return zc.fit_em(x, t[TERMS], weights="w", available={"d": t.sold})

    found, expected = fit(lazy), fit(frame)
    assert_same(found, expected)
    assert_allclose(*(em.simulate(50, random_seed=1) for em in (found, expected)), atol=1e-5)
    found, expected = (
        zc.fit_em(t[PARTS], weights=t.weight, available=["c"]) for t in (lazy, frame)
    )
    assert_same(found, expected)


def test_a_design_pairs_by_label(frame):
    expected, shuffled = zc.fit_em(frame[PARTS], frame[TERMS]), frame.sample(frac=1, random_state=0)
    for x in frame[PARTS], dd.from_pandas(frame[PARTS], npartitions=3):
        with pytest.warns(UserWarning, match="paired by their labels"):
            assert_same(zc.fit_em(x, shuffled[TERMS]), expected)
    named, mixed = (t.set_axis("r" + t.row.astype(str)) for t in (frame, shuffled))
    assert_same(zc.fit_em(named[PARTS], mixed[TERMS]), expected)
    assert_same(zc.fit_em(named[PARTS], frame[TERMS]), expected)
    assert_same(zc.fit_em(frame[PARTS], named[TERMS]), expected)


def test_a_design_that_cannot_be_paired_is_refused(frame):
    some = filtered(frame)
    shuffled = some.sample(frac=1, random_state=0)
    with pytest.raises(ValueError, match="no row of the same label in design"):
        zc.fit_em(some[PARTS].reset_index(drop=True), shuffled[TERMS])
    with pytest.raises(ValueError, match="labels of design repeat"):
        zc.fit_em(some[PARTS].set_axis(some.row % 5), shuffled[TERMS].set_axis(shuffled.row % 5))
    for table in frame, some:
        mixed = dd.from_pandas(table[TERMS].sample(frac=1, random_state=0), 3, sort=False)
        with pytest.raises(ValueError, match="do not have the labels"):
            zc.fit_em(dd.from_pandas(table[PARTS], 2), mixed)
    with pytest.raises(ValueError, match="design has shape \\(10, 1\\), but x has 1,200"):
        zc.fit_em(dd.from_pandas(frame[PARTS], 2), da.ones((10, 1)))


def test_faults_in_partitions_are_found(frame, lazy):
    with pytest.raises(ValueError, match="The table has no rows"):
        zc.fit_em(lazy[lazy.row < 0][PARTS])
    with pytest.raises(ValueError, match=r"blank .* column 'x'"):
        zc.fit_em(lazy[PARTS], lazy[TERMS].assign(x=lazy.x.mask(lazy.row == 1100)))
    amounts = frame[PARTS].mul(100 * frame.weight, axis=0).round()
    amounts.loc[9999] = amounts.sum()
    with pytest.warns(UserWarning, match="Row 9999 is the sum of the other rows"):
        zc.fit_em(dd.from_pandas(amounts, 4))
    with pytest.warns(UserWarning, match="part 'e' are the sum of parts 'a', 'c'"):
        zc.fit_em(lazy[PARTS].assign(e=lazy.a + lazy.c), alpha=0.5, prior="weak", tol=1e-2)
