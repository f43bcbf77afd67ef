"""Limits and blanks: coverage under two limits, and imputation beside zCompositions.

The peer needs ``Rscript`` with that package on the path, and is left out without it.
"""

import shutil
import subprocess
import tempfile
import time
from pathlib import Path

import numpy as np

from tests.cells.tables import PARTS, hidden_soils, laplace, two_laboratories

PEER = """
x <- read.csv("x.csv"); limits <- scan("limits.txt", quiet = TRUE)
suppressMessages(library(zCompositions))
spent <- system.time(found <- if (anyNA(x)) {
  lrEMplus(x, dl = limits, ini.cov = "multRepl", closure = 1e6,
    z.warning = 1, suppress.print = TRUE)
} else lrEM(x, label = 0, dl = limits, z.warning = 1, suppress.print = TRUE))
write.csv(found, "found.csv", row.names = FALSE); cat(spent[1] + spent[2], file = "seconds.txt")
"""
MODELS = {
    "no predictors": ("1", {}),
    "Student tails": ("1", {"tails": "student"}),
    "country, climate and tails": ("temperature + rain + (1 | country)", {"tails": "student"}),
    "three classes": ("1", {"classes": 3}),
    "a map": ("s(longitude, latitude)", {}),
    "map, climate and country": (
        "s(longitude, latitude) + s(temperature) + s(rain) + (1 | country)", {},
    ),
}  # fmt: skip


def laboratories(n_replicates=30):
    """One rock under limits of 3 and 10, with the power chosen from each table."""
    rng, covered, hidden = np.random.default_rng(0), [], []
    for _ in range(n_replicates):
        table = two_laboratories(rng)[0]
        fit = laplace(table, PARTS, "lab", limits=dict.fromkeys(PARTS, "limit"))
        ratios = fit.effects("lab", kind="ratio", progressbar=False)
        covered.append((ratios["share_lower"] <= 1) & (ratios["share_upper"] >= 1))
        hidden.append((table.loc[table["limit"] == 10, PARTS] == 0).mean())
    yield "Part", "Under the higher limit", "Ratio covered"
    yield from zip(PARTS, np.mean(hidden, axis=0).round(2), np.mean(covered, axis=0).round(2))


def _peer(table, limits):
    with tempfile.TemporaryDirectory() as folder:
        table.to_csv(Path(folder, "x.csv"), index=False)
        np.savetxt(Path(folder, "limits.txt"), [limits.get(part, 0) for part in table])
        subprocess.run(["Rscript", "-e", PEER], cwd=folder, check=True, capture_output=True)
        found = np.loadtxt(Path(folder, "found.csv"), delimiter=",", skiprows=1)
        return found, float(Path(folder, "seconds.txt").read_text())


def imputation(*names):
    """The root mean square error of the logs of the hidden cells of soils_europe."""
    yield "Blank", "Method", "Under limits", "In blanks", "CPU s"
    for share_blank in 0.0, 0.05:
        table, parts, limits, truth = hidden_soils(np.random.default_rng(0), share_blank)
        kinds = [x.to_numpy() for x in (table[parts] == 0, table[parts].isna())]
        laplace(table[:100], parts, limits=limits, missing="model").impute(progressbar=False)
        for name in names or [*["zCompositions"] * bool(shutil.which("Rscript")), *MODELS]:
            if name == "zCompositions":
                found, seconds = _peer(table[parts], limits)
            else:
                (formula, options), started = MODELS[name], time.process_time()
                fit = laplace(table, parts, formula, limits=limits, missing="model", **options)
                found = fit.impute(progressbar=False).to_numpy()
                seconds = time.process_time() - started
            squares = np.log(found / truth) ** 2
            errors = (f"{squares[x].mean() ** 0.5:.3f}" if x.any() else "" for x in kinds)
            yield f"{share_blank:.0%}", name, *errors, f"{seconds:.1f}"


def run(study="laboratories", *names, **options):
    """The first name is that of a function above."""
    yield from {"laboratories": laboratories, "imputation": imputation}[study](*names, **options)
