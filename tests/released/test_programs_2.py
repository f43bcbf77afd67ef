"""Programs that were written for the second release, with its options and ranks, keep running."""

import pickle

import arviz as az
import numpy as np
import pandas as pd
import pymc as pm
import pytest

import pymc_zerocens as zc
from tests.released.results import has_marks

PARTS = ["a", "b", "c", "d"]
SHORT = {"draws": 60, "tune": 100, "chains": 2, "cores": 1, "random_seed": 1, "progressbar": False}
pytestmark = pytest.mark.slow


@pytest.fixture
def df():
    rng, n = np.random.default_rng(2), 160
    table = pd.DataFrame(
        {"x": rng.uniform(1, 3, n), "f": rng.choice(["p", "q"], n), "g": rng.integers(6, size=n)}
    )
    shares = pd.DataFrame(zc.censor(rng.normal(size=(n, 3)) * 0.6), columns=PARTS)
    shares.loc[::4, "c"] = shares.loc[::5, "d"] = 0
    return table.join(shares).assign(sold=np.arange(n) % 5 > 0, w=rng.uniform(1, 2, n))


def test_a_program_with_every_option(df):
    fit = zc.fit(
        df,
        PARTS,
        "s(x, k=5) + f + (1 | g)",
        hurdle={"c": "f"},
        available={"d": "sold"},
        tails="student",
        spread="log(x)",
        weights="w",
        priors={"hurdle:Intercept": 2, "nu": 10, "s(x, k=5)": 0.05},
        **SHORT,
    )
    names = {"coef", "hurdle_coef", "spread_coef", "nu", "sd", "cov", "1|g", "1|g_sd"}
    assert names <= set(fit.idata["posterior"].data_vars) and names <= set(fit.model.named_vars)
    assert {"mean", "sd", "lower", "upper", "r_hat", "ess_bulk"} <= set(fit.summary())
    assert len(fit.summary().loc["hurdle: f[q]"]) == 1 and len(fit.summary().loc["sd(1|g)"]) == 4
    for kind in "difference", "ratio", "elasticity":
        assert fit.effects("x", kind=kind, by="f", draws=10).loc["p"]["share"].notna().all()
    assert (fit.predict(df.head(1), draws=5)["p_absent"].sel(part="d") == 1).all()
    check = fit.check_zeros(draws=20, random_seed=1)
    assert check.by_part.loc["c", "observed"] == pytest.approx(df.w @ (df.c == 0) / df.w.mean())
    assert isinstance(check.advice, list)
    assert has_marks(fit.plot_correlations()) and has_marks(fit.plot_effect("x", by="f", draws=5))
    assert pickle.loads(pickle.dumps(fit)).alpha == fit.alpha


def test_a_program_that_compares_ranks(df):
    fits = {f"rank {r}": zc.fit(df, PARTS, "x", rank=r, alpha=1, **SHORT) for r in (1, 2)}
    assert {"loadings", "own_sd"} <= set(fits["rank 1"].idata["posterior"].data_vars)
    assert len(az.compare({name: fit.loo() for name, fit in fits.items()})) == 2
    assert len(az.compare({name: fit.kfold(2, "g", draws=30) for name, fit in fits.items()})) == 2


def test_a_program_with_the_options_in_its_own_model(df, uncompiled):
    x = zc.closure(df[PARTS])
    em = zc.fit_em(x, hurdle=True, tails="student", weights=df["w"], prior="weak")
    assert em.psi[2] < 0.9 < em.psi[0] and {"psi", "nu"} <= set(em.initvals(psi="psi", nu="nu"))
    laws = (
        zc.ZeroCensoredMvStudentT.dist(
            5, em.mu, chol=np.linalg.cholesky(em.cov), psi=np.full(4, 0.9), spread=1.2
        ),
        zc.ZeroCensoredMvNormal.dist(em.mu, loadings=np.arange(4.0)[:, None] / 9, sd=np.ones(4)),
    )
    for law in laws:
        assert np.isfinite(pm.logp(law, x.to_numpy()).eval()).all() and pm.draw(
            law, random_seed=1
        ).shape == (4,)
