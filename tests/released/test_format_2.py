"""Format-2 files with every option open whole, and give the answers that they gave when written."""

import json

import numpy as np
import pytest
import xarray as xr

import pymc_zerocens as zc
from pymc_zerocens.formula import algebra, parsing
from pymc_zerocens.model.weighting import effective_weights
from pymc_zerocens.storage import contents as stored
from pymc_zerocens.storage.from_format_3 import upgrade
from tests.released.write_format_2 import FITS, FOLDER, answers

ANSWERS = json.loads((FOLDER / "answers.json").read_text())


def load(path, name):
    """Both fits have weights, but only one has pooled terms, whose spread those inflated."""
    if name == "factors":
        return zc.load(path)
    with pytest.warns(UserWarning, match="inflates the spread.*should be refitted"):
        return zc.load(path)


@pytest.mark.parametrize("name", FITS)
def test_a_file_gives_its_old_answers_without_reading_a_formula(name, monkeypatch, tmp_path):
    monkeypatch.delattr(parsing, "tokenise")
    monkeypatch.delattr(algebra, "_parser")
    first = load(FOLDER / f"{name}.nc", name)
    first.save(tmp_path / "again.nc")
    again = load(tmp_path / "again.nc", name)
    for what, found in answers(again).items():
        np.testing.assert_allclose(
            found, ANSWERS[name][what], atol=2e-4 if what == "share" else 1e-3
        )
    assert again.summary().equals(first.summary())
    assert (again._spec.tails, again._spec.rank) == (
        FITS[name].get("tails", "normal"),
        FITS[name].get("rank"),
    )
    weights = again._data.weights
    np.testing.assert_array_equal(effective_weights(again._spec), weights)
    assert weights.mean() == pytest.approx(1) and weights.max() > 1.9 * weights.min()
    assert {
        "draws": 20,
        "tune": 150,
        "target_accept": 0.9,
    }.items() <= again._sampler_options.items()


def test_the_priors_are_those_that_were_given():
    spec = load(FOLDER / "options.nc", "options")._spec
    assert spec.priors.tails.nu_mean == 10 and set(spec.priors.linear) == {
        "mean",
        "hurdle",
        "spread",
    }
    assert (
        spec.priors.linear["mean"].coef_scale[spec.data.layout.names.index("x:f[q]")] == 0.1
    ).all()


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ('"record": "Smooth"', '"record": "Popen"', "Popen"),
        ('"op": "log"', '"op": "load"', "load"),
        ('"op": "log"', '"op": "exp"', "another design"),
        ('"tails": "student"', '"tails": "other"', "tails must be"),
        ('"tune": 150', '"cores": 150', "sampler options"),
    ],
)
def test_a_files_description_is_not_trusted(old, new, message):
    with xr.open_datatree(FOLDER / "options.nc", engine="h5netcdf") as tree:
        groups = {name: node.to_dataset().load() for name, node in tree.children.items()}
    arrays = {name: x.to_numpy() for name, x in groups["pymc_zerocens"].items()}
    text = arrays["description"].tobytes().decode()
    assert old in text
    arrays["description"] = np.frombuffer(text.replace(old, new).encode(), np.uint8)
    with pytest.raises((ValueError, KeyError), match=message):
        stored.restore(upgrade(arrays, groups), groups)
