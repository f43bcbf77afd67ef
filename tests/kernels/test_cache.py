"""The cache on disk gives no other code's numbers."""

import json
import os
import re
import shutil
import subprocess
import sys
from pathlib import Path

import numba
import numpy as np
import pytest
from numpy.testing import assert_allclose

import pymc_zerocens as zc
from pymc_zerocens.censoring.rules.lookup import RULES
from pymc_zerocens.kernels import sources
from pymc_zerocens.kernels.projection import compile_censor

POINT = [[1.5, 0.5, -1.0]]
RAY = Path("pymc_zerocens/censoring/rules/ray.py")
# A stand-in for a later release that changes the ray's arithmetic.
UPGRADE = f"""
import pathlib, pymc_zerocens
pymc_zerocens.censor
ray = pathlib.Path({str(RAY)!r})
ray.write_text(ray.read_text("utf-8").replace("return -smallest", "return -2 * smallest"), "utf-8")
"""
NEARLY_FULL = "import resource; resource.setrlimit(resource.RLIMIT_FSIZE, (8192, 8192))"


@pytest.fixture
def censor(tmp_path):
    """Censor the point in a new process, with a copy of the package and a cache of its own."""
    ignore = shutil.ignore_patterns("__pycache__")
    shutil.copytree(Path(zc.__file__).parent, tmp_path / "pymc_zerocens", ignore=ignore)
    env = os.environ | {"NUMBA_CACHE_DIR": str(tmp_path / "cache"), "PYTHONDONTWRITEBYTECODE": "1"}

    def run(rule, before=""):
        code = f"{before}\nimport pymc_zerocens as zc\nprint(zc.censor({POINT}, {rule!r}).tolist())"
        command = [sys.executable, "-c", code]
        done = subprocess.run(command, cwd=tmp_path, env=env, text=True, capture_output=True)
        assert done.returncode == 0, done.stderr
        return np.array(json.loads(done.stdout)), done.stderr

    return run


@pytest.mark.skipif(os.name != "posix", reason="needs a limit on file size")
def test_a_failed_write_is_reported_and_leaves_no_wrong_code(censor):
    found, errors = censor("ray", NEARLY_FULL)
    assert "NUMBA_CACHE_DIR" in errors
    assert_allclose([found, censor("ray")[0]], [zc.censor(POINT, "ray")] * 2)


@pytest.mark.slow
def test_an_upgrade_under_a_running_process_leaves_no_old_code(censor):
    before, after = censor("ray", UPGRADE)[0], censor("ray")[0]
    assert_allclose(before, zc.censor(POINT, "ray"))
    assert not np.allclose(before, after)


def test_rules_share_no_files_that_two_processes_could_swap():
    kernels = [rule.censor_kernel._function for rule in RULES.values()]
    assert len({kernel._cache._cache_file._index_name for kernel in kernels}) == len(RULES)


def test_the_digest_has_every_file_with_compiled_code():
    package, marks = Path(zc.__file__).parent, r"^ *@(leaf|allocating|operation)\b|\bCompiled\("
    found = {f for f in package.rglob("*.py") if re.search(marks, f.read_text("utf-8"), re.M)}
    covered = {file for pattern in sources.COMPILED_FILES for file in package.glob(pattern)}
    # This one is compiled into PyTensor's graphs, and adds itself to their key.
    assert found - covered == {package / "model/presentation/numba_backend.py"}


def test_a_disabled_compiler_is_named(monkeypatch):
    monkeypatch.setattr(numba.config, "DISABLE_JIT", 1)
    with pytest.raises(RuntimeError, match="NUMBA_DISABLE_JIT"):
        compile_censor(RULES["ray"].project)
