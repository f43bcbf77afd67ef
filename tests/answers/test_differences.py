"""Ratios against a reference, their q-values and their figure."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy import stats

import pymc_zerocens as zc
from pymc_zerocens.answers.ratios import q_values
from tests.faults_inputs import QUICK, table

TAXA = [f"taxon {j}" for j in range(12)]
pytestmark = pytest.mark.filterwarnings("ignore:The Laplace approximation")


@pytest.fixture(scope="module")
def arms():
    """The first taxon, which is common, triples. The second halves, and the rest stay."""
    rng, treated = np.random.default_rng(0), np.arange(200) % 2 == 1
    amounts = np.exp(rng.normal(np.linspace(2, -2, 12), 0.4, (200, 12)))
    amounts[treated, :2] *= 3, 0.5
    df = pd.DataFrame(amounts, columns=TAXA).pipe(zc.closure).assign(treated=treated)
    return zc.fit(df, TAXA, "treated", **QUICK | {"alpha": 0.01, "draws": 100})


@pytest.mark.parametrize("reference", ["median", "taxon 5"])
def test_a_reference_takes_out_the_closure(arms, reference):
    plain = arms.effects("treated", kind="ratio")
    assert "q_value" not in plain and (plain["share_upper"].iloc[1:] < 1).all()
    found = arms.effects("treated", kind="ratio", reference=reference)
    assert_allclose(found["share"], [3, 0.5] + [1] * 10, rtol=0.25)
    assert (found["q_value"].iloc[:2] < 1e-6).all() and (found["q_value"].iloc[2:] > 0.01).all()
    if reference in TAXA:
        assert_allclose(found.iloc[5][["share", "share_lower", "share_upper", "q_value"]], 1)


def test_chosen_parts_and_sums_keep_the_median_of_all(arms):
    options = {"kind": "ratio", "reference": "median"}
    whole = arms.effects("treated", **options)
    some = arms.effects("treated", parts=TAXA[1::-1], **options)
    assert_allclose(some, whole.iloc[1::-1])
    sums = arms.effects("treated", parts={"top": TAXA[0], "rest": TAXA[2:]}, **options)
    assert_allclose(sums["share"], [whole["share"].iloc[0], 1], rtol=0.06)


def test_q_values_control_false_discoveries_and_are_finer_than_the_draws(rng):
    truth = np.where(np.arange(400) < 40, 3.5, 0)
    estimates = truth + rng.normal(size=(30, 400))
    q = q_values(estimates + rng.normal(size=(500, 30, 400)), np.ones(400, bool))
    is_found = q < 0.1
    assert np.mean((is_found & (truth == 0)).sum(axis=1) / is_found.sum(axis=1)) < 0.12
    exact = stats.false_discovery_control(2 * stats.norm.sf(np.abs(estimates)), axis=1)
    assert is_found.sum() == pytest.approx(np.sum(exact < 0.1), rel=0.05)
    assert 0 < q.min() < 1e-4


def test_the_figure_draws_those_ratios(arms):
    (ax,) = arms.plot_differences("treated")
    found = arms.effects("treated", kind="ratio", reference="median").droplevel(0)
    names = [label.get_text() for label in ax.get_yticklabels()]
    assert (ax.get_xscale(), names[0], names[-1]) == ("log", "taxon 0", "taxon 1")
    assert_allclose(
        ax.lines[1].get_xdata(), found["share"][found["q_value"] < 0.1].sort_values()[::-1]
    )


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"reference": "median"}, 'needs kind="ratio"'),
        ({"kind": "ratio", "reference": "medain"}, "Did you mean 'median'"),
        ({"kind": "ratio", "reference": TAXA[:2]}, "or one part"),
    ],
)
def test_what_is_refused(arms, options, message):
    with pytest.raises(ValueError, match=message):
        arms.effects("treated", **options)


@pytest.mark.filterwarnings("ignore:Some parts are zero")
def test_a_part_that_vanishes_in_one_arm_is_found_and_has_a_bound(rng):
    latent, treated = rng.normal([0.4, 0.3, 0.2, 0.1], 0.06, (120, 4)), np.arange(120) < 60
    latent[treated, 3] = -9
    fitted = zc.fit(table(latent, treated=treated), list("abcd"), "treated", **QUICK)
    options = {"kind": "ratio", "reference": "a"}
    gone, come = (
        fitted.effects("treated", values=x, **options).iloc[3]
        for x in ([False, True], [True, False])
    )
    assert gone["q_value"] < 0.01 and gone["share_upper"] < 0.1
    assert come["q_value"] < 0.01 and come["share_lower"] > 10 and come["share_upper"] == np.inf
