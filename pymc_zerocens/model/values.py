"""The types of the model's formulas, which serve NumPy's arrays and a tape's alike."""

from collections.abc import Mapping
from typing import TypeAlias

import numpy as np

from pymc_zerocens.tape.traced import Array, Traced

# Variables by name: as arrays of either kind, as numbers, and on a tape.
Values: TypeAlias = Mapping[str, Array]
Sample: TypeAlias = Mapping[str, np.ndarray]
Given: TypeAlias = Mapping[str, Traced]


def traced(x: Array) -> Traced:
    """An array that depends on a variable, and so is on the tape."""
    assert isinstance(x, Traced)
    return x
