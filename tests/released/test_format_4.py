"""Format-4 files with each new option open whole, and give the answers that they first gave."""

import json

import numpy as np
import pytest

import pymc_zerocens as zc
from tests.released.write_format_4 import FITS, FOLDER, answers

ANSWERS = json.loads((FOLDER / "answers.json").read_text())


@pytest.mark.parametrize("name", FITS)
def test_a_file_gives_its_old_answers(name, tmp_path):
    zc.load(FOLDER / f"{name}.nc").save(tmp_path / "again.nc")
    for what, found in answers(zc.load(tmp_path / "again.nc")).items():
        np.testing.assert_allclose(found, ANSWERS[name][what], rtol=1e-3, atol=1e-3)
