"""Checks on the distribution's data."""

from typing import Any

import numpy as np
from pymc.pytensorf import extract_obs_data
from pytensor.graph.basic import Variable

from pymc_zerocens.censoring.ranges import check_zero_counts
from pymc_zerocens.censoring.rule import Rule
from pymc_zerocens.distribution.parameters import as_tensor, known_value
from pymc_zerocens.tables.reading import is_table, read_matrix
from pymc_zerocens.tables.validation import (
    Labels,
    as_floats,
    check_amounts,
    check_closed,
    check_whole_counts,
    refuse_rows,
)


def read_observed(observed: Any, coords: list[Any]) -> tuple[Any, np.ndarray | None, Labels]:
    """What PyMC should get, its values if they are known, and their labels.

    ``coords`` label the data's axes.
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
    return observed, values, labels


def check_shares(values: np.ndarray, rule: Rule, labels: Labels) -> None:
    """Refuse data that are not compositions under the rule."""
    check_amounts(values, labels)
    check_closed(values, labels)
    check_zero_counts(values, rule, labels)


def check_counts(values: np.ndarray, n: np.ndarray | None, labels: Labels) -> None:
    """Refuse data that are not counts, or that miss their totals ``n`` where those are known."""
    check_whole_counts(
        values, labels, "Give the raw counts, or give shares to ZeroCensoredMvNormal."
    )
    if n is None:
        return
    sums, remedy = values.sum(axis=-1), "Pass n=counts.sum(axis=-1)."
    if n.ndim > sums.ndim or any(a not in (1, b) for a, b in zip(n.shape[::-1], sums.shape[::-1])):
        raise ValueError(f"n has shape {n.shape}, but the rows have shape {sums.shape}. {remedy}")
    refuse_rows(sums != n, labels.rows, "counts that do not sum to n", remedy)


def check_possible(values: np.ndarray, psi: object, labels: Labels) -> None:
    """Refuse a share in a part that a known ``psi`` rules out."""
    if psi is None:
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
