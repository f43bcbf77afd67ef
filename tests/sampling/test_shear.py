"""The shear between a hurdle and the other variables."""

import numpy as np
import pytest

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
