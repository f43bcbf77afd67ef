"""Things that people do with any Python object."""

import copy
import io
import os
import pickle
import shutil
import subprocess
import sys
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import joblib
import nbclient
import nbformat
import pytest

import pymc_zerocens as zc
from pymc_zerocens import progress
from tests.answers.fits import thinned

ROOT = str(Path(__file__).parents[2])
NOTEBOOK = [
    "import pymc_zerocens as zc, pymc_zerocens.progress as progress, numpy as np, pandas as pd\n"
    "progress.DELAY = 0\n"
    "x = zc.censor(np.random.default_rng(0).normal(size=(60, 2)))\n"
    "df = pd.DataFrame(x, columns=[*'abc'])\n"
    "fit = zc.fit(df.assign(x=np.arange(60)), [*'abc'], 'x', alpha=1, draws=50, tune=50, chains=2)",
    "fit.effects('x', draws=5)",
    "fit.check_zeros(progressbar=False)",
    "fit.plot_effect('x', draws=2, progressbar=False);",
]


def test_a_fit_survives_pickle_joblib_and_deepcopy(rich, survey, tmp_path):
    def answer(fit):
        return fit.predict(survey.iloc[:3], draws=2, random_seed=0)

    assert rich.model is not None and rich.em is not None
    joblib.dump(rich, tmp_path / "fit")
    for twin in (
        pickle.loads(pickle.dumps(rich)),
        copy.deepcopy(rich),
        joblib.load(tmp_path / "fit"),
    ):
        assert answer(twin).identical(answer(rich))
    assert "coef" in twin.model.named_vars


def test_results_survive_pickle(fitted):
    for result in (
        fitted.summary(),
        fitted.effects("income", draws=2),
        fitted.check_zeros(draws=20),
        fitted.check_approximation(),
        fitted.em,
    ):
        assert repr(pickle.loads(pickle.dumps(result))) == repr(result)


def test_threads_leave_the_streams_alone_and_agree(fitted, table, monkeypatch):
    monkeypatch.setattr(progress, "DELAY", 0)
    monkeypatch.setenv("FORCE_COLOR", "1")  # so that the bars are live, as in a terminal
    before = sys.stdout, sys.stderr
    with ThreadPoolExecutor(8) as pool:
        found = list(pool.map(lambda _: fitted.predict(table[:2], draws=2)["share"], range(40)))
    assert (sys.stdout, sys.stderr) == before
    assert all(share.equals(found[0]) for share in found)


@pytest.mark.filterwarnings("ignore:.*Pareto k|This fit takes")
def test_results_and_bars_print_to_a_western_windows_console(rich, monkeypatch):
    console = io.TextIOWrapper(io.BytesIO(), "cp1252")
    monkeypatch.setattr(progress, "DELAY", 0)
    monkeypatch.setattr(sys, "stderr", console)
    fit = thinned(rich, 20)
    results = fit, fit.em, fit.summary(), fit.effects("income"), fit.check_zeros(by="tenure")
    print(*results, fit.check_approximation(draws=2), fit.loo(), file=console, flush=True)
    assert b"Replicating" in console.buffer.getvalue()


@pytest.mark.slow
def test_a_notebook_shows_bars_tables_and_figures(monkeypatch):
    monkeypatch.delenv("MPLBACKEND", raising=False)
    notebook = nbformat.v4.new_notebook(cells=[nbformat.v4.new_code_cell(x) for x in NOTEBOOK])
    nbclient.NotebookClient(notebook, timeout=600, resources={"metadata": {"path": ROOT}}).execute()

    def shown(cell, kind):
        return "".join(x.get("data", {}).get(kind, "") for x in notebook.cells[cell].outputs)

    assert "<progress" in shown(0, "text/html")
    assert 'Effects <progress value="10" max="10">' in shown(1, "text/html")
    assert "<table" in shown(1, "text/html")
    assert shown(2, "text/plain").startswith("Zero check")
    assert shown(3, "image/png")


def test_a_read_only_install_caches_its_kernels_elsewhere(tmp_path):
    """A file stands where each cache folder would go, since permissions do not stop root."""
    package = tmp_path / "site" / "pymc_zerocens"
    shutil.copytree(Path(zc.__file__).parent, package, ignore=shutil.ignore_patterns("__pycache__"))
    for init in package.rglob("__init__.py"):
        (init.parent / "__pycache__").touch()
    env = {k: v for k, v in os.environ.items() if k != "NUMBA_CACHE_DIR"}
    env |= dict.fromkeys(["HOME", "XDG_CACHE_HOME"], str(tmp_path / "home"))
    code = "import pymc_zerocens as zc; print(zc.__file__, zc.censor([3.0]))"
    said = subprocess.check_output([sys.executable, "-c", code], cwd=package.parent, env=env)
    assert said.decode().startswith(f"{package / '__init__.py'} [1. 0.]")
    assert list((tmp_path / "home").rglob("*.nbi"))
