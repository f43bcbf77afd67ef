"""The check of a regression: its verdict, and its advice for each fault."""

import re

import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal

from tests.answers.faulty import faulty
from tests.answers.fits import SAMPLES
from tests.datasets import HOUSEHOLD_PARTS as PARTS
from tests.datasets import quick_fit


def test_the_zero_check_within_levels_finds_a_missing_predictor(fitted, table):
    assert fitted.check_zeros(by="tenure", random_seed=0).p_value > 0.05
    fit = quick_fit(table, PARTS, alpha=0.8, draws=250)
    check = fit.check_zeros(by=pd.qcut(table.income, 3), random_seed=0)
    assert check.p_value < 0.01
    backwards = fit.check_zeros(by=pd.qcut(table.income, 3).iloc[::-1], random_seed=0)
    assert backwards.by_part.equals(check.by_part)
    by_size = fit.check_zeros(by="size").by_part["observed"].unstack()[PARTS]
    assert_array_equal(by_size, (table[PARTS] == 0).groupby(table["size"]).sum())


def check(table, **options):
    return quick_fit(table, PARTS, "x", **{"alpha": 1} | options).check_zeros(random_seed=0)


@pytest.mark.parametrize("seed", range(3))
def test_a_right_model_gets_no_advice(seed):
    found = check(faulty(None, seed))
    assert found.advice == []
    assert "The model passes" in repr(found).splitlines()[0]


@pytest.mark.parametrize(
    ("fault", "advice", "remedy"),
    [
        ("abstainers", r"More zeros .* 'rent' .*hurdle=", {"hurdle": "x"}),
        (
            "rule",
            r"'fun' in 'False'.*available={'fun': 'allowed'}",
            {"available": {"fun": "allowed"}},
        ),
        ("heavy tails", r'outlying .*tails="student"', {"tails": "student"}),
        ("too few", r"Fewer zeros .*'drink' .*alpha=", {"alpha": "auto"}),
    ],
)
def test_each_fault_gets_the_advice_that_mends_it(fault, advice, remedy):
    table = faulty(fault).assign(allowed=lambda t: t.zone != "north")
    found = check(table).advice
    assert re.search(advice, found[0])
    assert len(found) == 1 or fault == "too few"  # a wrong power makes some rows outlying too
    assert check(table, **remedy).advice == []


def test_gross_errors_are_named_under_either_tails():
    table = faulty("outliers")
    (advice,) = check(table).advice
    assert re.search(r'outlying .*labels \d, \d, \d, .*tails="student"', advice)
    assert not any("tails=" in advice for advice in check(table, tails="student").advice)


def test_the_verdict_and_the_worst_misfit_come_first():
    table = faulty("together")
    found = check(table)
    verdict, misfit = repr(found).splitlines()[:2]
    assert "The model fails" in verdict
    two = found.by_row_count.loc[2]
    assert two.observed == ((table[PARTS] == 0).sum(axis=1) == 2).sum()
    assert re.match(r"Worst misfit: \d+ rows with \d zeros?, against [\d.]+ expected", misfit)
    assert "above all in 'fun', 'drink'" in found.advice[-1]


def test_the_check_of_a_weighted_fit_counts_weights(rich, survey):
    found, weight = rich.check_zeros(random_seed=0), survey.weight / survey.weight.mean()
    assert_allclose(found.by_part["observed"], weight @ (survey[PARTS] == 0).astype(float))
    chance = rich.predict(draws=50, n_points=64)["p_zero"].mean(SAMPLES).to_numpy()
    assert_allclose(found.by_part["expected"], weight.to_numpy() @ chance, atol=2.5)
    assert found.advice == []
