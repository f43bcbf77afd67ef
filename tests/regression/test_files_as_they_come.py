"""What netCDF and spreadsheets give back."""

import pytest
from numpy.testing import assert_allclose

import pymc_zerocens as zc
from tests.faults_inputs import CENTRE, fit, table


@pytest.fixture
def df(rng):
    return table(CENTRE + rng.normal(0, 0.2, (150, 3)), x=rng.normal(size=150))


def test_a_laplace_fit_can_be_saved_twice(df, tmp_path):
    """netCDF gives a number in an attribute back as a NumPy scalar."""
    fitted = fit(df, "x", draws=50)
    fitted.save(tmp_path / "first.nc")
    zc.load(tmp_path / "first.nc").save(tmp_path / "second.nc")
    assert repr(zc.load(tmp_path / "second.nc")) == repr(fitted)


def test_rows_that_are_wholly_empty_are_no_rows(df):
    """A spreadsheet saves them under its last row."""
    found, expected = (fit(rows, "x", draws=50).summary() for rows in (df.reindex(range(153)), df))
    assert_allclose(found["mean"], expected["mean"], atol=1e-6)
