"""What a fit answers."""

import arviz as az
import numpy as np
import pandas as pd
import pymc as pm
import pytest
from numpy.testing import assert_allclose, assert_array_equal

import pymc_zerocens as zc
from pymc_zerocens.answers import prediction
from pymc_zerocens.censoring.latent import Latent
from pymc_zerocens.compat import groups_of, make_idata
from tests.datasets import HOUSEHOLD_PARTS as PARTS
from tests.datasets import from_latent, quick_fit
from tests.plain import PLAIN

SAMPLES = "chain", "draw"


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


def test_summary(fitted):
    summary = fitted.summary(prob=0.99)
    assert list(summary) == [
        "mean",
        "sd",
        "lower",
        "upper",
        "mcse_mean",
        "ess_bulk",
        "ess_tail",
        "r_hat",
    ]
    assert list(summary.index.unique("term"))[-2:] == ["sd(1|region)", "sd(Residual)"]
    for term, truth in ("log(income)", [-0.1, 0, 0, 0.1]), ("sd(Residual)", 0.08):
        assert (np.abs(summary.loc[term, "mean"] - truth) < 4 * summary.loc[term, "sd"]).all()
    assert summary.loc["Intercept", "mean"].sum() == pytest.approx(1)
    theirs = az.summary(fitted.idata, var_names=["coef"], round_to="none")
    assert_allclose(theirs["ess_bulk"], summary["ess_bulk"][:16])
    assert "alpha=0.8" in repr(fitted)
    assert fitted.em.coef.shape == (4, 3)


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
    monkeypatch.setattr(prediction, "_CHUNK_CELLS", 28)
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
    with pytest.warns(UserWarning, match="only by case, spaces or a full stop: 'r1', 'r1 '"):
        fitted.predict(table.assign(region="r1 "), draws=1)
    with pytest.raises(ValueError, match="no column 'region'"):
        fitted.predict(table.drop(columns="region"))
    with pytest.raises(ValueError, match="GiB.*draws="):
        fitted.predict(table.sample(300_000, replace=True))


@pytest.mark.parametrize(
    ("term", "options", "column", "settings"),
    [
        ("income", {}, "income", lambda t: (t.income, t.income + t.income.std())),
        ("log(income)", {"step": 5}, "income", lambda t: (t.income, t.income + 5)),
        ("income", {"values": [10, 40]}, "income", lambda t: (10, 40)),
        ("tenure", {}, "tenure", lambda t: ("other", "own")),
    ],
)
def test_effects_are_average_differences_of_predictions(
    fitted, table, term, options, column, settings
):
    found = fitted.effects(term, draws=20, prob=0.8, **options).iloc[:4]
    low, high = (
        fitted.predict(table.assign(**{column: x}), draws=20, n_points=512) for x in settings(table)
    )
    for name in "share", "p_zero":
        change = (high[name] - low[name]).mean("obs")
        assert_allclose(found[name], change.mean(SAMPLES), atol=0.001)
        assert_allclose(found[f"{name}_upper"], change.quantile(0.9, SAMPLES), atol=0.004)


def test_a_number_that_also_forms_groups_is_compared_by_level(table):
    fit = quick_fit(table, PARTS, "size + (1 | size)", alpha=0.8)
    contrasts = fit.effects("size", draws=2).index.unique("contrast")
    assert list(contrasts) == ["size: 2 vs 1", "size: 3 vs 1"]
    with pytest.raises(ValueError, match="forms no levels"):
        fit.effects("size", step=0.5)


def test_loo_compares_formulas_powers_and_rules(table):
    table = table[(table[PARTS] == 0).sum(axis=1) < 2]
    options = {
        "true": {"formula": "log(income) + tenure", "alpha": 0.8},
        "ray": {"formula": "log(income) + tenure", "alpha": 0.8, "censoring": "ray"},
        "low power": {"formula": "log(income) + tenure", "alpha": 0.3},
        "no predictors": {"alpha": 0.8},
    }
    fits = {name: quick_fit(table, PARTS, draws=400, **own) for name, own in options.items()}
    ranking = az.compare({name: fit.loo() for name, fit in fits.items()})
    assert set(ranking.index[:2]) == {"true", "ray"}

    fit = fits["true"]
    some = make_idata({"posterior": groups_of(fit.idata)["posterior"].isel(draw=slice(2))})
    theirs = pm.compute_log_likelihood(some, model=fit.model, compile_kwargs={"mode": PLAIN})
    ours = fit.idata["log_likelihood"]["composition"]
    assert_allclose(theirs["log_likelihood"]["composition"], ours[:, :2])

    paper = quick_fit(table, PARTS, censoring="paper")
    assert paper.alpha == 1
    with pytest.raises(ValueError, match="LOO needs a density"):
        paper.loo()


def test_the_zero_check_within_levels_finds_a_missing_predictor(fitted, table):
    assert fitted.check_zeros(by="tenure", random_seed=0).p_value > 0.05
    fit = quick_fit(table, PARTS, alpha=0.8, draws=250)
    check = fit.check_zeros(by=pd.qcut(table.income, 3), random_seed=0)
    assert check.p_value < 0.01
    backwards = fit.check_zeros(by=pd.qcut(table.income, 3).iloc[::-1], random_seed=0)
    assert backwards.by_part.equals(check.by_part)
    by_size = fit.check_zeros(by="size").by_part["observed"].unstack()[PARTS]
    assert_array_equal(by_size, (table[PARTS] == 0).groupby(table["size"]).sum())


def test_order_and_units_change_no_prediction(fitted, table):
    changed = table.assign(income=table.income * 1000)
    other = quick_fit(
        changed,
        PARTS[::-1],
        "log(income) + tenure + (1 | region)",
        draws=400,
        alpha=0.8,
        random_seed=1,
    )
    one, two = (
        fit.predict(t.iloc[:20])["share"].sel(part=PARTS)
        for fit, t in ((fitted, table), (other, changed))
    )
    assert (np.abs(one.mean(SAMPLES) - two.mean(SAMPLES)) < 0.25 * one.std(SAMPLES)).all()


def test_a_tight_prior_takes_over(table):
    prior = {"mean": [0.02, -0.02, 0, 0], "scale": 1e-4}
    fit = quick_fit(
        table, PARTS, "log(income)", priors={"log(income)": prior}, alpha=0.8, draws=400
    )
    summary = fit.summary().loc["log(income)"]
    assert_allclose(summary["mean"], prior["mean"], atol=1e-4)
    assert summary["ess_bulk"].min() > 200


def test_pymc_predicts_from_a_fits_own_draws(fitted, table, tmp_path):
    fitted.save(tmp_path / "fit.nc")
    for fit in fitted, zc.load(tmp_path / "fit.nc"):
        some = make_idata({"posterior": groups_of(fit.idata)["posterior"].isel(draw=slice(50))})
        options = {"compile_kwargs": {"mode": PLAIN}, "random_seed": 0, "progressbar": False}
        x = pm.sample_posterior_predictive(some, fit.model, **options)["posterior_predictive"]
        assert_allclose(x["composition"].mean((*SAMPLES, "obs")), table[PARTS].mean(), atol=0.005)


def test_the_same_seed_gives_the_same_fit(table):
    one, two, other = (quick_fit(table, PARTS, random_seed=seed).summary() for seed in (1, 1, 2))
    pd.testing.assert_frame_equal(one, two)
    assert not one.equals(other)


def test_numpyro_samples_the_same_posterior(table, tmp_path):
    options = {"df": table.iloc[:100], "parts": PARTS, "formula": "(1 | region)", "alpha": 0.8}
    fit = quick_fit(**options, nuts_sampler="numpyro", chains=1, draws=300, target_accept=0.85)
    found, expected = fit.summary(), quick_fit(**options, draws=1000).summary()
    error = np.hypot(found["mcse_mean"], expected["mcse_mean"])
    assert (np.abs(found["mean"] - expected["mean"]) < 4.5 * error).all()
    fit.save(tmp_path / "fit.nc")
    pd.testing.assert_frame_equal(zc.load(tmp_path / "fit.nc").summary(), found)


def test_other_keywords_reach_pm_sample(table):
    options = {"nuts_sampler": "pymc", "compile_kwargs": {"mode": PLAIN}, "cores": 1}
    fit = quick_fit(
        table, PARTS, alpha=0.8, draws=10, tune=10, discard_tuned_samples=False, **options
    )
    assert fit.idata["warmup_posterior"]["coef"].shape == (2, 10, 1, 4)


def test_trouble_comes_as_a_warning_with_advice(table):
    with pytest.warns(UserWarning) as caught:
        zc.fit(
            table,
            PARTS,
            "(1 | region)",
            alpha=1,
            draws=50,
            tune=50,
            target_accept=0.05,
            random_seed=0,
            progressbar=False,
        )
    messages = " ".join(str(warning.message) for warning in caught)
    assert "divergences" in messages
    assert "target_accept=" in messages
    assert "R-hat is" in messages


def test_the_approximation_check_sees_an_error(rng, monkeypatch):
    table = pd.DataFrame(zc.censor(rng.normal(size=(60, 5)) * 3))
    fit = quick_fit(table, range(6), alpha=1)
    check = fit.check_approximation(random_seed=0)
    assert check.n_rows == np.sum((table == 0).sum(axis=1) >= 3) > 10
    assert check.table.loc["posterior_shift"].sum() < 0.02

    accurate = Latent.sampled_logp
    monkeypatch.setattr(
        Latent, "sampled_logp", lambda own, *rest: accurate(own, *rest) + 0.01 * own.mean[:, :1]
    )
    first = fit.idata["posterior"]["coef"][:, ::4, 0].to_numpy() @ zc.helmert(6)[0] * 6
    shift = fit.check_approximation(random_seed=0).table.loc["posterior_shift", "estimate"]
    assert shift == pytest.approx(0.01 * check.n_rows * first.std(), rel=0.2)
