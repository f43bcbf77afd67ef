"""Default bases that grow, on simulated rows."""

import numpy as np
import pytest
from numpy.testing import assert_allclose

import pymc_zerocens as zc
from pymc_zerocens.censoring.rules.facet import FACET
from pymc_zerocens.design.growth import grow_bases
from pymc_zerocens.design.reading import read_data
from tests.faults_inputs import CENTRE, PARTS, SWAP, fit, shares, table
from tests.formula.shapes import coverage, cycles, two_areas


def sizes(rows, formula, **options):
    """The curves in a level of each smooth."""
    data = grow_bases(read_data(rows, PARTS, formula, FACET, "raise", **options))[0]
    return [smooth.lines.shape[2] for layout in data.layouts for smooth in layout.smooths]


@pytest.mark.parametrize(("n_cycles", "formula"), [(8, "s(x)"), (15, "s(x)"), (15, "s(x, k=80)")])
def test_a_curve_of_many_cycles_covers_the_truth(rng, n_cycles, formula):
    assert coverage(formula, *cycles(n_cycles, rng)) > 0.78


def test_a_map_of_two_areas_covers_the_truth():
    assert coverage("s(x, y)", *two_areas(np.random.default_rng(0))) > 0.78


def test_only_a_default_basis_that_gains_grows(rng):
    rows = cycles(8, rng)[0].assign(z=rng.random(500), f=rng.choice(["p", "q"], 500))
    assert sizes(rows, "s(x, k=12)") == [10]
    other, wiggly = sizes(rows, "s(z) + s(x)")
    assert other == 10 and wiggly > 20
    assert min(sizes(rows, "s(x, by=f)") + sizes(rows, "s(x, period=1)")) > 20
    assert sizes(rows.assign(x=(16 * rows.x + 0.5).round()), "s(x)")[0] <= 15


@pytest.mark.parametrize(("formula", "options"), [("(1 | site)", {}), ("1", {"clusters": "site"})])
def test_the_noise_of_sites_is_no_reason_to_grow(rng, formula, options):
    site = np.arange(600) % 60
    latent = CENTRE + rng.normal(0, 0.06, (60, 3))[site] + rng.normal(0, 0.02, (600, 3))
    rows = table(latent, site=site, x=rng.random(60)[site])
    assert sizes(rows, "s(x)")[0] > 20
    assert sizes(rows, f"s(x) + {formula}", **options) == [10]


def test_the_hurdle_and_the_spread_grow_by_their_own_needs(rng):
    x, z = rng.random((2, 1500))
    noise = rng.normal(0, 0.03, (1500, 3)) * np.exp(0.7 * np.sin(50 * x))[:, None]
    rows = table(CENTRE + noise, x=x, z=z)
    mean, spread = sizes(rows, "s(z)", spread="s(x)")
    assert mean == 10 and spread > 20
    rows.loc[rng.random(1500) < 0.5 + 0.4 * np.sin(50 * z), "c"] = 0
    rows[PARTS] = zc.closure(rows[PARTS])
    plain, wiggly = sizes(rows, "1", hurdle="s(x) + s(z)")
    assert plain == 10 and wiggly > 20


def test_a_grown_basis_is_stored_and_is_that_of_build_model(rng, tmp_path):
    rows = cycles(8, rng, 200)[0]
    (found := fit(rows, "s(x)")).save(tmp_path / "fit.nc")
    assert_allclose(shares(zc.load(tmp_path / "fit.nc"), rows[:5]), shares(found, rows[:5]))
    basis = zc.build_model(rows, PARTS, "s(x)", alpha=1).coords["s(x)_basis"]
    assert len(basis) == found.idata["posterior"].sizes["s(x)_basis"] > 20


@pytest.mark.slow
def test_a_basis_grows_on_dask_as_in_memory(rng):
    dask, dd = pytest.importorskip("dask"), pytest.importorskip("dask.dataframe")
    rows = cycles(8, rng.spawn(1)[0], 40_000)[0]
    with dask.config.set(scheduler="synchronous"):
        found = fit(dd.from_pandas(rows, npartitions=3), "s(x)")
    expected = fit(rows, "s(x)").summary().loc[["Intercept", "x"]]
    gaps = found.summary().loc[["Intercept", "x"], "mean"] - expected["mean"]
    assert (gaps.abs() < 0.5 * expected["sd"]).all()
    truth = CENTRE + np.outer(0.1 * np.sin(16 * np.pi * rows.x[:50]), SWAP)
    assert np.abs(shares(found, rows[:50]).mean(axis=0) - truth).max() < 0.005
