"""Settings and fixtures for the whole suite."""

import gc
import itertools
import os

# The suite runs one process a core, so threads would only compete.
os.environ.setdefault("OMP_NUM_THREADS", "1")
os.environ.setdefault("MPLBACKEND", "Agg")
# Graphs and tapes are many small objects. At its default, the collector took 15% of the time.
gc.set_threshold(100_000)

import matplotlib.pyplot as plt
import numpy as np
import pytensor
import pytest
from hypothesis import HealthCheck, settings

import pymc_zerocens as zc
from tests.answers.fits import weighted_survey
from tests.datasets import households, quick_fit
from tests.plain import PLAIN

settings.register_profile(
    "seeded",
    derandomize=True,
    deadline=None,
    database=None,
    suppress_health_check=list(HealthCheck),
)
settings.load_profile("seeded")


# CI's two stacks share the work that does not depend on PyMC's version. These files go whole to
# one, in about equal times. Of the other slow tests each takes every second, unless it is ON_BOTH.
ONE_STACK = {
    "classes/test_classes.py": "5", "em/test_power.py": "5", "answers/test_integration.py": "5",
    "answers/test_advice.py": "5", "censoring/test_density.py": "5", "cells/test_density.py": "6",
    "answers/test_settings.py": "6", "sampling/test_sandwich.py": "6",
    "reparameterisation/test_optional.py": "6", "answers/test_effects.py": "6",
    "answers/test_share_check.py": "6", "answers/test_recorded.py": "6",
}  # fmt: skip
ON_BOTH = "distribution/", "released/", "storage/", "numpyro", "own_model", "back_end"


def pytest_collection_modifyitems(items):
    if stack := os.environ.get("STACK"):
        turns = itertools.cycle("56")
        for item in items:
            owner = ONE_STACK.get("/".join(item.path.parts[-2:]))
            if item.get_closest_marker("slow") and not any(x in item.nodeid for x in ON_BOTH):
                owner = owner or next(turns)
            if owner not in (None, stack):
                item.add_marker(pytest.mark.skip(reason="the other stack runs it"))


@pytest.fixture
def rng():
    return np.random.default_rng(0)


@pytest.fixture
def uncompiled():
    """For a test that is not about a back end, where compiling would take most of the time."""
    with pytensor.config.change_flags(mode=PLAIN):
        yield


@pytest.fixture(autouse=True)
def _close_figures():
    yield
    plt.close("all")


@pytest.fixture(scope="session")
def table():
    return households()


@pytest.fixture(scope="session")
def fitted(table):
    """A small hierarchical fit of simulated households, shared by many tests."""
    parts = ["food", "rent", "fun", "drink"]
    return quick_fit(table, parts, "log(income) + tenure + (1 | region)", draws=400, alpha=0.8)


@pytest.fixture(scope="session")
def survey():
    return weighted_survey()


@pytest.fixture(scope="session")
def rich(survey):
    """A fit with every option that combines with a full covariance."""
    return quick_fit(
        survey,
        ["food", "rent", "fun", "drink"],
        "log(income) + tenure + s(age, k=5) + (1 | region)",
        hurdle={"fun": "log(income) + (1 | region)", "drink": "1"},
        available={"drink": "licensed"},
        tails="student",
        spread="log(income)",
        weights="weight",
        alpha=0.8,
        draws=250,
    )


@pytest.fixture(scope="session")
def em_sample():
    rng = np.random.default_rng(1)
    return zc.censor(rng.multivariate_normal([0.6, 0.8], [[0.3, -0.2], [-0.2, 1.5]], 400))
