"""Effects, against predictions for changed tables."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

from tests.answers.fits import SAMPLES
from tests.datasets import HOUSEHOLD_PARTS as PARTS
from tests.datasets import centred_noise, from_latent, quick_fit


@pytest.mark.parametrize(
    ("term", "options", "column", "settings"),
    [
        ("income", {}, "income", lambda t: (t.income, t.income + t.income.std())),
        ("log(income)", {"step": 5}, "income", lambda t: (t.income, t.income + 5)),
        ("income", {"values": [10, 40]}, "income", lambda t: (10, 40)),
        ("tenure", {}, "tenure", lambda t: ("other", "own")),
    ],
)
def test_effects_are_average_differences_of_predictions(
    fitted, table, term, options, column, settings
):
    found = fitted.effects(term, draws=20, prob=0.8, **options).iloc[:4]
    low, high = (
        fitted.predict(table.assign(**{column: x}), draws=20, n_points=512) for x in settings(table)
    )
    for name in "share", "p_zero":
        change = (high[name] - low[name]).mean("obs")
        assert_allclose(found[name], change.mean(SAMPLES), atol=0.001)
        assert_allclose(found[f"{name}_upper"], change.quantile(0.9, SAMPLES), atol=0.004)


def test_a_number_that_also_forms_groups_is_compared_by_level(table):
    fit = quick_fit(table, PARTS, "size + (1 | size)", alpha=0.8)
    contrasts = fit.effects("size", draws=2).index.unique("contrast")
    assert list(contrasts) == ["size: 2 vs 1", "size: 3 vs 1"]
    with pytest.raises(ValueError, match="forms no levels"):
        fit.effects("size", step=0.5)


def means_by(fit, table, by, **changes):
    """Weighted means of predictions, by level."""
    found = fit.predict(table.assign(**changes), draws=15, n_points=4096)[["share", "p_zero"]]
    weight = table.weight.rename_axis("obs").to_xarray()
    levels = (table[by] if by else 0 * table.weight).rename("level").rename_axis("obs").to_xarray()
    return (found * weight).groupby(levels).sum() / weight.groupby(levels).sum()


@pytest.mark.slow
@pytest.mark.parametrize("by", [None, "tenure"])
@pytest.mark.parametrize("kind", ["difference", "ratio", "elasticity"])
def test_kinds_and_levels_with_every_option(rich, survey, kind, by):
    step = {} if kind == "elasticity" else {"step": 10}
    found = rich.effects("income", kind=kind, by=by, draws=15, **step)
    assert found.index.names == [by, "contrast", "part"][by is None :]
    low = means_by(rich, survey, by)
    high = means_by(rich, survey, by, income=survey.income + 10 if step else survey.income * 1.01)
    expected, atol = {
        "difference": (high - low, (5e-4, 0.003)),
        "ratio": (high / low, (0.005, 0.03)),
        "elasticity": (100 * (high / low - 1), (0.015, 0.1)),
    }[kind]
    expected = expected.mean(SAMPLES).transpose("level", "part")
    assert_allclose(found["share"], expected["share"].to_numpy().ravel(), atol=atol[0])
    often = (low["p_zero"].mean(SAMPLES).transpose("level", "part") > 0.1).to_numpy().ravel()
    assert_allclose(
        found["p_zero"][often], expected["p_zero"].to_numpy().ravel()[often], atol=atol[1]
    )


def test_the_effect_of_a_switch(rich, survey):
    found = rich.effects("licensed", draws=15)
    change = means_by(rich, survey, None, licensed=True) - means_by(
        rich, survey, None, licensed=False
    )
    assert_allclose(found["share"], change["share"].mean(SAMPLES).squeeze(), atol=0.001)


@pytest.mark.filterwarnings("error")
def test_default_contrasts_stay_within_a_curves_range(rich, survey):
    found = rich.effects("s(age, k=5)", draws=15)
    sd = np.sqrt(np.cov(survey.age, aweights=survey.weight))
    start = np.minimum(survey.age, survey.age.max() - sd)
    end = np.minimum(start + sd, survey.age.max())
    change = means_by(rich, survey, None, age=end) - means_by(rich, survey, None, age=start)
    assert_allclose(found["share"], change["share"].mean(SAMPLES).squeeze(), atol=5e-4)
    rich.effects("age", kind="elasticity", draws=1)
    rich.plot_effect("age", draws=1)
    for options in {"step": 5}, {"values": [30, 80]}:
        with pytest.warns(UserWarning, match="'age' outside its fitted range"):
            rich.effects("age", draws=1, **options)


def test_rows_keep_their_own_groups(rng):
    person = np.repeat(np.arange(12), 20)
    w = 0.25 + centred_noise(rng, (12, 4), 0.07)[person] + centred_noise(rng, (240, 4), 0.04)
    table = pd.DataFrame(from_latent(w), columns=PARTS)
    table = table.assign(arm=np.where(person < 6, "a", "b"), id=person % 6, person=person)
    widths, bars = [], []
    for formula in "arm + (1 | person)", "arm + (1 | arm:id)":
        fit = quick_fit(table, PARTS, formula, alpha=1, draws=400)
        found = fit.effects("arm")
        widths.append(found["share_upper"] - found["share_lower"])
        bars.append(np.ptp(fit.plot_effect("arm")[0].collections[0].get_segments()[0][:, 1]))
    assert_allclose(widths[1], widths[0], rtol=0.25)
    assert bars[1] == pytest.approx(bars[0], rel=0.3)


@pytest.mark.parametrize(
    ("term", "options", "message"),
    [
        ("income", {"kind": "elastic"}, "Did you mean 'elasticity'"),
        ("income", {"kind": "elasticity", "step": 1}, "drop step="),
        ("tenure", {"kind": "elasticity"}, "forms levels"),
        ("income", {"by": "tenur"}, "Did you mean 'tenure'"),
        ("incme", {}, "Did you mean 'income'"),
    ],
)
def test_what_is_refused(fitted, term, options, message):
    with pytest.raises(ValueError, match=message):
        fitted.effects(term, **options)
