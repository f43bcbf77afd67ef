"""``ar()``, against the dense covariance ``s² exp(−|Δt| / ℓ)`` and simulated panels."""

from dataclasses import replace
from functools import cache

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy import stats

import pymc_zerocens as zc
from pymc_zerocens.answers.held_out import predictive_density
from pymc_zerocens.answers.posterior import Draw, Posterior
from pymc_zerocens.formula.design import Times
from pymc_zerocens.model.likelihood import Likelihood
from pymc_zerocens.reparameterisation.compose import reparameterise
from pymc_zerocens.reparameterisation.pooled.tridiagonal import Chains
from pymc_zerocens.sampling import run
from pymc_zerocens.sampling.laplace.gradients import Gradients
from pymc_zerocens.sampling.laplace.hyperparameters import PathMetric, hyperparameters
from pymc_zerocens.sampling.target import Target
from pymc_zerocens.tape.program import Replay, record
from tests.datasets import HOUSEHOLD_PARTS, drifting_panel, quick_fit
from tests.model.cases import TABLE, case, prepare, target_of
from tests.plain import zero_sum_cov

H, SCALE, PATH = zc.helmert(4), np.array([0.1, 0.2, 0.05, 0.3]), "ar(year, by=unit)"


def correlation(unit, time, timescale):
    return np.equal.outer(unit, unit) * np.exp(-np.abs(np.subtract.outer(time, time)) / timescale)


def log_prior(term, values):
    def density(*arrays):
        given = dict(zip(values, arrays))
        return [term.prior().log_density(given[term.effect], given)]

    return record(density, *map(np.shape, values.values()))(*values.values())[0]


def test_the_prior_has_the_dense_covariance(rng):
    term = case("paths")[0].terms[1]
    K = correlation(term.times.unit, term.times.time, 3.0)
    x = rng.normal(0, 0.1, (term.n_levels, 3))
    normal = stats.multivariate_normal(cov=np.kron(K, H @ zero_sum_cov(SCALE, 4) @ H.T))
    values = {term.effect: x @ H, term.scale: SCALE, term.timescale: np.full(4, 3.0)}
    assert log_prior(term, values) == pytest.approx(normal.logpdf(x.ravel()))


def test_independent_parts_each_have_their_timescale(rng):
    term, timescale = case("factor paths")[0].terms[1], np.array([0.5, 2, 9, 400])
    x = rng.normal(0, 0.1, (term.n_levels, 4))
    covs = [
        s**2 * correlation(term.times.unit, term.times.time, t) for s, t in zip(SCALE, timescale)
    ]
    expected = sum(stats.multivariate_normal(cov=cov).logpdf(own) for cov, own in zip(covs, x.T))
    values = {term.effect: x, term.scale: SCALE, term.timescale: timescale}
    assert log_prior(term, values) == pytest.approx(expected)


def test_new_times_have_the_joint_conditional_normal(rng):
    """Before, between and after the fitted times, and in a new unit."""
    spec = case("paths")[0]
    term, known = spec.terms[1], rng.normal(0, 0.1, (20, 3)) @ H
    new = pd.DataFrame({"unit": [1, 1, 1, 1, 1, 1, 9, 9], "time": [7, -1, 2.5, 4, 5, -2, 3, 1]})
    design = spec.data.designs_of(spec.data.read_new(new)).take(slice(None)).mean
    values = {term.effect: known, term.scale: SCALE, term.timescale: np.full(4, 3.0)}
    draws = [(design.pooled[1] @ term.effects_for(values, design, rng))[:, 1] for _ in range(4000)]
    K = correlation(np.r_[term.times.unit, new.unit], np.r_[term.times.time, new.time], 3.0)
    gain = np.linalg.solve(K[:20, :20], K[:20, 20:]).T
    sd = np.sqrt(zero_sum_cov(SCALE, 4)[1, 1])
    assert_allclose(np.mean(draws, axis=0) / sd, gain @ known[:, 1] / sd, atol=0.06)
    assert_allclose(
        np.cov(np.transpose(draws)) / sd**2, K[20:, 20:] - gain @ K[:20, 20:], atol=0.08
    )


def chains_and_precision(rng, sizes, d):
    chain, n = np.repeat(range(len(sizes)), sizes), sum(sizes)
    table = np.vstack([np.zeros((1, d, d)), rng.normal(0, 0.3, (4, d, d))])
    table[1:3] = table[1:3] @ table[1:3].mT
    diagonal, below = (
        rng.integers(1, 3, n),
        rng.integers(3, 5, n) * (np.diff(chain, prepend=-1) < 1),
    )
    fixed = np.eye(d) * rng.uniform(4, 6, (n, 1, d))
    P = np.zeros((n, d, n, d))
    P[range(n), :, range(n)] = table[diagonal] + fixed
    P[range(1, n), :, range(n - 1)] = table[below[1:]]
    P = np.tril(P.reshape(n * d, -1))
    return Chains.of(chain, diagonal, below, fixed), table, P + np.tril(P, -1).T


@pytest.mark.parametrize("whitens", [False, True])
@pytest.mark.parametrize(
    ("sizes", "d"), [([1], 1), ([7], 3), ([3, 1, 4] * 7, 2), ([2, 3], 10), ([2] * 5, 10)]
)
def test_the_chains_give_the_dense_gaussian_and_its_gradient(rng, sizes, d, whitens):
    chains, table, P = chains_and_precision(rng, sizes, d)
    inputs, L = [table, *rng.normal(size=(2, sum(sizes), d))], np.linalg.cholesky(P)
    program = record(lambda *x: chains.gaussian(*x, whitens), *(x.shape for x in inputs))
    mean, found, log_det = outputs = program(*inputs)
    assert_allclose(mean.ravel(), np.linalg.solve(P, inputs[1].ravel()))
    assert_allclose(found.ravel(), (L.T if whitens else np.linalg.inv(L.T)) @ inputs[2].ravel())
    assert log_det == pytest.approx(np.linalg.slogdet(L)[1])

    seeds = [rng.normal(size=x.shape) for x in outputs]
    for k, gradient in enumerate(Replay(program).pullback(*inputs, *seeds)):
        step = rng.normal(0, 1e-6, gradient.shape)
        up, down = (program(*inputs[:k], inputs[k] + s, *inputs[k + 1 :]) for s in (step, -step))
        change = sum(np.sum(seed * (a - b)) for seed, a, b in zip(seeds, up, down)) / 2
        assert np.sum(gradient * step) == pytest.approx(change, rel=1e-6)


@cache
def fitted():
    table, parts = drifting_panel(n_units=12, n_years=14)
    table = table.sample(frac=1, random_state=0)
    return quick_fit(table, parts, f"x + (1 | unit) + {PATH}", alpha=1, draws=150)


def test_the_paths_gaussian_has_the_posteriors_gradient_in_rows_with_zeros():
    """Where the likelihood was approximated, that is ``−z``, as for a standard normal."""
    table, parts = drifting_panel(12, 10)
    table = table[table.groupby("unit")["d"].transform("max") > 0]
    assert (table["d"] == 0).mean() > 0.1
    spec, start = prepare("ar(year, by=unit)", table, parts)
    likelihood = Likelihood.of(spec)
    composed = reparameterise(likelihood, [start])
    (z,), at = composed.points([start]), composed.places["ar(year, by=unit)"]
    assert_allclose(Target(likelihood, composed).density()(z)[1][at], -z[at], atol=1e-4)


def test_it_recovers_the_size_and_the_persistence():
    summary = fitted().summary(prob=0.99)
    for name, truth in (
        (f"sd({PATH})", 0.06),
        (f"persistence({PATH})", 0.85),
        ("sd(Residual)", 0.02),
    ):
        assert (summary.loc[name, "lower"] < truth).all() and (
            truth < summary.loc[name, "upper"]
        ).all()


def test_the_persistence_is_the_autocorrelation_of_a_long_path(rng):
    term, phi = fitted()._spec.terms[1], np.array([-0.8, 0.9, 0.3, -0.2])
    values = {term.scale: SCALE, term.timescale: (1 + phi) / (2 * (1 - phi))}
    times = Times(np.arange(400).repeat(150), np.tile(np.arange(150.0), 400), 1.0)
    path = term.extend(values, np.zeros(0), times, rng).reshape(400, 150, 4)[:, 40:]
    found = np.mean(path[:, 1:] * path[:, :-1], axis=(0, 1)) / np.mean(path**2, axis=(0, 1))
    assert_allclose(term.persistence(values), found, atol=0.015)
    assert np.abs(found - phi).max() > 0.2


def test_the_prior_on_a_grid_follows_a_negative_persistence_over_gaps(rng):
    rows = TABLE.assign(time=np.array([0, 1, 2, 5])[np.arange(60) % 4])
    term, phi = prepare("ar(time)", rows, rank=1)[0].terms[0], np.array([-0.8, 0.9, 0, -0.2])
    x, lags = rng.normal(0, 0.1, (4, 4)), np.abs(np.subtract.outer(*[term.times.time] * 2))
    normals = [stats.multivariate_normal(cov=s**2 * p**lags) for s, p in zip(SCALE, phi)]
    values = {term.effect: x, term.scale: SCALE, term.timescale: (1 + phi) / (2 * (1 - phi))}
    assert log_prior(term, values) == pytest.approx(sum(n.logpdf(y) for n, y in zip(normals, x.T)))


def test_forecasts_widen_and_a_stored_fit_repeats_them(tmp_path):
    new = pd.DataFrame({"unit": [0, 0, 0, 0, 99], "year": [2013, 2014, 2016, 2030, 2013], "x": 0})
    found = fitted().predict(new, random_seed=0)
    sd = found["share"].isel(part=0).std(("chain", "draw")).to_numpy()
    assert sd[0] < sd[1] < sd[2] < min(sd[3:])
    fitted().save(tmp_path / "fit.nc")
    assert zc.load(tmp_path / "fit.nc").predict(new, random_seed=0).equals(found)


def test_rows_can_keep_their_times_and_loo_points_forward():
    data = fitted()._data
    moved = data.designs_of(data.table.assign(year=2050), data.table)
    assert_allclose(moved.keys(), data.designs.keys())
    with pytest.warns(UserWarning) as told:
        fitted().loo()
    assert 'kfold(forward="year")' in str(told[0].message)


@pytest.mark.parametrize("held", ["year >= 2012", "unit == 3", "year % 4 == 1"])
@pytest.mark.parametrize("phi", [0.8, -0.7])
def test_held_out_rows_are_scored_given_the_levels_with_data(held, phi):
    """Against the dense conditional normal, up to the constant of the shares."""
    spec, term = fitted()._spec, fitted()._spec.terms[1]
    one = fitted()._posterior().dataset.isel(chain=[0], draw=[0]).copy(deep=True)
    one[term.timescale][:] = (1 + phi) / (2 * (1 - phi))
    at, data = {name: x.to_numpy()[0, 0] for name, x in one.items()}, spec.data
    out = data.table[["unit", "year"]].astype(int).eval(held).to_numpy()
    rows = data.take(np.flatnonzero(out & (data.observed.is_seen).all(axis=1)))
    rest = replace(spec, data=data.take(np.flatnonzero(~out)))
    found = predictive_density(Posterior(one, rest), rows)[0]

    unit, time, seen = term.times.unit, term.times.time, rest.data.designs.mean.pooled[1].indices
    K = np.equal.outer(unit, unit) * phi ** np.abs(np.subtract.outer(time, time))
    design, is_new = rows.designs.mean, "unit" in held
    means = design.matrix @ at["coef"] + design.pooled[0] @ at["1|unit"] * (not is_new)
    for i, level in enumerate(design.pooled[1].indices):
        gain = np.linalg.solve(K[np.ix_(seen, seen)], K[seen, level])
        cov = at["cov"] + (1 - gain @ K[seen, level]) * zero_sum_cov(at[term.scale], 4)
        cov += zero_sum_cov(at["1|unit_scale"], 4) * is_new
        away = rows.observed.shares[i] - means[i] - gain @ at[PATH][seen]
        found[i] -= stats.multivariate_normal(cov=H @ cov @ H.T).logpdf(H @ away)
    assert len(found) > 5 and np.ptp(found) < 1e-6


@pytest.mark.parametrize(
    "spell",
    [
        lambda days: days,
        lambda days: days.dt.date,
        lambda days: days.astype(str),
        lambda days: days.dt.tz_localize("Asia/Tokyo"),
        lambda days: days.dt.to_period("W"),
    ],
)
def test_dates_are_read_as_days(spell):
    days = pd.Timestamp("2020-02-03") + pd.to_timedelta(14 * TABLE["time"], "D")
    data = prepare("ar(day)", TABLE.assign(day=spell(days)))[0].data
    times = data.layout.paths[0].times
    assert (times.step, times.time.tolist()) == (14, [0, 1, 2, 4.5])
    later = data.read_new(pd.DataFrame({"day": spell(days + pd.Timedelta(days=14))}))
    assert data.designs_of(later).mean.new_times["ar(day)"].time.tolist() == [3, 5.5]
    with pytest.raises(ValueError, match="no date"):
        data.designs_of(data.read_new(pd.DataFrame({"day": [2021]})))


def test_the_timescales_prior_can_be_replaced():
    chosen = {"ar(time)": {"scale": 0.1, "shortest": 2, "longest": [3, 4, 5, 6]}}
    prior = prepare("ar(time)", priors=chosen)[0].free["ar(time)_timescale"].prior
    assert_allclose([prior.low, prior.high], [[2] * 4, [3, 4, 5, 6]])


def test_default_draws_are_held_to_a_size(monkeypatch):
    monkeypatch.setattr(run, "_MOST_NUMBERS", 40_000)
    fit = quick_fit(TABLE, HOUSEHOLD_PARTS, "ar(time)", alpha=0.8, draws=None, chains=4)
    assert 30_000 < sum(x.size for x in fit._posterior().dataset.values()) <= 40_000


@pytest.mark.parametrize(
    ("formula", "message"),
    [
        ("ar(log(time))", "needs a column of times"),
        ("ar(time, unit, size)", "too many arguments"),
        ("ar(time):income", "cannot be crossed"),
        ("(ar(time) | unit)", "inside a group term"),
        ("log(ar(time))", "a term of its own"),
        ("ar(tenure)", "order in time"),
        ("ar(time, by=time)", "at least 3 different times"),
    ],
)
def test_what_has_no_meaning_is_refused(formula, message):
    with pytest.raises(ValueError, match=message):
        prepare(formula)


def test_the_chances_of_classes_go_on_to_new_times_and_groups(rng):
    spec, start = prepare("1", classes=2, membership="(1 | unit) + ar(time)")
    new = spec.data.read_new(pd.DataFrame({"unit": [99], "time": [9]}))
    assert np.isfinite(Draw(spec, start).latent(spec.data.designs_of(new), rng).draw(rng)).all()


def test_the_metric_whitens_the_hyperparameters_and_speeds_them_up(rng):
    """Against a normal density whose other variables are standard."""
    places, root, precision = (
        np.array([0, 2, 3]),
        rng.normal(size=(3, 3)) + 3 * np.eye(3),
        np.eye(40),
    )
    precision[np.ix_(places, places)] = root @ root.T

    def density(x):
        return -x @ precision @ x / 2, -precision @ x

    metric = PathMetric.of(Gradients(lambda: density), rng.normal(size=(20, 40)), places)
    slopes = np.array([metric.whiten(density)(x)[1] for x in np.eye(41, 40)])
    curvature = slopes[-1] - slopes[:-1]
    assert_allclose(np.linalg.eigvalsh(curvature), [1] * 37 + [4] * 3)
    assert_allclose(curvature, curvature.T, atol=1e-9)
    assert curvature.diagonal().max() < 1.5  # so a diagonal adaptation leaves the speed


def test_only_a_model_that_paths_fill_has_their_metric():
    table, parts = drifting_panel(12, 14)
    found = [target_of(*prepare(f, table, parts)) for f in (PATH, "(1 | unit) + ar(year)")]
    assert [len(hyperparameters(target)) for target in found] == [6 + 4 + 4 + 3, 0]
