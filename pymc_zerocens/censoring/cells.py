"""Counts, limits and blanks as the input of their kernel. ``xp`` is NumPy or PyTensor.

``alpha`` has a last axis of length 1, or is a number.
"""

from typing import Any

from pymc_zerocens.kernels.cells.layout import NO_LIMIT


def _with_columns(cells: Any, xp: Any, *columns: Any) -> Any:
    ones = xp.ones_like(cells[..., :1])
    return xp.concatenate([cells, *(x * ones for x in columns)], axis=-1)


def count_cells(counts: Any, log_factorials: Any, alpha: Any, xp: Any) -> Any:
    """A blank is negative in ``counts``, and 0 in ``log_factorials``.

    A multinomial is a product of Poisson distributions, integrated over their scale s with the
    weight ``N / (α s)``.
    """
    total = xp.maximum(counts, 0).sum(axis=-1, keepdims=True)
    constant = xp.log(xp.maximum(total, 1) / alpha) - log_factorials.sum(axis=-1, keepdims=True)
    n_open = xp.where(total > 0, counts.shape[-1], -1)
    return _with_columns(counts + 0 * constant, xp, alpha, total, n_open, constant)


def amount_cells(amounts: Any, limits: Any, alpha: Any, xp: Any) -> tuple[Any, Any]:
    """With the log-Jacobian from the seen margins to their closed shares.

    An unseen cell is 0 in ``amounts``. Its limit is 0 for a true zero, and infinite for a blank.
    """
    is_seen, total = amounts > 0, amounts.sum(axis=-1, keepdims=True)
    unit = xp.where(total > 0, total, 1.0)
    logs = xp.log(xp.where(is_seen, amounts / unit, 1.0))
    bounds = xp.where(limits < NO_LIMIT * unit, (limits / unit) ** alpha, NO_LIMIT)
    n_seen = is_seen.sum(axis=-1, keepdims=True)
    is_open = (xp.where(is_seen, 0.0, limits) > 0).any(axis=-1, keepdims=True)
    n_open = xp.where(n_seen > 0, is_open * (amounts.shape[-1] - n_seen), -1)
    log_jacobian = xp.maximum(n_seen - 1, 0) * xp.log(alpha)
    log_jacobian += (alpha - 1) * logs.sum(axis=-1, keepdims=True)
    cells = xp.where(is_seen, xp.exp(alpha * logs), -bounds)
    return _with_columns(cells, xp, alpha, 0.0, n_open, 0.0), log_jacobian[..., 0]
