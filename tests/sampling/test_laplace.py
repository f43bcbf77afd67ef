"""The Laplace approximation, against densities whose moments are known and against NUTS."""

import warnings

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy.special import digamma

import pymc_zerocens as zc
from pymc_zerocens.sampling.laplace import gaussian
from pymc_zerocens.sampling.laplace.approximation import Approximation
from pymc_zerocens.sampling.laplace.gaussian import Gaussian, match_curvature
from pymc_zerocens.sampling.laplace.gradients import Gradients
from tests.datasets import HOUSEHOLD_PARTS as PARTS
from tests.datasets import drifting_panel, households, quick_fit
from tests.model.cases import CASES, TABLE

QUIET = {"alpha": 0.8, "random_seed": 0, "progressbar": False}


def covariance_of(found):
    root = found.steps(np.eye(len(found.mean)))
    return root.T @ root


def test_the_dense_gaussian_of_a_normal_is_that_normal(rng):
    root = rng.normal(size=(20, 6))
    precision = root.T @ root / 10 + 0.3 * np.eye(6)
    gradients = Gradients(lambda: lambda z: (0.0, -precision @ z))
    found = match_curvature(gradients, np.zeros((1, 6)), np.zeros(6, int), rng)
    assert_allclose(covariance_of(found), np.linalg.inv(precision), atol=1e-10)


@pytest.mark.slow
def test_blocks_and_a_low_rank_find_the_widths_from_fewer_gradients_than_variables(rng):
    size, calls = gaussian.MOST_DENSE + 100, []
    labels, shared = rng.permutation(size) // 8, rng.normal(size=(size, 5)) / 8
    own = rng.normal(size=size)
    precision = np.eye(size) + np.outer(own, own) * np.equal.outer(labels, labels)
    precision += shared @ shared.T

    def density(z):
        calls.append(1)
        return 0.0, -precision @ z

    found = match_curvature(Gradients(lambda: density), np.zeros((1, size)), labels, rng)
    exact, ours = np.linalg.inv(precision), covariance_of(found)
    assert len(calls) < size / 2
    for directions in np.eye(size), shared.T, rng.normal(size=(50, size)):
        ratio = np.sum(directions @ ours * directions, 1) / np.sum(
            directions @ exact * directions, 1
        )
        assert_allclose(np.sqrt(ratio), 1, atol=0.2)


def log_gamma(shape):
    """The log of a gamma variable, standardised at its mode; and its exact mean."""
    unit = shape**-0.5
    gradients = Gradients(lambda: lambda z: (0.0, -np.expm1(unit * z) / unit))
    found = Approximation(None, gradients, Gaussian.standard(np.zeros(40)))
    return found, (digamma(shape) - np.log(shape)) / unit


def test_recentring_goes_from_the_mode_to_the_mean(rng):
    at_mode, mean = log_gamma(3.0)
    assert mean < -0.3
    assert at_mode.recentred(rng).gaussian.mean.mean() == pytest.approx(mean, abs=0.04)


def test_recentring_settles_where_the_gaussian_is_far_too_wide(rng):
    curvature = np.r_[30.0, np.ones(9)]
    gradients = Gradients(lambda: lambda z: (0.0, -curvature * z))
    found = Approximation(None, gradients, Gaussian.standard(np.full(10, 0.1))).recentred(rng)
    assert np.abs(found.gaussian.mean * curvature**0.5).max() < 0.1


def test_a_chain_that_diverges_spoils_neither_the_check_nor_the_metric(monkeypatch):
    def diverging(self, *arguments, turns=Approximation.turns):
        for turn in turns(self, *arguments):
            turn.ends[1, 0], turn.visits[1, :, 0], turn.log_densities[:, 0] = 40, 40, -1e4
            yield turn

    monkeypatch.setattr(Approximation, "turns", diverging)
    given = households(n=300), PARTS, "log(income) + (1 | region)"
    assert zc.fit(*given, method="laplace", **QUIET).idata["posterior"].attrs["laplace_error"] < 0.2
    stats = quick_fit(*given, draws=400, **QUIET).idata["sample_stats"]
    assert stats["n_steps"].mean() < 20


def test_the_trial_measures_the_error(rng):
    at_mode, mean = log_gamma(3.0)
    approximate, moved = at_mode.trial(rng)
    assert np.mean(moved - approximate) == pytest.approx(mean, abs=0.05)


def test_effects_agree_with_those_of_nuts():
    arguments = households(n=400), PARTS, "log(income) + (1 | region)"
    quick = zc.fit(*arguments, method="laplace", **QUIET).effects("income")
    exact = zc.fit(*arguments, draws=750, chains=2, **QUIET).effects("income", draws=None)
    width, exact_width = (x["share_upper"] - x["share_lower"] for x in (quick, exact))
    assert np.abs((quick["share"] - exact["share"]) / (exact_width / 3.29)).max() < 0.3
    assert_allclose(width, exact_width, rtol=0.2)


@pytest.mark.slow
@pytest.mark.parametrize("name", [name for name in CASES if CASES[name] and name != "ray"])
def test_every_option_gives_an_ordinary_fit(name, tmp_path):
    formula, options = CASES[name]
    with warnings.catch_warnings(action="ignore"):
        fit = zc.fit(TABLE, PARTS, formula, method="laplace", draws=25, **options, **QUIET)
        fit.save(tmp_path / "fit.nc")
        opened = zc.load(tmp_path / "fit.nc")
        assert np.isfinite(opened.loo().pareto_k).all()
    assert "Approximate" in repr(opened)
    assert list(opened.summary()) == ["mean", "sd", "lower", "upper"]
    assert opened.summary().equals(fit.summary())


def test_kfold_refits_by_the_same_method(monkeypatch):
    fit = zc.fit(households(n=300), PARTS, "log(income)", method="laplace", **QUIET)
    monkeypatch.delattr("nutpie.sample")
    assert zc.compat.arviz().compare({"a": fit.kfold(2), "b": fit.kfold(2)}).shape[0] == 2


def test_the_threads_do_not_change_the_draws():
    table = households(n=300)
    one, two = (zc.fit(table, PARTS, method="laplace", cores=n, **QUIET) for n in (1, 2))
    assert one.summary().equals(two.summary())


def test_a_wrong_gaussian_is_reported(monkeypatch):
    def shifted(self, rng, rounds=None):
        moved = Gaussian.standard(self.gaussian.mean + 0.8)
        return Approximation(self.target, self.gradients, moved)

    monkeypatch.setattr(Approximation, "recentred", shifted)
    with pytest.warns(UserWarning, match=r"off by about .* share of .*'coef'.*method=\"nuts\""):
        fit = zc.fit(households(n=300), PARTS, "log(income)", method="laplace", **QUIET)
    monkeypatch.undo()
    right = zc.fit(households(n=300), PARTS, "log(income)", method="laplace", **QUIET)
    ours, theirs = (
        x.predict(households(n=300)[::5], draws=100, n_points=128, progressbar=False)
        [["share", "p_zero"]].mean("obs").to_dataarray()
        for x in (fit, right)
    )  # fmt: skip
    dims = "chain", "draw"
    shifts = abs(ours.mean(dims) - theirs.mean(dims)) / ours.std(dims)
    error = float(shifts.where(theirs.mean(dims) > 0.01).max())
    assert fit.idata["posterior"].attrs["laplace_error"] == pytest.approx(error, rel=0.4)


@pytest.mark.slow
def test_the_chains_give_a_paths_size_and_persistence_their_width():
    """The Gaussian alone gives as little as 0.55 of it."""
    given = *drifting_panel(15, 12), "x + (1 | unit) + ar(year, by=unit)"
    options = QUIET | {"alpha": 1, "cores": 1}
    fits = zc.fit(*given, method="laplace", **options), quick_fit(*given, draws=750, **options)
    ours, theirs = (
        (x["upper"] - x["lower"]).filter(like="(ar(").groupby("term").mean()
        for x in (fit.summary() for fit in fits)
    )
    assert len(ours) == 2
    assert_allclose(ours, theirs, rtol=0.2)


def test_a_rare_part_is_named():
    table = households(n=300)
    table.iloc[20:, table.columns.get_loc("fun")] = 0
    table[PARTS] = table[PARTS].div(table[PARTS].sum(axis=1), axis=0)
    with pytest.warns(UserWarning, match="under 30 rows: 'fun'"):
        assert "'fun'" in repr(zc.fit(table, PARTS, method="laplace", **QUIET))


def test_keywords_are_checked():
    with pytest.raises(ValueError, match="Did you mean 'laplace'"):
        zc.fit(TABLE, PARTS, method="Laplace")
    with pytest.raises(TypeError, match="Did you mean 'draws'"):
        zc.fit(TABLE, PARTS, method="laplace", drawz=5)
    with pytest.warns(UserWarning, match="no use for 'tune'"):
        zc.fit(households(n=300), PARTS, method="laplace", tune=5, **QUIET)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("formula", "options"),
    [
        ("(1 + x | pair)", {}),
        ("(1 | pair)", {"tails": "student"}),
        ("(1 | pair)", {"spread": "first"}),
        ("(1 | uneven)", {}),
        ("ar(time, by=unit)", {"rank": 1}),
        ("ar(time, by=unit)", {"spread": "x"}),
    ],
)
def test_effects_that_can_fit_rows_exactly_do_not_shrink_the_residual(rng, formula, options):
    n, sd, df = 300, 0.03, 5 if "tails" in options else 1e6
    row, x = np.arange(n), rng.normal(size=n)
    table = pd.DataFrame({"pair": row // 2, "first": row % 2 == 0, "x": x})
    table = table.assign(uneven=rng.integers(n, size=n), unit=row // 15, time=row % 15)
    if formula.startswith("ar"):
        effects = rng.normal(0, 0.7 * sd, (20, 15, 3)).cumsum(axis=1).reshape(n, 3)
    else:
        effects = rng.normal(0, 2 * sd, (n, 3))[table["pair" if "pair" in formula else "uneven"]]
    noise = rng.normal(0, sd, (n, 3)) / np.sqrt(rng.chisquare(df, (n, 1)) / df)
    table[PARTS] = zc.censor(4 * (effects + noise))
    fit = zc.fit(
        table, PARTS, f"x + {formula}", method="laplace", **QUIET | {"alpha": 1}, **options
    )
    found = fit.idata["posterior"]["sd"].mean(["chain", "draw"])
    assert_allclose(found, sd * np.sqrt(3 / 4), rtol=0.25)
