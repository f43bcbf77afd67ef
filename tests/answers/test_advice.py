"""The check of a regression: its verdict, and its advice for each fault."""

import ast
import re
from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal

from pymc_zerocens.answers.advice import _remedies
from pymc_zerocens.answers.recorded_zeros import edge_evidence
from pymc_zerocens.answers.zero_counts import count_zeros
from pymc_zerocens.censoring.rules.facet import FACET
from pymc_zerocens.design.reading import read_data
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


def test_pairs_are_counted_within_levels_and_by_weight(rich, survey):
    found = rich.check_zeros(by="tenure", draws=20, random_seed=0)
    both = (survey.fun == 0) * (survey.drink == 0) * survey.weight / survey.weight.mean()
    assert found.by_pair.index.names == ["tenure", "part", "other part"]
    own = found.by_pair.xs(("fun", "drink"), level=(1, 2))
    assert_allclose(own["observed"], both.groupby(survey.tenure).sum())
    assert "worst of 18 in by_pair" in repr(found)


@pytest.mark.parametrize("fault", ["pairs", "all abstain"])
def test_classes_are_advised_for_pairs_that_a_hurdle_misses(fault):
    advice = " ".join(check(faulty(fault), hurdle="1").advice)
    assert ("classes=" in advice) == (fault == "pairs") == ("'food' with 'fun' in 0 rows" in advice)
    assert "hurdle=" not in advice


def test_independent_absences_get_a_hurdle_and_no_classes():
    advice = " ".join(check(faulty("all abstain")).advice)
    assert "hurdle=" in advice
    assert "classes=" not in advice


def test_advice_never_names_an_option_that_the_fit_has():
    options = {"hurdle": "1", "spread": "x", "tails": "student", "alpha": "auto"}
    fit = quick_fit(faulty("pairs", n=400), PARTS, "x", **options)
    posterior = replace(
        fit._posterior(), spec=replace(fit._spec, data=replace(fit._data, classes=2))
    )
    replicates = fit._posterior().replicates(np.random.default_rng(0))
    remedies = _remedies(
        posterior, count_zeros(fit._data.observed.shares, replicates, fit._data.parts)
    )
    assert "more than 2 classes" in remedies.together
    assert not re.search('hurdle=|spread=|tails=|classes=|alpha="auto"', " ".join(remedies))


@pytest.mark.parametrize(
    ("fault", "column", "codes"),
    [
        ("rule", "study site", "pqrs"),
        ("rule", "plan", "0ABC"),
        ("rule", "it's", [0, 1, 2, 3]),
        ("abstainers", "zone", "pqrs"),
    ],
)
@pytest.mark.filterwarnings("ignore:Some parts are zero|There are too few draws")
def test_the_code_in_an_advice_runs_as_written(fault, column, codes):
    table = faulty(fault, n=400)
    table[column] = table.pop("zone").map(dict(zip(["north", "south", "east", "west"], codes)))
    table["which side"], table["g"] = np.resize(["left", "right"], 400), np.arange(400) % 9
    formula = 'scale(x) * I(`which side` == "left")' + " + corr(1 | g)" * (column == "zone")
    short = {"alpha": 1, "draws": 5, "tune": 10, "chains": 1}
    advice = " ".join(quick_fit(table, PARTS, formula, alpha=1).check_zeros(random_seed=0).advice)
    if fault == "rule":  # the term brings a warning, which has code of its own
        (term,) = re.findall(r"\(1 \| [^)]+\)", advice)
        with pytest.warns(UserWarning, match="Some parts are zero") as caught:
            quick_fit(table, PARTS, f"{formula} + {term}", **short)
        advice += " ".join(str(warning.message) for warning in caught)
    for statements in re.findall(r"run `(.*?)` and", advice):
        exec(statements, {"df": table})
    options = re.findall(r"""(\w+)=({.*?}|\[.*?\]|'.*?'|".*?"|\d+)""", advice)
    assert options
    for name, value in options:
        quick_fit(table, PARTS, formula, **short | {name: ast.literal_eval(value)})


@pytest.mark.parametrize(
    ("formula", "code"),
    [
        ("`net x`^2", r"write (I\(.*\))"),
        ("`start day`", r"write (C\(.*\))"),
        ("s(`net x`, by=`no. kids`)", r"write (by=C\(.*\))"),
    ],
)
@pytest.mark.filterwarnings("error")
def test_the_code_in_a_message_about_a_formula_runs_as_written(formula, code):
    table, third = faulty(None, n=90).rename(columns={"x": "net x"}), np.arange(90) % 3
    table["start day"], table["no. kids"] = pd.to_datetime(third, unit="D"), third
    with pytest.raises((UserWarning, ValueError), match=code) as caught:
        read_data(table, PARTS, formula, FACET, "raise")
    term = re.search(code, str(caught.value))[1]
    term = f"s(`net x`, {term})" if term.startswith("by=") else term
    assert read_data(table, PARTS, term, FACET, "raise").layout.columns


def test_a_check_that_gives_advice_on_zeros_does_not_pass():
    found = check(faulty("pairs", n=300), hurdle="1")
    assert "classes=" in " ".join(found.advice)
    assert found.p_value < 0.05 and "passes" not in repr(found)


def test_blank_cells_are_neither_zero_nor_non_zero(rng):
    cells, is_blank = rng.random((21, 50, 3)) < 0.6, rng.random((50, 3)) < 0.3
    cells[0] &= ~is_blank
    found = count_zeros(cells[0], cells[1:], pd.Index(list("abc")), is_blank=is_blank)
    assert_array_equal(found.by_part[:, 0], (~cells & ~is_blank).sum(axis=1))
    assert_allclose(found.non_zero, cells[1:].mean(axis=0) * ~is_blank)


@pytest.mark.filterwarnings("ignore")
@pytest.mark.parametrize("cause", ["counts", "limits", "absence"])
def test_zeros_of_the_recording_get_its_option_first(rng, cause):
    amounts = np.exp(rng.normal([4, 3, 2, 1], 0.6, (500, 4)))
    if cause == "counts":
        amounts = rng.multinomial(30, amounts / amounts.sum(axis=1, keepdims=True))
    else:
        amounts[amounts[:, 3] < 2 if cause == "limits" else rng.random(500) < 0.3, 3] = 0
    table = pd.DataFrame(amounts, columns=PARTS).assign(x=rng.normal(size=500))
    advice = check(table, alpha=0.3).advice
    expected = {
        "counts": "counts=True",
        "limits": r"limits={'drink': 2\.0\d?}",
        "absence": "hurdle=",
    }
    assert re.search(expected[cause], advice[0])
    assert not any(re.search("counts=|limits=", later) for later in advice[1:])


def test_tails_that_thin_out_show_no_edge(rng):
    for tail in rng.lognormal, rng.exponential, rng.uniform:
        for unit in 1e-6, 0.01, 0.1:
            rounded = (tail(size=(60, 400)) / unit).round() * unit
            assert max(edge_evidence(x[x > 0]) for x in rounded) < 3
    assert (
        np.median([edge_evidence(x[x > 0.6].round(2)) for x in rng.lognormal(size=(20, 400))]) > 6
    )
