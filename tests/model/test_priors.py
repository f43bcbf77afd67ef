"""The default priors, and a user's own."""

import numpy as np
import pandas as pd
import pymc as pm
import pytest
from numpy.testing import assert_allclose

import pymc_zerocens as zc
from tests.datasets import HOUSEHOLD_PARTS as PARTS
from tests.datasets import centred_noise, from_latent, households, quick_fit
from tests.model.cases import TABLE as RICH
from tests.model.cases import prepare
from tests.plain import zero_sum_cov

TABLE, H = households(n=60), zc.helmert(4)
CHOSEN = {
    "Intercept": {"mean": [0.4, 0.3, 0.2, 0.1], "scale": 0.1},
    "income": {"scale": dict(zip(PARTS, [0.01, 0.02, 0.03, 0.01]))},
    "1 | region": 0.05,
    "Residual": {"scale": 0.1, "df": 12},
}


pytestmark = pytest.mark.usefixtures("uncompiled")


def test_prior_draws_follow_the_priors():
    model = zc.build_model(TABLE, PARTS, "income + (1 | region)", priors=CHOSEN, alpha=0.8)
    idata = pm.sample_prior_predictive(1500, model=model, random_seed=0)
    prior = {name: x.to_numpy()[0] for name, x in idata["prior"].data_vars.items()}
    at_mean = prior["coef"][:, 0] + TABLE.income.mean() * prior["coef"][:, 1]
    assert_allclose(at_mean.mean(axis=0), [0.4, 0.3, 0.2, 0.1], atol=0.01)
    assert_allclose(np.cov(at_mean.T), zero_sum_cov(0.1), atol=0.001)
    assert_allclose(prior["cov"].mean(axis=0), 12 * zero_sum_cov(0.1) / (12 - 4), atol=0.001)
    assert_allclose(
        (prior["1|region"] / prior["1|region_sd"][:, None]).std(axis=(0, 1)), 1, atol=0.03
    )
    assert_allclose(idata["prior_predictive"]["composition"].sum("part"), 1)


def test_default_priors_cover_the_data():
    model = zc.build_model(TABLE, PARTS, "log(income) + (1 | region)")
    x = pm.sample_prior_predictive(300, model=model, random_seed=0)["prior_predictive"][
        "composition"
    ]
    lower, upper = np.quantile(x.mean("obs")[0], [0.1, 0.9], axis=0)
    assert ((lower < TABLE[PARTS].mean()) & (TABLE[PARTS].mean() < upper)).all()


def test_default_priors_ignore_order_units_and_reference_levels():
    def moments(table, parts):
        spec = prepare("income * tenure + (income | region)", table, parts)[0]
        priors, design, root = (
            spec.priors.linear["mean"],
            spec.data.designs.mean,
            spec.priors.residual.root,
        )
        sizes = np.column_stack([abs(block).sum(axis=1) for block in design.pooled])
        back, rows = (
            [parts.index(part) for part in PARTS],
            design.matrix @ np.linalg.inv(priors.mixing),
        )
        spread = sizes @ priors.group_scale, rows**2 @ priors.coef_scale**2
        residual = H.T @ root @ root.T @ H
        return [x[:, back] for x in (rows @ priors.coef_mean, *spread, residual[back])]

    changed = TABLE.assign(income=1000 * TABLE.income + 5e4, tenure=TABLE.tenure.str[::-1])
    for one, two in zip(moments(TABLE, PARTS), moments(changed, PARTS[::-1])):
        assert_allclose(one, two, rtol=1e-4, atol=1e-8)


def test_the_hurdles_prior_ignores_order_units_and_reference_levels():
    def moments(table, parts):
        spec = prepare("1", table, parts, hurdle="income * tenure")[0]
        prior, j = spec.priors.linear["hurdle"], list(spec.coords["hurdle_part"]).index("fun")
        rows = spec.data.designs.hurdle.matrix @ np.linalg.inv(prior.mixing[j])
        return rows @ prior.coef_mean[:, j], rows**2 @ prior.coef_scale[:, j] ** 2

    changed = RICH.assign(income=1000 * RICH.income + 5e4, tenure=RICH.tenure.str[::-1])
    assert_allclose(moments(RICH, PARTS), moments(changed, PARTS[::-1]), rtol=1e-6)


@pytest.mark.parametrize(
    ("priors", "message"),
    [
        ({"incom": 1}, "Did you mean 'income'"),
        ({"income": -1}, "positive"),
        ({"income": {"sd": 1}}, 'needs a "scale"'),
        ({"income": {"scale": {"food": 1}}}, "must name each part"),
        ({"income": {"scale": 1, "mean": 0.1}}, "must sum to 0"),
        ({"income": pm.Normal.dist()}, "must be a finite number"),
        ({"Residual": {"scale": 1, "df": 2}}, "df must be more than"),
        ({"nu": 5}, "no term"),
        ({"hurdle:income": 1}, "no term"),
    ],
)
def test_bad_priors(priors, message):
    with pytest.raises(ValueError, match=message):
        zc.build_model(TABLE, PARTS, "income", priors=priors)


def test_the_covariance_gets_more_prior_rows_only_where_parts_hardly_meet():
    def df(table, **options):
        return prepare("1", table, **options)[0].priors.residual.df

    apart = TABLE.copy()
    apart.loc[apart.fun > 0, "drink"] = 0
    assert df(TABLE) == len(PARTS)
    assert df(apart) == 1.5 * len(PARTS)
    assert df(apart, priors={"Residual": 0.1}) == len(PARTS)
    # Every pair meets, but no row has all of the last three.
    in_pairs = TABLE[PARTS] + 0.05
    in_pairs = in_pairs.mask(np.arange(len(TABLE))[:, None] % 3 + 1 == np.arange(4), 0)
    assert df(in_pairs) == df(in_pairs, hurdle={"fun": "1", "drink": "1"}) == len(PARTS)
    assert df(in_pairs, hurdle="1") == 1.5 * len(PARTS)


@pytest.mark.parametrize("option", [{"tails": "student"}, {"spread": "(1 | g)"}])
def test_row_scales_do_not_stand_in_for_the_covariance_of_a_short_table(rng, option):
    shares = from_latent(0.1 + centred_noise(rng, (60, 10), 0.05))
    table = pd.DataFrame(shares).assign(g=np.arange(60) % 6)
    fit = quick_fit(table, range(10), alpha=1, chains=1, draws=200, **option)
    assert float(fit.idata["posterior"]["sd"].mean()) == pytest.approx(0.05, rel=0.2)


def test_student_tails_need_as_many_rows_as_parts(rng):
    table = pd.DataFrame(from_latent(0.1 + centred_noise(rng, (6, 10), 0.02)))
    with pytest.warns(UserWarning, match=r"fewer rows \(6\) than parts \(10\)"):
        prepare("1", table, range(10), tails="student")
