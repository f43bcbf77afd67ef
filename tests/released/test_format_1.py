"""Files that commit e5026a5 saved open whole, and keep their meaning.

The fits are of simulated rows. `answers.json` holds what that commit predicted for `new_rows.csv`.
"""

import json
import re
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
import xarray as xr

import pymc_zerocens as zc
from pymc_zerocens.design.reading import read_data
from pymc_zerocens.formula.parsing import parse

FOLDER = Path(__file__).parent / "format_1"
ANSWERS = json.loads((FOLDER / "answers.json").read_text())
READ_AS = {
    "misread_power": "1 + I(((-x) ** 2) + z), with",
    "misread_cells": "1 + f:h + f:k",
    "misread_algebra": "1 + x + z + x:z + f + k + (1 + x + hour + h | g), with",
    "misread_arithmetic": "1 + I((x ** 2) ** 0.5) + I((z > 0) | (x > 2))",
}


def load(path, name):
    if not ANSWERS[name]["misread"]:
        return zc.load(path)
    with pytest.warns(UserWarning, match=f"read as {re.escape(READ_AS[name])}.*refitted"):
        return zc.load(path)


@pytest.mark.filterwarnings("error:.*misread")
@pytest.mark.parametrize("name", ANSWERS)
def test_a_file_gives_its_old_answers(name, tmp_path):
    want, new = ANSWERS[name], pd.read_csv(FOLDER / "new_rows.csv", parse_dates=["day"])
    first = load(FOLDER / f"{name}.nc", name)
    first.save(tmp_path / "again.nc")
    again = load(tmp_path / "again.nc", name)
    for fit in first, again:
        got = fit.predict(new, n_points=4096, random_seed=1).mean(["chain", "draw"])
        assert fit.idata["posterior"]["term"].to_numpy().tolist() == want["terms"]
        np.testing.assert_allclose(got["share"], want["share"], atol=2e-4)
        np.testing.assert_allclose(got["p_zero"], want["p_zero"], atol=1e-3)
    assert len(again.summary()) and again.em.converged and "coef" in again.model.named_vars
    assert 0 <= again.check_zeros(by="k", random_seed=1).p_value <= 1
    assert set(parse(again._data.layout.text, quiet=True).columns) >= set(again._data.columns)


def test_a_file_keeps_its_own_prior(tmp_path):
    zc.load(FOLDER / "groups.nc").save(tmp_path / "again.nc")
    priors = zc.load(tmp_path / "again.nc")._spec.priors
    found = priors.linear["mean"]._asdict() | priors.residual._asdict()
    with xr.open_dataset(FOLDER / "groups.nc", group="pymc_zerocens", engine="h5netcdf") as stored:
        for name in "mixing", "coef_mean", "coef_scale", "group_scale", "root", "df":
            np.testing.assert_array_equal(found[name], stored[f"prior_{name}"])


@pytest.mark.parametrize("name", [name for name in ANSWERS if not ANSWERS[name]["misread"]])
def test_a_formula_that_was_read_rightly_makes_the_same_columns_today(name):
    spec = zc.load(FOLDER / f"{name}.nc")._spec
    old = spec.data
    table = old.table.assign(**dict(zip(old.parts, old.observed.shares.T)))
    new = read_data(table, list(old.parts), old.layout.text, spec.rule, "raise")
    np.testing.assert_allclose(new.designs.mean.keys(), old.designs.mean.keys(), atol=1e-12)
    assert [re.sub("[()]", "", name) for name in new.layout.names] == [
        re.sub("[()]", "", name) for name in ANSWERS[name]["terms"]
    ]
