"""Format-3 files with each new option open whole, and give the answers that they first gave."""

import json

import numpy as np
import pytest

import pymc_zerocens as zc
from pymc_zerocens.formula import parsing
from tests.released.write_format_3 import FITS, FOLDER, answers, simulate

ANSWERS = json.loads((FOLDER / "answers.json").read_text())


@pytest.mark.parametrize("name", FITS)
def test_a_file_gives_its_old_answers_without_reading_a_formula(name, monkeypatch, tmp_path):
    monkeypatch.delattr(parsing, "tokenise")
    zc.load(FOLDER / f"{name}.nc").save(tmp_path / "again.nc")
    again = zc.load(tmp_path / "again.nc")
    for what, found in answers(again).items():
        np.testing.assert_allclose(found, ANSWERS[name][what], atol=1e-3)


def test_the_method_and_the_design_are_kept():
    fit = zc.load(FOLDER / "classes.nc")
    assert "Approximate" in repr(fit) and fit._sampler_options["method"] == "laplace"
    n_clusters = simulate().groupby(["f", "psu"]).ngroups
    assert fit._data.survey.df == n_clusters - 2 and fit._spec.priors.weighting_rounds


def test_the_classes_keep_the_formula_of_their_scales(tmp_path):
    zc.load(FOLDER / "classes.nc").save(tmp_path / "again.nc")
    fit = zc.load(tmp_path / "again.nc")
    draw = {name: x.to_numpy() for name, x in fit.idata["posterior"].isel(chain=0, draw=0).items()}
    np.testing.assert_allclose(fit._spec.mixture.scales(draw), draw["class_scale"], rtol=1e-9)
