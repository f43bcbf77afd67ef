"""``corr(1 | g)``: its prior, what it recovers, and how it is read and scored."""

from dataclasses import replace
from functools import cache

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy import stats

import pymc_zerocens as zc
from pymc_zerocens.answers.held_out import predictive_density
from pymc_zerocens.answers.posterior import Posterior
from pymc_zerocens.tape.program import record
from tests.datasets import centred_noise, from_latent, quick_fit
from tests.model.cases import case, prepare
from tests.plain import zero_sum_cov

PARTS = list("abcd")
ROOT = np.array([[0.08, 0.07, -0.08, -0.07], [0.03, -0.03, 0, 0], [0, 0.01, 0.03, -0.04]])


@cache
def people():
    """Between people, a and b go together. Within them they do not."""
    rng, person = np.random.default_rng(0), np.repeat(range(150), 4)
    effects = rng.normal(size=(150, 3)) @ ROOT
    latent = [0.35, 0.3, 0.22, 0.13] + effects[person] + centred_noise(rng, (600, 4), 0.05)
    table = pd.DataFrame(from_latent(latent), columns=PARTS).assign(person=person)
    return quick_fit(table, PARTS, "corr(1 | person)", alpha=1)


def test_it_tells_correlation_between_groups_from_that_within(tmp_path):
    fit, cov = people(), ROOT.T @ ROOT
    between = cov / np.sqrt(np.outer(cov.diagonal(), cov.diagonal()))
    assert_allclose(fit.correlations("1|person"), between, atol=0.2)
    assert_allclose(fit.correlations(), (4 * np.eye(4) - 1) / 3, atol=0.2)
    assert_allclose(fit.summary().loc["sd(1|person)", "mean"], np.sqrt(cov.diagonal()), rtol=0.2)
    assert "1|person" in fit.plot_correlations("corr(1 | person)").get_title()
    fit.save(tmp_path / "fit.nc")
    assert zc.load(tmp_path / "fit.nc").correlations("person").equals(fit.correlations("1|person"))


def test_new_groups_have_the_correlations():
    new = pd.DataFrame({"person": range(1000, 1020)})
    shares = people().predict(new, random_seed=0)["share"].to_numpy().reshape(-1, 4)
    assert_allclose(np.corrcoef(shares.T), people().correlations("1|person"), atol=0.08)


def test_the_prior_is_huang_and_wands(rng):
    spec = case("correlated")[0]
    term, H, scale = spec.terms[0], zc.helmert(4), np.array([0.1, 0.2, 0.05, 0.3])
    wishart = stats.invwishart(4 + 3 - 1, 4 * H @ zero_sum_cov(scale, 4) @ H.T)
    L = np.linalg.cholesky(cov := wishart.rvs(random_state=rng))
    effects = rng.normal(0, 0.1, (term.n_levels, 3))
    values = {term.scale: scale, term.chol: L[np.tril_indices(3)], term.effect: effects @ H}

    def densities(*arrays):
        given = dict(zip(values, arrays))
        return [spec.free[k].prior.log_density(given[k], given) for k in (term.chol, term.effect)]

    found = record(densities, *map(np.shape, values.values()))(*values.values())
    jacobian = np.log(8 * np.prod(L.diagonal() ** [3, 2, 1]))
    normal = stats.multivariate_normal(cov=cov).logpdf(effects).sum()
    assert_allclose(found, [wishart.logpdf(cov) + jacobian, normal])


def test_a_held_out_group_is_scored_under_the_full_covariance():
    """Against the normal density of rows without zeros, up to the constant of the shares."""
    spec, H = people()._spec, zc.helmert(4)
    one = people()._posterior().dataset.isel(chain=[0], draw=[0])
    held = np.flatnonzero((spec.data.observed.is_seen).all(axis=1))[:12]
    fitted = replace(spec, data=spec.data.take(np.arange(100, 600)))
    found = predictive_density(Posterior(one, fitted), spec.data.take(held))[0]
    at, L = {name: x.to_numpy()[0, 0] for name, x in one.items()}, np.zeros((3, 3))
    L[np.tril_indices(3)] = at["1|person_chol"]
    normal = stats.multivariate_normal(H @ at["coef"][0], H @ at["cov"] @ H.T + L @ L.T)
    assert np.ptp(found - normal.logpdf(spec.data.observed.shares[held] @ H.T)) < 1e-8


def test_each_varying_column_is_correlated_or_not_as_written():
    terms = prepare("(1 | region) + corr(0 + income | region) + corr(1 + tenure | size)")[0].terms
    plain = [term.effect for term in terms if term.pooled.kind == "group"]
    assert plain == ["1|region"]
    assert len(terms) > 3


@pytest.mark.parametrize(
    ("formula", "options", "message"),
    [
        ("corr(income)", {}, "takes a group term"),
        ("(1 | size) + corr(1 | size)", {}, "both"),
        ("corr(1 | size):income", {}, "cannot be crossed"),
        ("corr(1 | size)", {"rank": 1}, "Leave out rank="),
        ("1", {"spread": "corr(1 | size)"}, "takes no corr"),
        ("1", {"hurdle": {"fun": "corr(1 | size)", "drink": "(1 | size)"}}, "with and without"),
    ],
)
def test_what_has_no_meaning_is_refused(formula, options, message):
    with pytest.raises(ValueError, match=message):
        prepare(formula, **options)
