import json
import os
import subprocess
import sys

import h5py
import numpy as np
import pandas as pd
import pytest
import xarray as xr

import pymc_zerocens as zc
from pymc_zerocens.compat import groups_of
from tests.datasets import HOUSEHOLD_PARTS, quick_fit

# The Python of the other stack, where there is one.
PYTHONS = [sys.executable, *filter(None, [os.environ.get("ZEROCENS_OTHER_PYTHON")])]


@pytest.fixture
def saved(fitted, tmp_path):
    fitted.save(tmp_path / "fit.nc")
    return tmp_path / "fit.nc"


def test_a_loaded_fit_is_whole(fitted, tmp_path):
    fitted.loo()
    fitted.save(tmp_path / "fit.nc")
    loaded = zc.load(tmp_path / "fit.nc")
    assert set(groups_of(loaded.idata)) == set(groups_of(fitted.idata))
    for name in "posterior", "observed_data", "log_likelihood":
        assert groups_of(loaded.idata)[name].equals(groups_of(fitted.idata)[name])
    assert repr(loaded) == repr(fitted)
    assert repr(loaded.em) == repr(fitted.em)
    checks = [repr(fit.check_zeros(by="size", random_seed=0)) for fit in (loaded, fitted)]
    assert checks[0] == checks[1]
    assert loaded.model.coords == fitted.model.coords
    loaded.save(tmp_path / "fit.nc")
    pd.testing.assert_frame_equal(zc.load(tmp_path / "fit.nc").summary(), fitted.summary())


@pytest.mark.parametrize("python", PYTHONS)
def test_a_new_process_predicts_identically(table, tmp_path, python):
    formula = "bs(income, df=4) + scale(size) + C(tenure) + (size | region)"
    fit = quick_fit(table, HOUSEHOLD_PARTS, formula, draws=20, alpha=0.8)
    fit.save(tmp_path / "fit.nc")
    new = {
        "income": [9.0, 33.0],
        "size": [1, 2],
        "tenure": ["own", "rent"],
        "region": ["r1", "new"],
    }
    code = (
        "import numpy, pandas, pymc_zerocens as zc; fit = zc.load('fit.nc'); fit.summary(); "
        f"numpy.save('out', fit.predict(pandas.DataFrame({new}), random_seed=1).to_dataarray())"
    )
    subprocess.run([python, "-c", code], cwd=tmp_path, check=True)
    expected = fit.predict(pd.DataFrame(new), random_seed=1).to_dataarray()
    tolerance = 0 if python == sys.executable else 1e-12
    np.testing.assert_allclose(np.load(tmp_path / "out.npy"), expected, rtol=0, atol=tolerance)


def write_format_1(path, formula="x + (1 | g)"):
    """A file built by hand from docs/storage.md. Every later release has to open it."""
    x, g = np.array([0.0, 1, 2, 3]), np.array([0, 1, 0, 1])
    description = {
        "formula": formula,
        "censoring": "facet",
        "alpha": 1.0,
        "alpha_was_chosen": False,
        "parts": ["a", "b"],
        "rows": [10, 11, 12, 13],
        "columns": [{"name": "x", "levels": None}, {"name": "g", "levels": ["u", "v"]}],
        "groups": ["posterior"],
    }
    arrays = {
        "description": np.frombuffer(json.dumps(description).encode(), np.uint8),
        "shares": np.array([[0.5, 0.5], [0.4, 0.6], [0, 1], [0.3, 0.7]]),
        "design_sample": np.column_stack([x**0, x, g, x**0])[np.linspace(0, 3, 64).astype(int)],
        "column_0": x,
        "column_1": g,
        "prior_mixing": np.eye(2),
        "prior_coef_mean": np.array([[0.5, 0.5], [0, 0]]),
        "prior_coef_scale": np.ones((2, 2)),
        "prior_group_scale": np.ones((1, 2)),
        "prior_root": np.eye(1),
        "prior_df": np.array(2.0),
    }
    draws = {
        "coef": (("term", "part"), [[0.5, 0.5], [-0.1, 0.1]]),
        "chol": (("chol_entry",), [1e-4]),
        "sd": (("part",), [3.5e-5] * 2),
        "1|g": (("g", "part"), [[0.05, -0.05], [0, 0]]),
        "1|g_scale": (("part",), [0.1, 0.1]),
        "1|g_sd": (("part",), [0.07, 0.07]),
    }
    coords = {
        "chain": [0],
        "draw": [0],
        "term": ["Intercept", "x"],
        "part": ["a", "b"],
        "g": ["u", "v"],
    }
    tree = {
        "/": xr.Dataset(attrs={"pymc_zerocens_format": 1}),
        "pymc_zerocens": xr.Dataset(
            {k: ([f"{k}_{i}" for i in range(v.ndim)], v) for k, v in arrays.items()}
        ),
        "posterior": xr.Dataset(
            {k: (("chain", "draw", *d), [[v]]) for k, (d, v) in draws.items()}, coords
        ),
    }
    xr.DataTree.from_dict(tree).to_netcdf(path, engine="h5netcdf")
    return path


def test_format_1_opens(tmp_path):
    fit = zc.load(write_format_1(tmp_path / "one.nc"))
    share = fit.predict(pd.DataFrame({"x": [2, 9], "g": "u"}))["share"]
    np.testing.assert_allclose(share[0, 0], [[0.35, 0.65], [0, 1]], atol=1e-6)
    assert fit.model.coords["obs"] == (10, 11, 12, 13)


@pytest.mark.parametrize(
    ("formula", "message"),
    [("I(open('x', 'w'))", "cannot call open"), ("exp(x) + (1 | g)", "another design")],
)
def test_a_files_formula_is_not_trusted(tmp_path, formula, message):
    with pytest.raises(ValueError, match=message):
        zc.load(write_format_1(tmp_path / "bad.nc", formula))


@pytest.mark.parametrize("kept", [0, 0.01, 0.5, 0.999])
def test_a_truncated_file(saved, kept):
    saved.write_bytes(saved.read_bytes()[: int(kept * saved.stat().st_size)])
    with pytest.raises(ValueError, match="truncated"):
        zc.load(saved)


def test_a_damaged_draw(saved):
    with h5py.File(saved) as file:
        at = file["posterior/coef"].id.get_chunk_info(0).byte_offset
    content = bytearray(saved.read_bytes())
    content[at + 5] ^= 1
    saved.write_bytes(content)
    with pytest.raises(ValueError, match="damaged"):
        zc.load(saved)


def test_foreign_and_newer_files(saved, tmp_path):
    xr.Dataset({"a": ("b", [1.0])}).to_netcdf(tmp_path / "other.nc", engine="h5netcdf")
    with pytest.raises(ValueError, match="not written by Fit.save"):
        zc.load(tmp_path / "other.nc")
    with h5py.File(saved, "r+") as file:
        file.attrs["pymc_zerocens_format"] = 5
    with pytest.raises(ValueError, match="format 5.*Upgrade"):
        zc.load(saved)


def test_a_failed_save_leaves_the_old_file(fitted, saved, monkeypatch):
    def fail(tree, path, **options):
        path.write_text("half")
        raise OSError("No space left on device")

    before = saved.read_bytes()
    monkeypatch.setattr(xr.DataTree, "to_netcdf", fail)
    with pytest.raises(OSError, match="No space"):
        fitted.save(saved)
    assert saved.read_bytes() == before
    assert list(saved.parent.iterdir()) == [saved]


@pytest.mark.parametrize("mode", [0o600, 0o664, 0o400])
def test_saving_over_a_file_keeps_its_permissions(fitted, saved, mode):
    usual = saved.with_name("usual")
    usual.touch()
    assert saved.stat().st_mode == usual.stat().st_mode
    saved.chmod(mode)
    os.utime(saved, (0, 0))
    link = saved.with_name("link.nc")
    link.symlink_to(saved)
    fitted.save(link)
    assert link.is_symlink() and saved.stat().st_mode & 0o777 == mode and saved.stat().st_mtime > 0
