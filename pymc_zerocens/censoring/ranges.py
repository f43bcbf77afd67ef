"""What each rule can take: its zeros, its powers and its other parameters."""

from numbers import Real
from typing import Any

import numpy as np

from pymc_zerocens.censoring.rule import Rule
from pymc_zerocens.tables.validation import Labels, row_sums

RANGES = {"alpha": "(0, 1]", "psi": "[0, 1]", "spread": "(0, inf)", "nu": "(0, inf]"}


def in_range(name: str, x: Any) -> Any:
    """Which values lie in the parameter's range, for NumPy or PyTensor. NaN does not."""
    interval = RANGES[name]
    low, high = map(float, interval[1:-1].split(","))
    return (x > low if interval[0] == "(" else x >= low) & (
        x < high if interval[-1] == ")" else x <= high
    )


def check_zero_counts(x: np.ndarray, rule: Rule, labels: Labels) -> None:
    """Refuse rows with more zeros than the rule can make."""
    limit = rule.max_zeros(x.shape[-1])
    if limit >= x.shape[-1] - 1:
        return
    is_zero = x == 0
    several = row_sums(is_zero) > limit
    if several.any():
        where = labels.name_parts(is_zero[several].any(axis=0))
        raise ValueError(
            f'{labels.rows_have(several, "more than one zero")}, which censoring="{rule}" cannot '
            f'produce. The zeros are in {where}. Use censoring="facet".'
        )


def check_alpha(alpha: object, rule: Rule) -> float:
    """The power, as a float in (0, 1]."""
    if isinstance(alpha, np.ndarray) and alpha.ndim == 0:
        alpha = alpha.item()
    if isinstance(alpha, bool) or not isinstance(alpha, Real) or not 0 < float(alpha) <= 1:
        raise ValueError(f"alpha must be a number in (0, 1], not {alpha!r}.")
    if alpha != 1:
        check_has_power(rule)
    return float(alpha)


def check_has_power(rule: Rule) -> None:
    if not rule.proper:
        raise ValueError(
            f'censoring="{rule}" is the published model, which has alpha=1 only. Use '
            'censoring="facet" or "ray" for another power.'
        )
