"""Programs that were written for the first release keep running."""

import numpy as np
import pandas as pd
import pymc as pm
import pytest
from numpy.testing import assert_allclose

import pymc_zerocens as zc
from pymc_zerocens.censoring.rules.facet import FACET
from pymc_zerocens.design.reading import read_data
from pymc_zerocens.model.priors.choices import read_priors
from tests.plain import logp
from tests.released.results import elpd, has_marks

PARTS = ["a", "b", "c"]


@pytest.fixture
def df():
    rng, n = np.random.default_rng(1), 150
    table = pd.DataFrame(
        {"x": rng.uniform(1, 3, n), "f": rng.choice(["p", "q"], n), "g": rng.integers(6, size=n)}
    )
    return table.join(
        pd.DataFrame(zc.censor(rng.normal(size=(n, 2)) * 0.8, "facet", 1.0), columns=PARTS)
    )


def test_a_regression_program(df):
    priors = {
        "log(x)": 0.2,
        "f[q]": {"scale": 0.1},
        "1|g": 0.1,
        "Residual": {"scale": 0.2, "df": 5},
    }
    fit = zc.fit(
        df,
        PARTS,
        "log(x) + f + (1 | g)",
        censoring="facet",
        alpha=1,
        priors=priors,
        missing="drop",
        draws=200,
        tune=200,
        chains=2,
        cores=1,
        target_accept=0.95,
        max_treedepth=7,
        random_seed=1,
        progressbar=False,
    )
    assert {"coef", "sd", "cov", "chol", "1|g", "1|g_sd", "1|g_scale"} <= set(
        fit.idata["posterior"].data_vars
    )
    assert len(fit.summary(prob=0.8).loc["f[q]"]) == 3
    columns = {f"{what}{end}" for what in ("share", "p_zero") for end in ("", "_lower", "_upper")}
    for table in (
        fit.effects("x", step=0.1),
        fit.effects("x", values=[1.5, 2.5]),
        fit.effects("f", draws=50),
    ):
        assert (
            columns <= set(table) and table.index.nlevels == 2 and abs(table["share"].sum()) < 1e-9
        )
    prediction = fit.predict(df.head(2).assign(g=99), draws=10, n_points=128, random_seed=1)
    assert all(
        prediction[k].dims == ("chain", "draw", "obs", "part")
        for k in ("share", "p_zero", "composition")
    )
    check = fit.check_zeros(prob=0.9, draws=50, random_seed=1)
    assert {"observed", "expected", "lower", "upper", "p_value"} <= set(check.by_part)
    is_zero = df[PARTS] == 0
    assert list(check.by_part["observed"]) == list(is_zero.sum())
    assert check.by_row_count["observed"].sum() == len(df)
    assert is_zero.value_counts().max() == check.by_pattern["observed"].max()
    assert has_marks(check.plot())
    # The rows have no effects, so leaving one out costs little against the true density.
    truth = logp(df[PARTS].to_numpy(), np.zeros(2), 0.64 * np.eye(2)).sum()
    assert elpd(fit.loo()) == pytest.approx(truth, abs=12)
    simulated = fit.simulate(4, random_seed=1)
    assert simulated.shape == (4, 3) and np.allclose(simulated.sum(axis=1), 1)
    assert fit.check_approximation(random_seed=1).n_rows == 0
    drawn = fit.plot_effect("x", parts=["a"]), fit.plot_groups("1|g"), fit.plot_predictive(draws=5)
    drawn += zc.plot_ternary(df, parts=PARTS, fit=fit), zc.plot_zero_patterns(df, parts=PARTS)
    assert all(map(has_marks, drawn))
    prior = pm.sample_prior_predictive(
        5, model=zc.build_model(df, PARTS, "x + (1 | g)"), random_seed=1
    )
    assert prior["prior_predictive"]["composition"].shape == (1, 5, 150, 3)


def test_a_program_with_its_own_model(df, uncompiled):
    x = zc.closure(df[PARTS])
    assert_allclose(zc.inverse_alpha_transform(zc.alpha_transform(x, 0.5), 0.5), x, atol=1e-12)
    em = zc.fit_em(x, censoring="facet", alpha="auto", prior="weak", max_iter=500)
    assert em.converged and em.history[-1] >= em.history[0] and em.n_iter < 500
    assert em.loglik == pytest.approx(logp(x.to_numpy(), em.mu, em.cov, em.alpha).sum())
    assert_allclose(zc.helmert(3) @ zc.helmert(3).T, np.eye(2), atol=1e-12)
    assert_allclose(em.zero_probability(), (x == 0).mean(), atol=0.05)
    test = em.test_zeros(n_boot=39, random_seed=1)
    assert list(test.by_part["observed"]) == list((x == 0).sum())
    assert test.p_value > 0.05  # the rows are drawn from the model
    with pm.Model():
        mu = pm.Normal("mu", 0, 3, shape=2)
        chol, _, _ = pm.LKJCholeskyCov("chol", n=2, eta=2, sd_dist=pm.Exponential.dist(1))
        zc.ZeroCensoredMvNormal("x", mu, chol=chol, alpha=em.alpha, observed=x)
        idata = pm.sample(
            50, tune=50, chains=1, initvals=em.initvals(mu="mu", chol="chol"), nuts_sampler="pymc"
        )
        pm.sample_posterior_predictive(idata, extend_inferencedata=True)
    assert len(zc.check_zeros(idata, var_name="x").by_part) == 3
    assert pm.draw(zc.ZeroCensoredMvNormal.dist(em.mu, em.cov, size=4), random_seed=1).shape == (
        4,
        3,
    )


def test_a_prior_is_found_under_its_terms_label_with_any_spacing(df):
    data = read_data(df, PARTS, "I((x + 1) / (x + 2)) + I(2 * x)", FACET, "raise")
    chosen = read_priors({"I((x+1)/(x+2))": 0.1, "I(2*x)": 0.2}, data, False, None)
    assert {key[1]: prior["scale"][0] for key, prior in chosen.items()} == {
        "I((x + 1) / (x + 2))": 0.1,
        "I(2 * x)": 0.2,
    }
