"""What the model needs of a tape beyond arithmetic. Matrices may come in stacks."""

from collections.abc import Callable, Sequence
from functools import reduce
from typing import Any, TypeVar

import numpy as np

from pymc_zerocens.kernels.build import Compiled
from pymc_zerocens.tape import machine
from pymc_zerocens.tape.traced import Tape, Traced

_Branch = TypeVar("_Branch")
_BranchResult = TypeVar("_BranchResult")


def softplus(x: Traced) -> Traced:
    """``log(1 + eˣ)``."""
    return x.apply(machine.SOFTPLUS)


def log_sum_exp(terms: Sequence[Any]) -> Any:
    """``log Σ eˣ`` over arrays that are all traced, or all NumPy's."""
    if not isinstance(terms[0], Traced):
        return reduce(np.logaddexp, terms)
    return reduce(lambda a, b: a + softplus(b - a), terms)


def log_softmax(x: Any) -> Any:
    """Along the last axis."""
    return x - log_sum_exp([x[..., k : k + 1] for k in range(x.shape[-1])])


def inverse_softplus(y: Any) -> Any:
    return y + np.log(-np.expm1(-y))


def concatenate(arrays: Sequence[Traced], order: str = "") -> Traced:
    """Along the first axis."""
    ends = np.cumsum([a.shape[0] for a in arrays])
    out = arrays[0].tape.zeros((ends[-1], *arrays[0].shape[1:]), order)
    for array, end in zip(arrays, ends):
        out[end - array.shape[0] : end].add(array)
    return out


def place(values: Any, mask: np.ndarray) -> Any:
    """An array that has ``values`` where ``mask`` is true, and 0 elsewhere."""
    if mask.all():
        return values.reshape(mask.shape)
    return values[np.maximum(np.cumsum(mask) - 1, 0).reshape(mask.shape)] * mask


def log_det(lower: Traced) -> Traced:
    """The summed log-determinants of triangular matrices."""
    return np.log(lower.diagonal(axis1=-2, axis2=-1)).sum()  # type: ignore[call-overload]


def cholesky(matrix: Traced) -> Traced:
    """The lower factor, from the lower triangle. It has NaN if there is none."""
    L = matrix.tape.zeros(matrix.shape)
    for j in range(matrix.shape[-1]):
        column = matrix[..., j:, j].copy()
        column[..., None].add(L[..., j:, :j], L[..., j, None, :j], -1.0)
        L[..., j:, j].add(column, column[..., :1] ** -0.5)
    return L


def solve(lower: Traced, b: Traced | np.ndarray, transposed: bool = False) -> Traced:
    """``lower⁻¹ b``, or ``lower⁻ᵀ b``, where ``b`` is a matrix too."""
    d, inverse = lower.shape[-1], lower.diagonal(axis1=-2, axis2=-1) ** -1
    rest = lower.tape.zeros((*lower.shape[:-1], b.shape[-1])).add(b)
    matrix, x = lower.mT if transposed else lower, lower.tape.zeros(rest.shape)
    for i in reversed(range(d)) if transposed else range(d):
        done = slice(i + 1, None) if transposed else slice(i)
        rest[..., i, None, :].add(matrix[..., i, done, None], x[..., done, :], -1.0)
        x[..., i, :].add(rest[..., i, :], inverse[..., i, None])
    return x


def solve_rows(lower: Traced, rows: Traced | np.ndarray, transposed: bool = False) -> Traced:
    """`solve` with one vector for each matrix."""
    return solve(lower, rows[..., None], transposed)[..., 0]


def times_rows(matrices: Any, rows: Any) -> Any:
    """Each matrix times its vector."""
    return (matrices @ rows[..., None])[..., 0]


def fork(
    tape: Tape, function: Callable[[_Branch], _BranchResult], items: Sequence[_Branch]
) -> list[_BranchResult]:
    """The function of each item, as branches that a replay may run side by side.

    So each may write only arrays that it has made. Their pullbacks add to the same gradients, and
    run in turn. That takes little time, since a kernel finds its gradients along with its value.
    """
    bounds, results = [len(tape.steps)], []
    for item in items:
        results.append(function(item))
        bounds.append(len(tape.steps))
    if len(items) > 1:
        tape.forks.append(bounds)
    return results


def call(
    kernel: Compiled,
    arguments: Sequence[Traced | np.ndarray | int],
    terms: Traced,
    weights: np.ndarray,
    gradients: Sequence[tuple[Traced, Traced]],
) -> Traced:
    """Run a kernel on C-ordered arrays, traced or not, and integers. Return ``weights @ terms``.

    ``terms`` is one of its outputs. ``gradients`` pairs each input with the output that holds the
    gradient of the sum for it.
    """
    total = terms.tape.zeros(())
    terms.tape.steps.append((machine.CALL, total, kernel, arguments, gradients))
    return total.add(terms, weights)


def call_both_ways(
    kernel: Compiled, arrays: Sequence[Traced], others: Sequence[Traced | np.ndarray | int]
) -> None:
    """Run a kernel that has its own pullback, on C-ordered arrays.

    It is called with the ``arrays``, their gradients, the ``others``, and then 0 for the function
    or 1 for the pullback. It may overwrite the gradients of its inputs, so nothing else may read
    those. A traced constant among the others is memory of its own, which the machine never clears.
    """
    arrays[0].tape.steps.append((machine.TWO_CALLS, arrays[0], kernel, arrays, others))
