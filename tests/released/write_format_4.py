"""How the files in format_4/ were written: ``python -m tests.released.write_format_4``.

They are short fits of simulated rows, with each option that this format added. Once a release has
written it, they stand for its users' files: add others, but do not write these again.
"""

import json
import warnings
from pathlib import Path

import numpy as np

import pymc_zerocens as zc
from tests.released import write_format_2, write_format_3
from tests.released.write_format_2 import PARTS

FOLDER = Path(__file__).parent / "format_4"
FITS = {
    "counts": {"formula": "x + ar(day)", "counts": True, "rank": 1, "hurdle": {"c": "1"}},
    "limits": {"formula": "x + (1 | g)", "limits": {"c": 2, "d": "limit"}, "tails": "student"},
}
NEW = write_format_3.NEW.drop(columns="d").assign(limit=[1, 3, 5])


def simulate(name):
    """The same counts serve as amounts, of which one states its limit."""
    table, rng = write_format_3.simulate(), np.random.default_rng(0)
    table[PARTS] = 1.0 * rng.multinomial(20 + 3 * table.index, table[PARTS])
    table.loc[3::9, "b"] = np.nan
    if name == "limits":
        table = table.astype({"a": object}).assign(limit=1 + table.index % 2)
        table.loc[0, "a"] = "<9"
    return table


def answers(fit):
    found = write_format_2.answers(fit, NEW)
    found["summary"] = fit.summary()["mean"].to_numpy().round(6)
    return found | {"impute": fit.impute(progressbar=False).to_numpy()[:5].round(6)}


if __name__ == "__main__":
    FOLDER.mkdir(exist_ok=True)
    lines, short = [], {"draws": 10, "tune": 100, "chains": 2, "cores": 1, "random_seed": 0}
    for name, options in FITS.items():
        with warnings.catch_warnings(action="ignore"):
            fit = zc.fit(simulate(name), PARTS, alpha=0.8, missing="model", **short, **options)
        fit.save(FOLDER / f"{name}.nc")
        lines.append(f'"{name}": {json.dumps(answers(fit), default=np.ndarray.tolist)}')
    (FOLDER / "answers.json").write_text("{\n" + ",\n".join(lines) + "\n}\n")
