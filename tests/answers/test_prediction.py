"""Predictions, against simulation from the documented variables."""

import numpy as np
import pandas as pd
import pymc as pm
import pytest
from numpy.testing import assert_allclose
from scipy.special import expit

import pymc_zerocens as zc
from pymc_zerocens.answers import posterior, prediction
from pymc_zerocens.compat import groups_of, make_idata
from tests.answers.fits import SAMPLES, thinned
from tests.datasets import HOUSEHOLD_PARTS as PARTS
from tests.datasets import from_latent, quick_fit
from tests.plain import PLAIN


def simulate_by_hand(fit, table, draw, n, rng):
    """Compositions of shape (n, rows, parts) at one draw, from the documented variables alone."""
    at = {name: x[0, draw] for name, x in fit.idata["posterior"].data_vars.items()}
    X = np.column_stack(
        [np.ones(len(table)), np.log(table.income), table.tenure == "own", table.tenure == "rent"]
    )
    w = X @ at["coef"].to_numpy() + at["1|region"].sel(region=table.region.tolist()).to_numpy()
    return from_latent(
        w + rng.multivariate_normal(np.zeros(4), at["cov"], (n, len(table))), fit.alpha
    )


def test_predictions_are_censored_means(fitted, table, rng):
    new = table.iloc[:4].assign(income=[2, 10, 30, 300])
    found = fitted.predict(new, draws=1, progressbar=False)
    x = simulate_by_hand(fitted, new, 0, 300_000, rng)
    assert found["share"].dims == ("chain", "draw", "obs", "part")
    assert_allclose(found["share"][0, 0], x.mean(axis=0), atol=0.001)
    assert_allclose(found["p_zero"][0, 0], (x == 0).mean(axis=0), atol=0.004)
    assert found["p_zero"].max() > 0.5


def test_predictive_compositions_match_the_expectations(fitted, table):
    found = fitted.predict(table.iloc[:50], random_seed=0, progressbar=False)
    over = (*SAMPLES, "obs")
    assert_allclose(found["composition"].mean(over), found["share"].mean(over), atol=0.002)
    assert_allclose((found["composition"] == 0).mean(over), found["p_zero"].mean(over), atol=0.008)
    assert_allclose(fitted.simulate(40_000, random_seed=0).mean(), table[PARTS].mean(), atol=0.005)


def test_rows_are_predicted_alike_alone_reordered_or_in_chunks(fitted, table, monkeypatch):
    def shares(new):
        return fitted.predict(new, draws=3, n_points=256)["share"]

    whole = shares(table)
    recoded = table.assign(
        tenure=pd.Categorical(table.tenure, ["rent", "own", "other"], ordered=True)
    )
    assert_allclose(shares(recoded.iloc[::-1]).sel(obs=table.index), whole, atol=1e-12)
    assert_allclose(shares(table.iloc[[5]]), whole.sel(obs=[5]), atol=1e-12)
    assert shares(table.iloc[:0]).shape == (2, 3, 0, 4)
    monkeypatch.setattr(posterior, "_CHUNK_CELLS", 28)
    assert_allclose(shares(table), whole, atol=1e-12)


def test_new_groups(fitted):
    new = pd.DataFrame(
        {"income": [20, 20.01, 20, 20], "tenure": "own", "region": ["x", "x", "y", "r1"]}
    )
    share = fitted.predict(new, random_seed=0)["share"].sel(part="food").stack(s=SAMPLES).to_numpy()
    assert np.corrcoef(share)[0, 1] > 0.999
    assert np.corrcoef(share)[0, 2] < 0.4
    assert share[0].std() > 1.5 * share[3].std()


def test_new_rows_that_cannot_be_predicted(fitted, table):
    with pytest.raises(ValueError, match=r"level of tenure.*'owns'. Did you mean 'own'"):
        fitted.predict(table.assign(tenure="owns"))
    with pytest.warns(UserWarning, match="only in spelling.*'r1 ' and 'r1'"):
        fitted.predict(table.assign(region="r1 "), draws=1)
    with pytest.raises(ValueError, match="no column 'region'"):
        fitted.predict(table.drop(columns="region"))
    with pytest.raises(ValueError, match="GiB.*draws="):
        fitted.predict(table.sample(300_000, replace=True), draws=None)


def test_pymc_predicts_from_a_fits_own_draws(fitted, table, tmp_path):
    fitted.save(tmp_path / "fit.nc")
    for fit in fitted, zc.load(tmp_path / "fit.nc"):
        some = make_idata({"posterior": groups_of(fit.idata)["posterior"].isel(draw=slice(50))})
        options = {"compile_kwargs": {"mode": PLAIN}, "random_seed": 0, "progressbar": False}
        x = pm.sample_posterior_predictive(some, fit.model, **options)["posterior_predictive"]
        assert_allclose(x["composition"].mean((*SAMPLES, "obs")), table[PARTS].mean(), atol=0.005)


def test_hurdle_spread_and_tails_against_simulation(table, rng):
    options = {"hurdle": "log(income)", "spread": "log(income)", "tails": "student"}
    fit = thinned(quick_fit(table, PARTS, "1", alpha=0.8, chains=1, draws=10, **options), 1)
    at = {name: x[0, 0].to_numpy() for name, x in fit.idata["posterior"].data_vars.items()}
    at["hurdle_coef"][:], at["spread_coef"][:], at["nu"][...] = [[-1.0], [0.6]], 0.5, 3.0
    income, n = np.array([5.0, 60.0]), 200_000
    found = fit.predict(pd.DataFrame({"income": income}), n_points=2**14).isel(chain=0, draw=0)

    has_hurdle = (table[PARTS] == 0).any().to_numpy()
    psi = np.where(has_hurdle, expit(-1 + 0.6 * np.log(income))[:, None], 1)
    scale = np.exp(0.5 * (np.log(income) - np.log(table.income).mean()))[:, None]
    noise = rng.multivariate_normal(np.zeros(4), at["cov"], (n, 2)) * scale
    w = at["coef"][0] + noise / np.sqrt(rng.chisquare(3, (n, 2, 1)) / 3)
    w = np.where(absent := rng.random(w.shape) > psi, -1e4, w)
    x = from_latent(w + (1 - w.sum(axis=-1, keepdims=True)) / 4, 0.8)
    assert_allclose(found["share"], x.mean(axis=0), atol=0.002)
    assert_allclose(found["p_zero"], (x == 0).mean(axis=0), atol=0.005)
    assert_allclose(found["p_absent"], absent.mean(axis=0), atol=0.005)


def test_a_part_that_is_switched_off(rich, survey):
    rows = survey.iloc[:30]
    on, off = (rich.predict(rows.assign(licensed=x), draws=10) for x in (True, False))
    for name, value in {"share": 0, "composition": 0, "p_zero": 1, "p_absent": 1}.items():
        assert (off[name].sel(part="drink") == value).all()
    assert (on["p_absent"] <= on["p_zero"]).all()
    assert (on["p_absent"].sel(part="food") == 0).all()
    ratios = [x["share"].sel(part="food") / x["share"].sel(part="rent") for x in (on, off)]
    assert float((ratios[0] / ratios[1]).mean()) == pytest.approx(1, abs=0.05)


def test_simulated_rows_follow_the_weights(rich, survey):
    by_row = rich.predict(draws=100, n_points=64)["share"].mean(SAMPLES).to_numpy()
    weighted = np.average(by_row, 0, survey.weight)
    assert np.abs(weighted - by_row.mean(axis=0)).max() > 0.01
    assert_allclose(rich.simulate(60_000, random_seed=0).mean(), weighted, atol=0.002)


@pytest.mark.filterwarnings("error")
def test_a_curve_beyond_its_range_is_warned_of(rich, survey):
    rich.predict(
        survey.iloc[:2].assign(age=[survey.age.min(), survey.age.max()], income=1e4), draws=1
    )
    with pytest.warns(UserWarning, match=r"1 row has 'age' outside .* 20 to 69 \(label 1\)"):
        rich.predict(survey.iloc[:2].assign(age=[30, 90]), draws=1)


def test_a_long_table_gets_fewer_draws_that_keep_their_labels(fitted, table, monkeypatch, capsys):
    monkeypatch.setattr(prediction, "_MOST_CELLS", 4 * 3 * 400)
    chains, length = fitted.idata["posterior"]["coef"].shape[:2]
    whole = fitted.predict(table[:3], draws=None, progressbar=False)["share"]
    some = fitted.predict(table[:3])["share"]
    assert whole.sizes["draw"] == length
    assert some["draw"].values.tolist() == list(range(0, length, chains * length // 400))
    assert f"from 400 of {chains * length:,} draws" in capsys.readouterr().err
    assert abs(some - whole).max() < 0.005
    assert fitted.predict(table[:30], progressbar=False).sizes["draw"] == some.sizes["draw"]
