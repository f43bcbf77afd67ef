"""The sampler's keywords, the second run, and the notice of a long one."""

import copy
import warnings

import numpy as np
import pandas as pd
import pytest

import pymc_zerocens as zc
from pymc_zerocens.regression import api
from pymc_zerocens.sampling import run
from pymc_zerocens.sampling.nuts import diagnostics, direct, duration
from pymc_zerocens.sampling.nuts.diagnostics import Diagnosis
from pymc_zerocens.sampling.options import read_options
from tests.datasets import HOUSEHOLD_PARTS as PARTS
from tests.datasets import quick_fit


@pytest.mark.parametrize(
    ("keywords", "message"),
    [
        ({"target_acept": 0.9}, "target_accept"),
        ({"hurdel": "1"}, "hurdle"),
        ({"nuts": {"max_tredepth": 3}}, "max_treedepth"),
        ({"nuts_sampler": "nutpy"}, "nutpie"),
        ({"nuts": 0.9}, "must be a dict"),
        ({"target_accept": 0.9, "nuts": {"target_accept": 0.8}}, "given twice"),
        ({"draws": 0}, "draws"),
        ({"return_inferencedata": False}, "labelled draws"),
    ],
)
def test_a_bad_keyword_is_refused_before_the_table_is_read(table, monkeypatch, keywords, message):
    monkeypatch.delattr(api, "read_data")
    with pytest.raises((TypeError, ValueError), match=message):
        zc.fit(table, PARTS, **keywords)


@pytest.mark.parametrize(
    "keywords",
    [
        {"max_treedepth": 1, "discard_tuned_samples": False},
        {"max_treedepth": 1, "var_names": ["coef"], "compute_convergence_checks": False},
        {"nuts": {"max_treedepth": 1, "target_accept": 0.9}},
        {"nuts_sampler_kwargs": {"maxdepth": 1}, "idata_kwargs": {"log_likelihood": True}},
    ],
)
def test_ordinary_keywords_keep_the_others_and_the_quick_route(table, monkeypatch, keywords):
    monkeypatch.delattr(run, "_sample_by_pymc")
    before = copy.deepcopy(keywords)
    fit = quick_fit(table, PARTS, alpha=1, draws=20, tune=20, **keywords)
    assert keywords == before
    assert fit.idata["sample_stats"]["n_steps"].max() == 1
    assert len(fit.summary()) == 8
    if "discard_tuned_samples" in keywords:
        assert fit.idata["warmup_posterior"]["coef"].shape == (2, 20, 1, 4)


def test_a_keyword_that_needs_pymc_says_so():
    with pytest.warns(UserWarning, match="initvals.* needs the PyMC model"):
        assert not read_options({"initvals": {}}).direct


def test_an_unknown_variable_is_refused(table):
    with pytest.raises(ValueError, match="var_names has 'coeff'.*'coef'"):
        quick_fit(table, PARTS, alpha=1, var_names=["coeff"])


@pytest.mark.parametrize(
    ("found", "given", "expected"),
    [
        ((0, 900, []), {}, None),
        ((0, 350, ["slow"]), {}, None),
        ((0, 30, ["stuck"]), {}, (0.8, 7, 1)),
        ((0, 30, ["stuck"]), {"max_treedepth": 6}, (0.8, 6, 1)),
        ((60, 900, []), {}, (0.95, 7, 1)),
        ((60, 900, []), {"target_accept": 0.8}, None),
    ],
)
def test_a_new_run_changes_only_what_the_user_left_open(found, given, expected):
    diagnosis = Diagnosis(6000, found[0], False, *found[1:])
    more = direct.Tuning(0.8, 6).after(diagnosis, read_options(given))
    assert (more and tuple(vars(more).values())) == (expected and pytest.approx(expected))


def test_a_run_that_has_not_mixed_is_followed_by_a_longer_one(table, monkeypatch, capsys):
    monkeypatch.setattr(duration, "_LONG", 0)
    with warnings.catch_warnings(action="ignore"):
        fit = zc.fit(table[:40], PARTS, alpha=1, chains=2, max_treedepth=1, target_accept=0.99)
    said = capsys.readouterr().err
    assert "Sampling should take" in said
    assert 'method="laplace" should take about' in said
    assert "rank=" not in said
    assert "Sampling on" in said
    assert "keeping one draw in 4" in said
    assert np.array_equal(fit.idata["sample_stats"]["draw"], fit.idata["posterior"]["draw"])
    assert fit.idata["posterior"]["coef"].shape == (2, 1500, 1, 4)


def test_a_longer_run_keeps_the_earlier_draws_and_their_divergences(table, monkeypatch):
    runs, run_nutpie = [], direct.run_nutpie

    def noted(*arguments, **settings):
        runs.append(run_nutpie(*arguments, **settings))
        runs[-1]["sample_stats"]["diverging"][:] = np.arange(settings["draws"]) == 1
        return runs[-1]

    monkeypatch.setattr(direct, "run_nutpie", noted)
    monkeypatch.setattr(diagnostics, "_MOST_R_HAT", 0)
    with pytest.warns(UserWarning, match="6 divergences|not mixed"):
        stats = zc.fit(table[:40], PARTS, alpha=1, chains=2, progressbar=False).idata[
            "sample_stats"
        ]
    logp = np.hstack([own["sample_stats"]["logp"] for own in runs])
    assert logp.shape == (2, 6000)
    assert np.array_equal(stats["logp"], logp[:, ::4])
    assert stats["diverging"].sum() == 6


def test_factors_are_named_where_they_are_quicker(monkeypatch, capsys):
    monkeypatch.setattr(duration, "_LONG", 0)
    monkeypatch.setattr(duration, "_time", lambda target: 0.01)
    x = zc.censor(np.random.default_rng(0).normal(0, 5, (200, 11)))
    rows, options = pd.DataFrame(x).assign(g=np.arange(200) % 9), {"draws": 10, "tune": 10}
    for formula, rank, is_named in ("1", None, True), ("1", 2, False), ("corr(1 | g)", None, False):
        quick_fit(rows, range(12), formula, alpha=1, rank=rank, progressbar=True, **options)
        assert ("With rank=2" in capsys.readouterr().err) == is_named


def test_a_setting_of_nutpie_reaches_it(table):
    fit = quick_fit(table, PARTS, alpha=1, draws=20, tune=20, mindepth=4, check_turning=True)
    assert fit.idata["sample_stats"]["depth"].min() >= 4
    with pytest.raises(ValueError, match='needs backend="jax"'):
        read_options({"adaptation": "flow"})
