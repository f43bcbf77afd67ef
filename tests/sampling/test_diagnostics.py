"""R-hat and ESS against ArviZ, and the warnings that rest on them."""

import arviz as az
import numpy as np
import pytest
import xarray as xr
from scipy.signal import lfilter

from pymc_zerocens.compat import groups_of
from pymc_zerocens.sampling.nuts.convergence import r_hat_and_ess
from pymc_zerocens.sampling.nuts.diagnostics import Diagnosis


@pytest.mark.parametrize("shape", [(4, 500), (2, 401)])
def test_r_hat_and_ess_are_those_of_arviz(rng, shape):
    noise = rng.normal(size=(6, *shape))
    slow, alternating = lfilter([1], [1, -0.9], noise[0]), lfilter([1], [1, 0.4], noise[1])
    chain = np.arange(shape[0])[:, None]
    odd = [noise[2] + 0.3 * chain, noise[3] * (1 + chain), noise[4].round(1), 1 / noise[5]]
    x = np.stack([slow, alternating, *odd], axis=-1)
    r_hat, ess = r_hat_and_ess(x)
    draws = xr.Dataset({"x": (("chain", "draw", "k"), x)})
    np.testing.assert_allclose(r_hat, az.rhat(draws)["x"], rtol=1e-9)
    # A sum that never turns negative is cut a few terms apart.
    np.testing.assert_allclose(ess, az.ess(draws)["x"], rtol=0.05)
    np.testing.assert_allclose(ess[[0, 1, 4, 5]], az.ess(draws)["x"][[0, 1, 4, 5]], rtol=1e-9)


def independent_draws(fitted, rng):
    groups = groups_of(fitted.idata)
    posterior = groups["posterior"].map(lambda x: x.copy(data=rng.normal(size=x.shape)))
    stats = groups["sample_stats"]
    return {
        "posterior": posterior,
        "sample_stats": stats.assign(diverging=stats["diverging"] & False),
    }


def test_a_stuck_variable_is_named(fitted, rng):
    groups = independent_draws(fitted, rng)
    groups["posterior"]["1|region"].loc[{"chain": 0, "region": "r3", "part": "fun"}] += 2
    with pytest.warns(UserWarning, match=r"R-hat is 1\.\d+ for 1\|region\[r3, fun\].*Raise draws="):
        Diagnosis.of(groups, fitted._spec).warn(0.8)


def test_a_chain_that_never_moves_is_a_fault(fitted, rng):
    groups = independent_draws(fitted, rng)
    groups["posterior"]["sd"].loc[{"part": "rent"}] = 0.1
    assert "R-hat is inf for sd[rent]" in Diagnosis.of(groups, fitted._spec).faults


def test_divergences_are_counted_with_a_remedy(fitted, rng):
    groups = independent_draws(fitted, rng)
    groups["sample_stats"]["diverging"][0, :3] = True
    with pytest.warns(UserWarning) as caught:
        Diagnosis.of(groups, fitted._spec).warn(0.8)
    assert "3 divergences" in str(caught[0].message)
    assert "target_accept=0.95" in str(caught[0].message)
