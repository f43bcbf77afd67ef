"""Settings and fixtures for the whole suite."""

import gc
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


# Simulations that do not depend on PyMC's version are shared between CI's two stacks. Of the first
# files, each stack takes every other slow test. The others go whole to one, in about equal times.
SLOW_SHARED = {
    "test_evidence.py", "test_combinations.py", "test_clusters.py", "test_long.py", "test_kfold.py",
    "test_growth.py", "test_laplace.py", "test_scale.py", "test_right_answers.py", "test_wide.py",
    "test_manual.py", "test_fits.py",
}  # fmt: skip
ONE_STACK = {
    "classes/test_classes.py": "5", "em/test_power.py": "5", "answers/test_integration.py": "5",
    "answers/test_settings.py": "6", "sampling/test_sandwich.py": "6",
    "reparameterisation/test_optional.py": "6", "answers/test_effects.py": "6",
    "answers/test_share_check.py": "6",
}  # fmt: skip


def pytest_collection_modifyitems(items):
    if stack := os.environ.get("STACK"):
        slow = [x for x in items if x.path.name in SLOW_SHARED and x.get_closest_marker("slow")]
        slow = [x for x in slow if not any(word in x.name for word in ("numpyro", "own_model"))]
        whole = [x for x in items if ONE_STACK.get("/".join(x.path.parts[-2:]), stack) != stack]
        for item in *slow[int(stack) % 2 :: 2], *whole:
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
