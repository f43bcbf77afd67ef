"""Checks on the distribution's data."""

from typing import Any

import numpy as np
from pymc.pytensorf import extract_obs_data
from pytensor.graph.basic import Variable

from pymc_zerocens.censoring.ranges import check_zero_counts
from pymc_zerocens.censoring.rule import Rule
from pymc_zerocens.distribution.parameters import as_tensor, known_value
from pymc_zerocens.tables.reading import is_table, read_matrix
from pymc_zerocens.tables.validation import Labels, as_floats, check_amounts, check_closed


def read_observed(observed: Any, rule: Rule, coords: list[Any]) -> tuple[Any, Any, Labels]:
    """Refuse data that are not compositions under the rule. ``coords`` label their axes.

    Return what PyMC should get, its values if they are known, and their labels.
    """
    if isinstance(observed, Variable):
        try:
            values = as_floats(extract_obs_data(observed), "observed")
        except TypeError:  # computed from other variables: PyMC decides whether that is allowed
            return observed, None, Labels()
        labels = Labels()
    elif is_table(observed):
        values, labels = read_matrix(observed, "observed")
        observed = values
    else:
        observed = values = as_floats(observed, "observed")
        labels = Labels()
    if labels.parts is None and len(coords) == values.ndim:
        named = [
            None if c is None or len(c) != n else np.array(c) for c, n in zip(coords, values.shape)
        ]
        labels = Labels(named[0] if values.ndim == 2 else None, named[-1])
    check_amounts(values, labels)
    check_closed(values, labels)
    check_zero_counts(values, rule, labels)
    return observed, values, labels


def check_possible(values: np.ndarray | None, psi: object, labels: Labels) -> None:
    """Refuse a share in a part that a known ``psi`` rules out."""
    if values is None or psi is None:
        return
    psi = known_value(as_tensor(psi, "psi"))
    if psi is None or psi.shape != values.shape[-psi.ndim :]:
        return
    if (impossible := (psi == 0) & (values > 0)).any():
        where = labels.name_parts(impossible.reshape(-1, values.shape[-1]).any(axis=0))
        raise ValueError(
            f"{labels.rows_have(impossible.any(axis=-1), f'a share in {where}')}, where psi is 0. "
            "Correct the data, or allow the part there."
        )
