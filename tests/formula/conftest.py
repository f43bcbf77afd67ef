import numpy as np
import pandas as pd
import pytest

from pymc_zerocens.tables.predictors import as_labels


@pytest.fixture(scope="session")
def raw():
    rng, n = np.random.default_rng(5), 400
    table = pd.DataFrame({"x": rng.uniform(1, 3, n), "z": rng.normal(size=n)})
    table["w"] = rng.uniform(0, 24, n)
    for name, levels in {"f": "pq", "h": "rst", "k": "uv", "g": "ABCDEFGH"}.items():
        table[name] = rng.choice(list(levels), n).astype(object)
    return table


@pytest.fixture(scope="session")
def clean(raw):
    """The same table as the intake hands it on."""
    return raw.assign(**{name: as_labels(raw[name]) for name in "fhkg"})
