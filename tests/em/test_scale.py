"""Dask, progress bars and Ctrl-C."""

import _thread
import os
import signal
import subprocess
import sys
import threading
import tracemalloc

import dask.array as da
import dask.dataframe as dd
import numpy as np
import pandas as pd
import pytest
from distributed import Client, LocalCluster
from numpy.testing import assert_allclose
from rich.progress import Progress

import pymc_zerocens as zc
from pymc_zerocens import progress
from pymc_zerocens.design import sample
from pymc_zerocens.tables.dask_blocks import DaskBlocks
from tests.datasets import HOUSEHOLD_PARTS, quick_fit
from tests.plain import draws

X = draws(3000, [0.6, 0.8, 1.0], 2 * np.eye(3), alpha=0.7)
DESIGN = np.column_stack([np.ones(len(X)), np.linspace(-1, 1, len(X))])


@pytest.fixture(autouse=True)
def small_sample(monkeypatch):
    """A Dask table that is no longer than its sample is brought into memory."""
    monkeypatch.setattr(sample, "SAMPLE_ROWS", 500)


def assert_same(found, expected):
    assert found.alpha == expected.alpha
    assert_allclose(found.coef, expected.coef, atol=1e-7)
    assert_allclose(found.cov, expected.cov, atol=1e-7)
    assert found.loglik == pytest.approx(expected.loglik)


def test_dask_arrays_and_frames_equal_memory():
    frame = pd.DataFrame(X, columns=list("abcd"))
    em = zc.fit_em(dd.from_pandas(frame, npartitions=3), alpha="auto")
    assert_same(em, zc.fit_em(X, alpha="auto"))
    assert list(em.zero_probability().index) == list("abcd")
    chunked = da.from_array(X, chunks=(700, 2)), da.from_array(DESIGN, chunks=(1100, 1))
    assert_same(zc.fit_em(*chunked, prior="weak"), zc.fit_em(X, DESIGN, prior="weak"))


def test_a_bad_row_in_a_partition_is_named():
    x = X.copy()
    x[2500, 1] = -1
    with pytest.raises(ValueError, match=r"negative value in part 1 \(label 2500\)"):
        zc.fit_em(da.from_array(x, chunks=1000))


@pytest.mark.slow
def test_a_cluster_that_loses_a_worker(monkeypatch):
    options = {"host": "127.0.0.1", "dashboard_address": None, "threads_per_worker": 1}
    with LocalCluster(n_workers=2, **options) as cluster, Client(cluster) as client:
        em, add, calls = zc.fit_em(X[:300]), DaskBlocks.sum, []
        alone = em.test_zeros(n_boot=30, random_seed=1).p_value
        assert (
            em.test_zeros(n_boot=30, random_seed=1, executor=client.get_executor()).p_value == alone
        )

        def add_and_kill(self, function, *args):
            calls.append(function.__name__)
            if calls.count("_expect") == 3:
                held = client.has_what()
                victim = max(held, key=lambda worker: len(held[worker]))
                assert held[victim]
                os.kill(client.run(os.getpid)[victim], signal.SIGKILL)
            return add(self, function, *args)

        monkeypatch.setattr(DaskBlocks, "sum", add_and_kill)
        # Tails put each block on a tape, which a worker has to record for itself.
        heavy = draws(3000, [0.6, 0.8, 1.0], np.eye(3), alpha=0.7)
        heavy[:300] = draws(300, [0.6, 0.8, 1.0], 9 * np.eye(3), alpha=0.7)
        tables = da.from_array(heavy, chunks=500), heavy
        assert_same(*(zc.fit_em(table, tails="student", prior="weak") for table in tables))
        assert calls.count("_expect") > 4


def test_em_keeps_no_matrix_for_each_row():
    x = draws(200_000, np.zeros(29), 0.3 * np.eye(29))
    zc.fit_em(x[:1000])
    tracemalloc.start()
    zc.fit_em(x)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < 3 * x.nbytes


@pytest.fixture
def ctrl_c():
    """A function that presses Ctrl-C, which a process started in the background would ignore."""
    before = signal.signal(signal.SIGINT, signal.default_int_handler)
    yield _thread.interrupt_main
    signal.signal(signal.SIGINT, before)


@pytest.mark.parametrize("job", ["Bootstrap", "Predicting", "EM steps"])
def test_long_jobs_show_progress_and_stop_on_ctrl_c(job, fitted, monkeypatch, capsys, ctrl_c):
    em, update = zc.fit_em(X), Progress.update

    def interrupt(self, *args, **kwargs):
        update(self, *args, **kwargs)
        ctrl_c()

    monkeypatch.setattr(progress, "DELAY", 0)
    monkeypatch.setattr(Progress, "update", interrupt)
    jobs = {
        "Bootstrap": em.test_zeros,
        "Predicting": fitted.predict,
        "EM steps": lambda: zc.fit_em(X),
    }
    with pytest.raises(KeyboardInterrupt):
        jobs[job]()
    assert job in capsys.readouterr().err


def test_ctrl_c_while_sampling_gives_no_partial_fit(table, fitted, ctrl_c):
    timer = threading.Timer(3, ctrl_c)
    timer.start()
    with pytest.raises(KeyboardInterrupt):
        quick_fit(table, HOUSEHOLD_PARTS, "income", alpha=1, draws=200_000)
    timer.join()


def test_importing_compiles_nothing_and_leaves_the_extras_alone():
    code = """
import sys, pymc
from numba.core import event
with event.install_recorder("numba:compile") as recorder:
    from pymc_zerocens import ZeroCensoredMvNormal, fit
    from pymc_zerocens.censoring.rules.facet import FACET
assert not recorder.buffer
assert not any("kernel" in name for name in vars(FACET))
assert not {"jax", "mpltern", "distributed"} & set(sys.modules)
"""
    subprocess.run([sys.executable, "-c", code], check=True)


def test_a_fit_does_not_import_pymc():
    code = """
import sys, pandas as pd, pymc_zerocens as zc
table = pd.DataFrame([[5, 0, 5], [2, 3, 5], [1, 6, 3], [4, 4, 2], [3, 1, 6]])
zc.fit(table, [0, 1, 2], draws=20, tune=20, chains=1, progressbar=False)
assert not {"pymc", "pytensor"} & set(sys.modules)
"""
    subprocess.run([sys.executable, "-c", code], check=True)
