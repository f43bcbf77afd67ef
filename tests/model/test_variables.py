"""The list of variables, and the density that it states."""

import json
from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest
from numpy.testing import assert_allclose

from pymc_zerocens.model import specification
from pymc_zerocens.model.likelihood import Likelihood
from pymc_zerocens.model.priors.families import Gamma
from pymc_zerocens.model.variables import Free, SummaryRow, list_variables
from pymc_zerocens.sampling.nuts.diagnostics import watched
from pymc_zerocens.storage.kinds import KINDS
from pymc_zerocens.storage.records import Records
from pymc_zerocens.tape.program import Replay, record
from tests.datasets import HOUSEHOLD_PARTS as PARTS
from tests.datasets import quick_fit
from tests.model.cases import TABLE, case

# Priors, values of the variables, and the log-density and gradient that commit f872f35 gave there.
RELEASED = json.loads(Path(__file__).with_name("densities.json").read_text("utf-8"))


@pytest.mark.parametrize("name", RELEASED)
def test_the_density_is_the_released_one(name):
    stored = RELEASED[name]
    # That commit had no effective weights, which a stored fit's migration says in the same way.
    priors = replace(Records(KINDS, {}).read(stored["priors"]), weighting_rounds=0)
    spec = replace(case(name)[0], priors=priors)

    def log_density(*arrays):
        values = dict(zip(stored["values"], arrays))
        priors = (own.prior.log_density(values[key], values) for key, own in spec.free.items())
        return [sum(priors, Likelihood.of(spec)(values)[0])]

    replay = Replay(record(log_density, *map(np.shape, stored["values"].values())))
    gradients = replay.pullback(*stored["values"].values(), 1.0)
    assert replay.outputs[0] == pytest.approx(stored["log_density"], rel=1e-10)
    for found, expected in zip(gradients, stored["gradient"].values()):
        assert_allclose(found, expected, rtol=1e-7, atol=1e-7)


@pytest.mark.usefixtures("uncompiled")
def test_one_line_in_the_list_is_a_whole_variable(monkeypatch, tmp_path):
    """It is sampled, diagnosed, summarised, reserved and in the PyMC model. No row tells of it."""
    extra = Free("region", {}, Gamma(20.0, 3.0), diagnosed=True, summary=[SummaryRow("extra")])
    monkeypatch.setattr(specification, "list_variables", lambda *x: [*list_variables(*x), extra])
    fit = quick_fit(TABLE, PARTS, "(1 | region)", alpha=0.8, draws=500)
    row = fit.summary().loc["extra"].iloc[0]
    assert [row["mean"], row["sd"]] == pytest.approx([3, 3 / 20**0.5], rel=0.1)
    assert "region" in watched(fit._spec)
    assert fit.idata["posterior"]["1|region"].dims[2] == "region_level"
    assert fit.model["region"] in fit.model.free_RVs
