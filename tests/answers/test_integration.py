"""Smooth chances of zero, sums of parts, and the numerical error of intervals."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

from pymc_zerocens.answers import averaging
from pymc_zerocens.censoring.factors import Factors
from pymc_zerocens.censoring.forms import Full
from pymc_zerocens.censoring.latent import Latent
from pymc_zerocens.censoring.recording import Recording
from pymc_zerocens.censoring.rules.facet import FACET
from pymc_zerocens.censoring.rules.lookup import find_rule
from tests.answers.faulty import faulty
from tests.answers.fits import SAMPLES, wide_fit
from tests.datasets import HOUSEHOLD_PARTS as PARTS
from tests.datasets import quick_fit

MEMBERS = np.vstack([np.eye(5), [[1, 1, 0, 0, 0], [0, 1, 1, 0, 1], [0, 1, 1, 1, 1], [1] * 5]]) > 0
PSI = np.array([[0.3, 0.6, 0.2, 0.5, 0.0], [1, 0.7, 0.9, 1, 0.4]])


@pytest.mark.slow
@pytest.mark.parametrize(
    "case", ["plain", "hurdle", "student", "all", "factors", "factors and hurdle", "ray", "paper"]
)
def test_sums_of_parts_match_simulation(rng, case):
    cov = Full(
        np.linalg.cholesky(np.cov(rng.normal(size=(4, 9)))) * (0.4 if case == "paper" else 2)
    )
    if "factors" in case:
        cov = Factors(rng.normal(size=(5, 2)), rng.uniform(0.5, 2, 5))
    alpha = 1.0 if case == "paper" else 0.7
    latent = Latent(
        find_rule(case) if case in ("ray", "paper") else FACET,
        alpha,
        cov.coordinates(rng.normal(0, 0.1, (2, 5)), alpha),
        cov,
        PSI if "hurdle" in case or case == "all" else None,
        np.array([0.6, 1.5]) if case == "all" else None,
        3.0 if case in ("student", "all") else None,
    )
    x = latent.take(np.repeat([0, 1], 100_000)).draw(rng).reshape(2, -1, 5) @ MEMBERS.T
    for found in latent.average(2**14, 0, MEMBERS), latent.rough_average(2**14, 2**14, 9, MEMBERS):
        assert_allclose(found[0], x.mean(axis=1), atol=0.005)
        assert_allclose(found[1], (x == 0).mean(axis=1), atol=0.007)
    assert_allclose(latent.rough_average(2**14, 2**14)[1], found[1][:, :5], atol=0.005)


@pytest.mark.parametrize("kind", ["counts", "limits"])
@pytest.mark.parametrize("psi", [None, PSI])
def test_recorded_zeros_match_simulation(rng, kind, psi):
    cov = Full(np.linalg.cholesky(np.cov(rng.normal(size=(4, 9)))) * 1.5)
    latent = Latent(FACET, 0.4, cov.coordinates(rng.normal(0, 0.05, (2, 5)), 0.4), cov, psi)
    limits = rng.uniform(0, 3, (2, 5)) * [1, 1, 0, 1, 1] if kind == "limits" else None
    rows = np.repeat([0, 1], 60_000)
    for recording in (
        Recording(np.array([6, 40.0]), limits),
        Recording(np.array([np.inf, 9]), limits),
    ):
        x = latent.take(rows).draw(rng)
        shown = recording.take(rows).show(x, rng).reshape(2, -1, 5)
        for members in None, MEMBERS:
            sums = np.eye(5) if members is None else members
            share, zero, _ = latent.average(2**14, 0, members, recording)
            assert_allclose(share, x.reshape(2, -1, 5).mean(axis=1) @ sums.T, atol=0.005)
            assert_allclose(zero, (shown @ sums.T == 0).mean(axis=1), atol=0.008)


def test_each_parts_threshold_among_many_is_that_of_a_sum_of_one(rng):
    cov = Factors(8 * rng.normal(size=(60, 2)), rng.uniform(2, 20, 60))
    latent = Latent(FACET, 1.0, cov.coordinates(rng.normal(0, 0.3, (3, 60)), 1.0), cov)
    alone, summed = (latent.rough_average(64, 64, 0, x) for x in (None, np.eye(60, dtype=bool)))
    assert_allclose(alone, summed, atol=1e-12)


@pytest.mark.parametrize("case", ["fitted", "rich"])
def test_default_predictions_err_by_a_small_part_of_the_posterior_sd(case, request):
    fit = request.getfixturevalue(case)
    new = fit._data.table.iloc[:260]
    close = fit.predict(new[:20], draws=100, n_points=4096)
    found = fit.predict(new, draws=100).isel(obs=slice(20))
    for name in "share", "p_zero":
        is_resolved = close[name].mean(SAMPLES) > 0.01
        errors = ((found - close)[name] / close[name].std(SAMPLES)).where(is_resolved)
        assert abs(errors.mean(SAMPLES)).max() < 0.25
        assert errors.std(SAMPLES).median() < 0.45  # which would widen an interval by a tenth


@pytest.fixture(scope="module")
def districts():
    table = faulty(None, n=300).assign(district=np.arange(300) % 60, x=lambda t: t.x + 5)
    return table, quick_fit(table, PARTS, "x", alpha=1, draws=50)


def widths(found, name):
    return (found[f"{name}_upper"] - found[f"{name}_lower"]).to_numpy()


@pytest.mark.filterwarnings("error")
@pytest.mark.slow
def test_intervals_in_small_levels_are_the_posteriors(districts):
    table, fit = districts
    found = fit.effects("x", kind="elasticity", by="district")
    x = table.x.clip(upper=table.x.max() / 1.01)
    before, after = (
        fit.predict(table.assign(x=k * x), n_points=4096)["p_zero"].to_numpy() for k in (1, 1.01)
    )
    before, after = (p.reshape(100, 5, 60, 4).mean(axis=1) for p in (before, after))
    expected = np.ptp(np.quantile(100 * (after / before - 1)[..., 3], [0.05, 0.95], 0), axis=0)
    assert_allclose(widths(found.xs("drink", level="part"), "p_zero"), expected, rtol=0.15)
    assert found["p_zero"][before.mean(axis=0).ravel() > 0.002].notna().all()


def test_the_user_is_told_when_the_points_run_out(monkeypatch):
    monkeypatch.setattr(averaging, "_MOST_CELLS", 0)
    monkeypatch.setattr(averaging, "_FIRST_CELLS", 0)
    monkeypatch.setattr(averaging, "_CORRECTED", 1)
    monkeypatch.setattr(averaging, "_TOLERATED", 1.01)
    with pytest.warns(
        UserWarning, match="Numerical error may widen the intervals of .* in .* level"
    ):
        wide_fit(30).effects("x", values=[-3, 3], by=np.arange(40) % 2)


@pytest.mark.filterwarnings("error")
@pytest.mark.slow
def test_a_sample_of_rows_gives_the_interval_of_all():
    table = faulty(None, n=3000)
    table = table.assign(z=np.exp(table.x), g=np.arange(3000) % 300, f=np.arange(3000) % 7 < 3)
    fit = quick_fit(table, PARTS, "f + log(z) + (1 | g)", alpha=1, draws=100, tune=100)
    ax = fit.plot_effect("f", parts={"wants": ["fun", "drink"]})[0]
    found = np.array(ax.collections[0].get_segments())[0, :, 1]
    share = fit.predict(table.assign(f=False), n_points=256)["share"][..., 2:].sum("part")
    expected = share.mean("obs").quantile([0.05, 0.95], SAMPLES).to_numpy()
    assert_allclose(found, expected, atol=0.12 * np.ptp(expected))


def test_an_elasticity_needs_no_value_outside_the_data(districts):
    table = districts[0].assign(age=18 + np.arange(300) % 60)
    formula = "sqrt(age - 18) + sqrt(77 - age)"
    fit = quick_fit(table, PARTS, formula, hurdle={"drink": "age"}, alpha=1, draws=20, tune=30)
    assert np.isfinite(fit.effects("age", kind="elasticity")["share"]).all()


def test_answers_take_sums_of_parts(rich, survey):
    sums, options = {"wants": ["fun", "drink"], "home": "rent"}, {"draws": 8, "random_seed": 0}
    each, summed = rich.predict(**options), rich.predict(parts=sums, n_points=512, **options)
    assert summed["part"].values.tolist() == ["wants", "home"]
    wants = summed.sel(part="wants")
    assert_allclose(wants["composition"], each["composition"][..., 2:].sum("part"))
    assert_allclose(wants["share"].mean(), each["share"][..., 2:].sum("part").mean(), atol=1e-3)
    assert_allclose(wants["p_zero"].mean(), (wants["composition"] == 0).mean(), atol=0.015)
    assert_allclose(wants["p_absent"], each["p_absent"][..., 2:].prod("part"), atol=1e-12)

    found = rich.effects("income", step=10, parts=sums, draws=8).droplevel(0)
    richer = rich.predict(survey.assign(income=survey.income + 10), parts=sums, draws=8)
    change = (richer - summed)[["share", "p_zero"]].mean(SAMPLES)
    expected = change.weighted(survey.weight.rename_axis("obs").to_xarray()).mean("obs").to_pandas()
    pd.testing.assert_frame_equal(
        pd.DataFrame(found[["share", "p_zero"]]), expected, atol=0.003, check_index_type=False
    )
    assert list(rich.effects("tenure", parts=["fun"], draws=1).index.unique("part")) == ["fun"]


@pytest.mark.parametrize(
    ("parts", "message"),
    [({}, "empty"), ({"a": []}, "sums no part"), ({"a": ["fod"]}, "Did you mean 'food'")],
)
def test_bad_sums_are_refused(fitted, parts, message):
    with pytest.raises(ValueError, match=message):
        fitted.effects("income", parts=parts)
