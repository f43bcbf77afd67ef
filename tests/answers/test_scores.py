"""LOO, the log-likelihood and the check of its approximation."""

import pickle
from contextlib import nullcontext

import arviz as az
import numpy as np
import pandas as pd
import pymc as pm
import pytest
from numpy.testing import assert_allclose

import pymc_zerocens as zc
from pymc_zerocens.censoring.latent import Latent
from pymc_zerocens.compat import PYMC_6, groups_of, make_idata
from tests.answers.faulty import faulty
from tests.answers.fits import elpd, thinned
from tests.datasets import HOUSEHOLD_PARTS as PARTS
from tests.datasets import quick_fit
from tests.plain import PLAIN


@pytest.mark.slow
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


@pytest.mark.filterwarnings("ignore:There are too few draws")
def test_a_sample_of_rows_gives_the_errors_of_all(rng, monkeypatch):
    """Each row's error is made to follow its mean, and each has noise of its own besides."""
    table = pd.DataFrame(zc.censor(rng.normal(size=(1500, 5)) * 4))
    fit = quick_fit(table, range(6), alpha=1, rank=1, draws=4)  # both checks take all eight

    def with_errors(latent, points, _, repeats):
        errors = 0.002 * (1 + latent.mean[:, 0] + 0.3 * rng.normal(size=len(points.y)))
        return np.repeat((latent.logp(points) + errors)[:, None], repeats, axis=1)

    monkeypatch.setattr(Latent, "sampled_logp", with_errors)
    some, every = (fit.check_approximation(draws=draws) for draws in ("auto", None))
    assert some.n_checked < some.n_rows / 5 and every.n_checked == every.n_rows == some.n_rows
    assert f"of which {some.n_checked} were checked" in repr(some)
    names = ["mean_row_error", "posterior_shift", "elpd_shift"]
    assert_allclose(*(x.table.loc[names, "estimate"] for x in (some, every)), rtol=0.2)


@pytest.mark.filterwarnings("ignore:.*Pareto k")
def test_rows_pair_by_label_or_the_comparison_is_refused(table):
    shuffled = table.sample(frac=1, random_state=0)
    one, two, relabelled = (
        quick_fit(rows, parts, "log(income)", alpha=0.8, draws=200).loo()
        for rows, parts in [
            (table, PARTS),
            (shuffled, PARTS[::-1]),
            (shuffled.reset_index(), PARTS),
        ]
    )
    assert az.compare({"one": one, "two": pickle.loads(pickle.dumps(two))})["dse"].max() < 1
    with pytest.raises(ValueError) as caught:
        az.compare({"one": one, "two": relabelled})
    assert "same rows under other labels" in str(caught.value.__cause__ or caught.value)


@pytest.mark.filterwarnings("ignore:.*Pareto k")
def test_scores_of_different_things_do_not_compare(survey):
    def loo(**options):
        return quick_fit(survey, PARTS, alpha=0.8, **options).loo()

    with pytest.warns(UserWarning, match="available= as given"):
        given, also = (loo(available={"drink": "licensed"}, hurdle=x) for x in (None, "1"))
    assert az.compare({"plain": given, "hurdle": also}).index[0] == "hurdle"
    plain = loo()
    for other, word in (given, "available="), (loo(weights="weight"), "weights="):
        with pytest.raises(ValueError) as caught:
            az.compare({"plain": plain, "other": other})
        assert word in str(caught.value.__cause__ or caught.value)


@pytest.mark.filterwarnings("ignore:.*Pareto|This fit takes")
def test_the_log_likelihood_has_every_option(rich, survey):
    fit = thinned(rich, 20)
    result = fit.loo()
    assert elpd(az.loo(fit.idata)) == pytest.approx(elpd(result))
    some = thinned(rich, 2).idata
    theirs = pm.compute_log_likelihood(some, model=rich.model, compile_kwargs={"mode": PLAIN})
    ours = fit.idata["log_likelihood"]["composition"]
    weight = (survey.weight / survey.weight.mean()).to_numpy()
    assert_allclose(theirs["log_likelihood"]["composition"] * weight, ours[:, :2], atol=1e-8)


def test_the_approximation_check_has_every_option(rich, survey):
    check = rich.check_approximation(draws=3, random_seed=0)
    censored = (survey[PARTS] == 0).sum(axis=1) - ~survey.licensed
    assert check.n_rows == np.sum(censored > 1) > 0
    assert 0 < check.table.loc["largest_row_error", "estimate"] < 0.05


def test_a_high_pareto_k_points_to_kfold():
    options = {"alpha": 1, "idata_kwargs": {"log_likelihood": True}, "draws": 1000}
    fit = quick_fit(faulty("outliers").iloc[11:50], PARTS, "x", **options)
    assert fit.idata["log_likelihood"]["composition"].shape == (2, 1000, 39)
    with pytest.warns(UserWarning, match=r"Pareto k .*labels? 11.*fit\.kfold"):
        fit.loo()


@pytest.mark.filterwarnings("ignore:.*Pareto k|.*a blank|The chains have not|Sampling had")
def test_scores_of_other_rows_parts_or_weights_are_refused_between_kfold_and_loo(table):
    def fit(rows=table[:100], parts=PARTS, **options):
        return quick_fit(rows, parts, alpha=0.8, draws=50, tune=50, **options)

    plain = fit()
    own = plain.loo(), plain.kfold(2)
    with pytest.warns(UserWarning, match="LOO-CV to K-fold") if PYMC_6 else nullcontext():
        assert len(az.compare(dict(zip("ab", own)))) == 2
    for other, words in [
        (fit(table[1:101]), "other rows or other parts"),
        (fit(parts=PARTS[:3]), "other rows or other parts"),
        (fit(weights="size"), "weights="),
    ]:
        for score in own:
            with pytest.raises(ValueError) as caught:
                az.compare({"own": score, "other": other.loo()})
            assert words in str(caught.value.__cause__ or caught.value)
