"""The checkout beside another commit. Each job runs on both, in a process of its own."""

import io
import json
import os
import re
import subprocess
import sys
import tarfile
import tempfile
import tomllib
from importlib import metadata
from pathlib import Path

from tests.benchmarks.jobs import JOBS
from tests.benchmarks.measure import show

ROOT = Path(__file__).parents[2]


def install(commit, folder):
    """Its package, and those of its dependencies that this environment lacks."""
    command = ["git", "archive", commit, "pymc_zerocens", "pyproject.toml"]
    with tarfile.open(fileobj=io.BytesIO(subprocess.check_output(command, cwd=ROOT))) as archive:
        archive.extractall(folder, filter="data")
    for wanted in tomllib.loads((folder / "pyproject.toml").read_text())["project"]["dependencies"]:
        if not any(metadata.distributions(name=re.match(r"[\w.-]+", wanted)[0])):
            pip = [sys.executable, "-m", "pip", "install", "-q", "--no-deps", "--target", folder]
            subprocess.run([*pip, wanted], check=True)


def measure(job, folder):
    """The package comes from the folder, and the jobs from the checkout."""
    env = os.environ | {"PYTHONPATH": os.pathsep.join(map(str, (folder, ROOT)))}
    command = [sys.executable, "-W", "ignore", "-m", "tests.benchmarks.jobs", job]
    return json.loads(subprocess.check_output(command, cwd=folder, env=env).splitlines()[-1])


def describe(result):
    quality = ", ESS {ess:,.0f}, R-hat {r_hat:.3f}".format(**result) if "ess" in result else ""
    cpu = f", {show(result['cpu'])} of CPU" if "cpu" in result else ""
    return show(result["seconds"]) + cpu + quality


def run(commit, *jobs):
    """A fit's speed is its smallest bulk ESS a second of the whole call."""
    if unknown := set(jobs) - set(JOBS):
        raise SystemExit(f"There is no job {unknown.pop()!r}. Choose from {', '.join(JOBS)}.")
    yield "Work", "The checkout", commit, "Times as fast"
    with tempfile.TemporaryDirectory() as folder:
        install(commit, Path(folder))
        for job in jobs or JOBS:
            ours, theirs = (measure(job, own) for own in (ROOT, Path(folder)))
            for name in ours:
                a, b = (own[name].get("ess", 1) / own[name]["seconds"] for own in (ours, theirs))
                yield name, describe(ours[name]), describe(theirs[name]), f"{a / b:.2f}"
