"""A density remembers its last call, and must not be spoilt by a wild one."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import pymc_zerocens as zc
from tests.model.cases import prepare, target_of


@pytest.mark.parametrize(
    "options",
    [{}, {"tails": "student"}, {"hurdle": "1"}, {"rank": 2}, {"rank": 2, "hurdle": "1"}],
    ids=str,
)
def test_it_recovers_from_a_point_far_out(rng, options):
    """NUTS visits such points while it tunes its step."""
    table = pd.DataFrame(zc.censor(rng.normal(0, 2.5, (48, 3))))
    target = target_of(*prepare("1", table, range(4), **options))
    z, density = np.zeros(target.composed.size), target.density()
    fresh = np.hstack(target.density()(z))
    for sd in np.geomspace(3, 100, 3000):
        density(rng.normal(0, sd, len(z)))
        density(z)  # its first step back may be rough
        assert_allclose(np.hstack(density(z)), fresh, atol=0.02)
