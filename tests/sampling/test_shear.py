"""The shear between a hurdle and the other variables."""

import numpy as np
import pytest

from pymc_zerocens.sampling.nuts import shear
from pymc_zerocens.sampling.nuts.warmup import Whitened
from tests.model.cases import case, target_of


@pytest.mark.parametrize("name", ["options", "factors"])
def test_the_sheared_density_is_the_targets_with_its_gradient(name, rng):
    target = target_of(*case(name))
    whitened = Whitened.around(target, rng.normal(0, 0.5, (20, target.composed.size)), rng)
    u, step = rng.normal(size=(2, target.composed.size)) * [[0.3], [1e-3]]
    z = whitened.points(np.array([[u, u + step, u - step]]))[0]
    assert np.abs(whitened.shear.moves(z)).max() > 0.1
    (value, gradient), plain = whitened.density()(u), whitened.target.density()
    here, up, down = (plain(point)[0] for point in z)
    assert value == pytest.approx(here, abs=1e-6)
    assert gradient @ step == pytest.approx((up - down) / 2, rel=0.01)


def test_a_sample_of_rows_gives_features_of_the_size_of_all_rows(monkeypatch, rng):
    target = target_of(*case("options"))
    place = target.composed.places["hurdle_coef"]
    points = rng.normal(0, 0.5, (20, target.composed.size))

    def sizes():
        (features,) = shear._features(target, place, points.mean(axis=0)).map(points[:, place])
        return np.linalg.norm(features, axis=1)

    whole = sizes()
    monkeypatch.setattr(shear, "_MOST_ROWS", len(target.likelihood.weights) // 2)
    assert not np.array_equal(sizes(), whole)
    np.testing.assert_allclose(sizes(), whole, rtol=0.1)
