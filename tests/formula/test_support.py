"""Where the data hold a curve."""

import re
import warnings

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

from pymc_zerocens.design.spread import Spread
from pymc_zerocens.formula.layout import Layout
from pymc_zerocens.formula.support import supports


def outside(formula, table, **new):
    found = [
        own.outside(pd.DataFrame(new)) for own in supports(Layout.learn(formula, table), table)
    ]
    return np.any(found, axis=0).tolist()


@pytest.mark.parametrize("shift", [0, 12])
def test_the_bare_arc_of_a_cycle_is_outside_wherever_the_day_starts(rng, shift):
    table = pd.DataFrame({"hour": (rng.uniform(21, 28, 300) + shift) % 24})
    hours = (np.array([22, 0, 3, 6, 12, 20]) + shift) % 24
    assert outside("s(hour, period=24)", table, hour=hours) == [False] * 3 + [True] * 3


def test_a_covered_cycle_has_no_outside():
    table = pd.DataFrame({"month": np.arange(120.0) % 12 + 1})
    assert outside("s(month, period=12)", table, month=[0.5, 6.5, 12.5, 30]) == [False] * 4


@pytest.mark.parametrize("formula", ["s(x, by=f)", "f * poly(x, 2)", "f:cr(x, df=4)"])
def test_a_level_has_its_own_range(rng, formula):
    table = pd.DataFrame({"x": rng.uniform(0, 10, 400), "f": pd.Categorical(list("pq") * 200)})
    table = table[(table.f == "q") | (table.x < 4)]
    new = {"x": [2, 9, 9], "f": pd.Categorical(list("ppq"))}
    assert outside(formula, table, **new) == [False, True, False]
    assert outside("f + s(x)", table, **new) == [False] * 3


def test_a_spread_without_an_intercept_is_the_same_model():
    table = pd.DataFrame({"f": pd.Categorical(list("pqr") * 20)})
    bare, usual = (Spread.learn(text, table) for text in ("0 + f", "f"))
    assert bare.names == usual.names
    assert_allclose(bare(table).matrix, usual(table).matrix)


@pytest.mark.parametrize("strays", [[(0, 0)], [(0, 0), (14, 36), (-36, 14)], [(80, 50)] * 90])
def test_stray_places_do_not_widen_a_maps_margin(rng, strays):
    places = np.vstack([rng.uniform([36, 14], [37, 15], (200, 2)), strays])
    table = pd.DataFrame(places, columns=["x", "y"])
    new = {"x": [36.5, 37.02, 37.5, 39], "y": [14.5, 14.5, 14.5, 17]}
    assert outside("s(x, y, k=10)", table, **new) == [False, False, True, True]


@pytest.mark.parametrize(("middle", "low"), [(180, -180), (0, 0)])
@pytest.mark.parametrize("half_width", [5, 50])
def test_a_map_that_is_cut_in_two_is_told_how_to_join_it(rng, middle, low, half_width):
    lon, lat = rng.uniform(-half_width, half_width, (2, 200))
    table = pd.DataFrame({"lon": (middle + lon - low) % 360 + low, "lat": lat})
    with pytest.warns(UserWarning, match="360 degrees apart") as caught:
        Layout.learn("s(I(0.8 * lon), lat)", table)
    (advice,) = (re.search(r"Write (I\(.*\)) for it", str(x.message))[1] for x in caught)
    with warnings.catch_warnings(action="error"):
        (smooth,) = Layout.learn(f"s({advice}, lat)", table).smooths
    assert np.ptp(smooth.coordinates(table)[:, 0] - lon) < 1e-9
