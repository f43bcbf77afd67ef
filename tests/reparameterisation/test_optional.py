"""The reparameterisation changes how fast NUTS is, and not what it samples."""

import numpy as np
import pytest
from numpy.testing import assert_allclose

from pymc_zerocens.model.composed import ComposedTransform
from pymc_zerocens.model.likelihood import Likelihood
from pymc_zerocens.reparameterisation import compose
from pymc_zerocens.sampling.nuts import warmup
from pymc_zerocens.sampling.target import Target
from pymc_zerocens.tape.functions import concatenate
from pymc_zerocens.tape.program import Replay, record
from tests.datasets import HOUSEHOLD_PARTS as PARTS
from tests.datasets import households, quick_fit
from tests.model.cases import CASES, case, target_of


@pytest.mark.parametrize("name", [name for name in CASES if name not in ("factors", "wide")])
def test_the_density_is_the_plain_one_times_a_jacobian(name, rng):
    """The Jacobian is the whole matrix of the map between the two vectors."""
    spec, start = case(name)
    fitted, plain = target_of(spec, start), ComposedTransform.of(spec.free, start, {})
    if fitted.composed.size != plain.size:
        pytest.skip("The maps sample one rotation of factors; the test below has those.")

    def to_plain(z):
        values = fitted.composed.constrain(z)[0]
        return [
            concatenate([own.unconstrain(values[k], values) for k, own in plain.transforms.items()])
        ]

    replay, gaps = Replay(record(to_plain, (plain.size,))), []
    for z in rng.normal(size=(3, plain.size)) / 2:
        jacobian = [replay.pullback(z, row)[0] for row in np.eye(plain.size)]
        expected = Target(Likelihood.of(spec), plain).density()(replay.forward(z)[0])[0]
        gaps.append(fitted.density()(z)[0] - expected - np.linalg.slogdet(jacobian)[1])
    assert np.ptp(gaps) < 1e-6


@pytest.mark.parametrize("options", [{"rank": 1}, {"hurdle": "1", "tails": "student"}])
@pytest.mark.slow
def test_nuts_finds_the_same_posterior_without_it(options, monkeypatch):
    table, long = households(n=80), {"alpha": 0.8, "draws": 1500, "tune": 400}
    fitted = quick_fit(table, PARTS, "log(income)", **long, **options).summary()
    monkeypatch.setattr(compose, "choose_maps", lambda curvature: {})
    monkeypatch.setattr(warmup, "is_easy", lambda spec: True)  # the metric needs the maps
    plain = quick_fit(table, PARTS, "log(income)", max_treedepth=9, **long, **options).summary()
    assert not fitted.equals(plain)
    error = np.hypot(fitted["mcse_mean"], plain["mcse_mean"])
    assert (np.abs(fitted["mean"] - plain["mean"]) < 4.5 * error).all()
    assert_allclose(*(x["upper"] - x["lower"] for x in (fitted, plain)), rtol=0.25)
