"""Every docstring example, example script and Python block of the manual runs."""

import doctest
import importlib
import pkgutil
import re
import runpy
import sys
import warnings
from pathlib import Path

import pymc as pm
import pytest

import pymc_zerocens as zc
from pymc_zerocens.answers import averaging, contrasts
from tests.answers.fits import weighted_survey
from tests.datasets import path_of

ROOT = Path(__file__).parents[2]
BLOCK = re.compile(r"^```python\n(.*?)^```", re.M | re.S)
PAGES = [
    page
    for page in [ROOT / "README.md", *sorted(ROOT.glob("docs/*.md"))]
    if BLOCK.search(page.read_text())
]

pytestmark = pytest.mark.filterwarnings("ignore:The chains have not mixed|Sampling had")


@pytest.fixture(autouse=True)
def _shortened(monkeypatch, tmp_path, uncompiled):
    """Short chains, rough integrals, graphs that are not compiled, and a folder for the figures."""
    fit, sample, advi = zc.fit, pm.sample, pm.fit
    short = {"draws": 60, "tune": 100, "chains": 2}
    shorter = {"draws": 10, "tune": 10, "chains": 2, "cores": 1, "nuts_sampler": "pymc"}
    shorter["nuts"] = {"max_treedepth": 3}

    def quick(*args, **kwargs):
        with warnings.catch_warnings():
            if kwargs.get("classes") == 4:  # one more than the guide's diaries have, as it says
                warnings.filterwarnings("ignore", "Other classes fit about as well")
            return fit(*args, **kwargs | ({"draws": 25} if "method" in kwargs else short))

    monkeypatch.setattr(zc, "fit", quick)
    monkeypatch.setattr(pm, "sample", lambda **kwargs: sample(**kwargs | shorter))
    monkeypatch.setattr(pm, "fit", lambda n, **kwargs: advi(20, **kwargs))
    monkeypatch.setattr(averaging, "_TRIAL_DRAWS", 1)
    monkeypatch.setattr(contrasts, "_CURVE_VALUES", 5)
    monkeypatch.chdir(tmp_path)


def test_docstrings():
    names = [module.name for module in pkgutil.walk_packages(zc.__path__, "pymc_zerocens.")]
    results = [doctest.testmod(importlib.import_module(name)) for name in names]
    assert sum(result.attempted for result in results) > 0
    assert sum(result.failed for result in results) == 0


@pytest.mark.slow
@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.stem)
def test_page(page):
    exec(
        compile("\n".join(BLOCK.findall(page.read_text())), page.name, "exec"),
        {"__name__": "__main__"},
    )


EXPECTED = {
    "household_budgets": "Zero check: overall p",
    "counts": "These differ: taxon_b, taxon_f\n",
    "limits": "cells are under a detection limit; 10 blanks are integrated out",
    "hierarchical": "65 (unseen)",
    "own_model": "Zero check: overall p",
    "paper_example": "mean of 200 simulated samples",
    "paper_study": "covariance",
    "election": "without it",
    "time_use": "Differences in minutes",
    "time_budget": "Largest gap to the printed μ: 0.003",
}


@pytest.mark.slow
@pytest.mark.parametrize("script", sorted(ROOT.glob("examples/*.py")), ids=lambda path: path.stem)
def test_example(script, monkeypatch, capsys):
    arguments = {"paper_study": ["--repetitions", "1"]}.get(script.stem, [])
    if script.stem == "time_budget":
        arguments = [str(path_of("time_budget"))]
    if script.stem == "time_use":
        weighted_survey().to_csv("diaries.csv", index=False)
        arguments = ["diaries.csv", "--first", "food", "--last", "drink", "--by", "tenure"]
    monkeypatch.setattr(sys, "argv", [script.name, *arguments])
    runpy.run_path(str(script), run_name="__main__")
    assert EXPECTED[script.stem] in capsys.readouterr().out
