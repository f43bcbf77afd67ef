from itertools import pairwise

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
import pytest
from matplotlib.path import Path
from matplotlib.text import Text
from numpy.testing import assert_allclose

import pymc_zerocens as zc
from tests.datasets import HOUSEHOLD_PARTS as PARTS
from tests.datasets import quick_fit


def test_the_ternary_diagram_marks_the_boundary_and_its_contours_hold_their_mass(em_sample):
    em = zc.fit_em(em_sample)
    ax = zc.plot_ternary(em_sample, fit=em)
    _, boundary, contours = ax.collections
    assert len(boundary.get_offsets()) == (em_sample == 0).any(axis=1).sum()
    assert len(contours.levels) == 4

    x = np.random.default_rng(0).dirichlet([60, 40, 30], 2000)
    inside, _, contours = zc.plot_ternary(x, fit=zc.fit_em(x)).collections
    held = [
        Path(path.vertices).contains_points(inside.get_offsets()).mean()
        for path in contours.get_paths()
    ]
    assert_allclose(held, [0.95, 0.8, 0.5, 0.2], atol=0.04)


def test_chosen_and_merged_corners(fitted, table):
    merged = {"needs": ["food", "rent"], "fun": "fun", "drink": "drink"}
    ax = zc.plot_ternary(table, parts=merged, fit=fitted)
    assert ax.get_tlabel() == "needs"
    assert zc.plot_ternary(table, parts=PARTS[:3], ax=ax) is ax
    with pytest.raises(ValueError, match="3 corners, not 4"):
        zc.plot_ternary(table[PARTS])


def test_zero_patterns_are_counted(table):
    ax = zc.plot_zero_patterns(table, parts=PARTS)
    counts = [int(label.get_text()) for label in ax.get_yticklabels()]
    assert counts[0] == table[PARTS].all(axis=1).sum()
    assert sum(counts) == len(table)


def test_the_curve_is_the_average_prediction(fitted, table):
    axes = fitted.plot_effect("income", parts=["drink"], draws=20)
    income, chance = axes[1].lines[0].get_data()
    expected = fitted.predict(table.assign(income=income[2]), draws=20)["p_zero"].sel(part="drink")
    assert chance[2] == pytest.approx(float(expected.mean()), abs=0.01)


def test_group_effects_and_the_spike_at_zero(fitted, table):
    _, given = plt.subplots(2, 2)
    axes = fitted.plot_groups("region", axes=given)
    assert list(axes) == list(given.flat)
    expected = fitted.idata["posterior"]["1|region"].mean(("chain", "draw")).sel(part="fun")
    assert_allclose(axes[2].lines[-1].get_xdata(), expected)
    spike = fitted.plot_predictive(parts=["drink"])[0].lines[0].get_ydata()
    assert_allclose(spike, (table["drink"] == 0).mean())
    with pytest.raises(ValueError, match="needs 4 axes"):
        fitted.plot_groups(axes=given[0])


@pytest.mark.filterwarnings("ignore:Glyph")
def test_names_stay_text(table):
    names = [r"$\notmath$", "_a [b]", "еда", "$ and $"]
    table = table.rename(columns=dict(zip(PARTS, names)) | {"income": "$x^$"})
    fit = quick_fit(
        table.assign(region="$^" + table.region + "$"), names, "`$x^$` + (1 | region)", alpha=1
    )
    for axes in (
        fit.plot_effect("$x^$", draws=2),
        fit.plot_groups(),
        fit.plot_predictive(draws=5),
        fit.check_zeros(draws=5).plot(),
        zc.plot_ternary(table, parts=names[:3]),
        zc.plot_zero_patterns(table, parts=names),
    ):
        figure = np.ravel(axes)[0].figure
        figure.canvas.draw()  # mathematics would fail to parse here
        assert {r"\$\notmath\$", "_a [b]", "еда"} <= {
            text.get_text() for text in figure.findobj(Text)
        }


def test_curves_by_level_are_weighted_averages_of_predictions(rich, survey):
    pair = rich.plot_effect("income", by="tenure", parts=["fun"], draws=5)
    income, chance = pair[1].lines[1].get_data()
    owners = survey[survey.tenure == "own"]
    expected = rich.predict(owners.assign(income=income[2]), draws=5)["p_zero"].sel(part="fun")
    expected = np.average(expected.mean(("chain", "draw")), weights=owners.weight)
    assert chance[2] == pytest.approx(expected, abs=0.005)

    grid = rich.plot_effect("income", by="tenure", draws=5).reshape(2, 3)
    assert grid[1, 1].get_title() == "Chance of zero\ntenure: own"
    assert_allclose(grid[1, 1].lines[2].get_ydata(), chance)


def test_a_hurdles_groups_and_a_weighted_spike(rich, survey):
    (ax,) = rich.plot_groups("hurdle_1|region")
    expected = rich.idata["posterior"]["hurdle_1|region"].sel(hurdle_part="fun")
    assert_allclose(ax.lines[-1].get_xdata(), expected.mean(("chain", "draw")))
    assert rich.plot_groups()[0].get_xlabel() == "1|region"
    spike = rich.plot_predictive(parts=["fun"], draws=2)[0].lines[0].get_ydata()
    assert_allclose(spike, np.average(survey["fun"] == 0, weights=survey.weight))


def test_correlations_are_those_of_the_draws(fitted):
    ax, draws = fitted.plot_correlations(draws=None), fitted.idata["posterior"]
    order = [label.get_text() for label in ax.get_yticklabels()]
    cov = draws["cov"].sel(part=order, other_part=order).to_numpy()
    sd = draws["sd"].sel(part=order).to_numpy()
    assert_allclose(ax.images[0].get_array(), (cov / sd[..., None] / sd[..., None, :]).mean((0, 1)))


def overlapping_labels(axes):
    """Pairs of neighbouring ticks, or of titles, that run into each other."""
    figure, found = axes[0].figure, []
    figure.canvas.draw()
    groups = [[ax.title for ax in axes]]
    for axis in (axis for ax in axes for axis in (ax.xaxis, ax.yaxis)):
        low, high = sorted(axis.get_view_interval())
        groups.append([t.label1 for t in axis.get_major_ticks() if low <= t.get_loc() <= high])
    for labels in groups:
        shown = [x for x in labels if x.get_visible() and x.get_text()]
        for one, other in pairwise(shown):
            a, b = one.get_window_extent(), other.get_window_extent()
            if (
                b.x1 - a.x1 < 1.4 * one.get_size() * figure.dpi / 72
                if one.get_rotation()
                else a.overlaps(b)
            ):
                found.append((one.get_text(), other.get_text()))
    return found


def test_long_names_tiny_chances_and_rare_parts_can_be_read(rng):
    names = [f"Spending on the {x} of the whole household" for x in ("rent", "food", "salt")]
    table = pd.DataFrame(np.exp(rng.normal([5, 4, -1], 0.1, (360, 3))), columns=names)
    table = zc.closure(table).assign(town=[f"The town of number {k % 60}" for k in range(360)])
    fit = quick_fit(table, names, "(1 | town)", alpha=0.1, draws=10, tune=30)
    share, zero = pair = fit.plot_effect("town", draws=2)
    assert zero.get_ylim()[1] >= 0.01
    salt, floor = (share.transData.transform((0, y))[1] for y in (table[names[2]].mean(), 0))
    assert salt - floor > 5  # pixels
    for axes in pair, fit.plot_groups(), fit.plot_predictive(draws=2), fit.check_zeros().plot():
        assert overlapping_labels(axes) == []
