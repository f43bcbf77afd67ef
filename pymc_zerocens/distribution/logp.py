"""The log-density as a graph: validity, broadcasting, and the call to the kernel."""

from collections.abc import Callable
from dataclasses import replace
from functools import partial

import numpy as np
import pytensor.tensor as pt
from pytensor.graph.basic import Constant

from pymc_zerocens.censoring.cells import amount_cells, count_cells
from pymc_zerocens.censoring.density import data_terms
from pymc_zerocens.censoring.factors import Factors
from pymc_zerocens.censoring.ranges import in_range
from pymc_zerocens.censoring.variants import OPTIONS, Variant
from pymc_zerocens.distribution.ops import ABSENT, Density
from pymc_zerocens.distribution.stacks import Tensor
from pymc_zerocens.kernels.arguments import VALUE
from pymc_zerocens.kernels.cells import layout
from pymc_zerocens.simplex import helmert, to_coordinates
from pymc_zerocens.tables.validation import ROUNDING

# How many axes each array has beyond those that broadcast.
CORE_AXES = {"y": 1, "is_zero": 1, "mu": 1, "root": 2, "alpha": 0, "psi": 1, "spread": 0, "nu": 0}
CORE_AXES |= {"n": 0, "is_blank": 1, "total": 0, "limits": 1}


def helmert_for(mu: Tensor) -> Tensor:
    """The Helmert matrix for a mean, even if its length is known only at run time."""
    if (d := mu.type.shape[-1]) is not None:
        return pt.constant(helmert(d + 1), dtype="float64")
    row, column = pt.arange(1, mu.shape[-1] + 1)[:, None], pt.arange(mu.shape[-1] + 1)
    return ((column < row) - row * pt.eq(column, row)) / pt.sqrt(row * (row + 1))


def _without_helmert(mu: Tensor) -> Tensor:
    """``Hᵀ mu`` by a running sum, so that nothing is D × D."""
    row = np.arange(1, mu.type.shape[-1] + 1)
    z, zero = mu / np.sqrt(row * (row + 1)), pt.zeros_like(mu[..., :1], dtype="float64")
    later = pt.cumsum(z[..., ::-1], axis=-1)[..., ::-1]
    return pt.concatenate([later, zero], axis=-1) - pt.concatenate([zero, row * z], axis=-1)


def zero_censored_logp(variant: Variant, value: Tensor, parameters: dict[str, Tensor]) -> Tensor:
    """One log-density for each row of the broadcast inputs, and ``-inf`` for an invalid one.

    The ``parameters`` are ``mu``, ``root``, ``alpha``, and those that the variant names.
    """
    mu, alpha = parameters["mu"], parameters["alpha"]
    d = mu.type.shape[-1]
    x = pt.specify_shape(value, [None] * (value.ndim - 1) + [d and d + 1]).astype("float64")
    valid = pt.all((x >= 0) & (x < np.inf), axis=-1)
    if isinstance(alpha, Constant) and in_range("alpha", alpha.data).all():
        alpha = pt.constant(alpha.data, dtype="float64")
    else:
        allowed = in_range("alpha", alpha)
        valid, alpha = valid & allowed, pt.where(allowed, alpha.astype("float64"), 1.0)
    arrays = {name: parameters[name] for name in variant.options}
    for name, option in arrays.items():
        valid &= in_range(name, option).all(axis=-1) if name == "psi" else in_range(name, option)
    arrays = {
        "mu": _without_helmert(mu) if variant.rank else mu,
        "root": parameters["root"],
    } | arrays

    if variant.has_counts:
        n, is_blank = parameters["n"], parameters.get("is_blank")
        logp = _of_counts(variant, x, alpha, arrays, n, is_blank)
    elif variant.recording:
        logp = _of_amounts(variant, x, alpha, arrays, parameters["limits"])
    else:
        logp = _of_shares(variant, x, alpha, arrays)
    return logp + _unless(valid)


def _unless(valid: Tensor) -> Tensor:
    """A term that is 0 for a valid row, and ``-inf`` for another."""
    return pt.where(valid, np.float64(0), -np.inf)


def _of_shares(variant: Variant, x: Tensor, alpha: Tensor, arrays: dict[str, Tensor]) -> Tensor:
    n_parts, total = x.type.shape[-1] or x.shape[-1], x.sum(axis=-1)
    valid = pt.all(x >= 0, axis=-1) & (pt.abs(total - 1) <= ROUNDING)
    valid &= pt.eq(x, 0).sum(axis=-1) <= variant.rule.max_zeros(n_parts)
    x = pt.where(valid[..., None], x / total[..., None], np.float64(1) / n_parts)
    coordinates: Callable[..., Tensor] = Factors.coordinates
    if not variant.rank:
        coordinates = partial(to_coordinates, H=helmert_for(arrays["mu"]))
    power = float(alpha.data) if isinstance(alpha, Constant) and alpha.ndim == 0 else alpha
    y, offset = data_terms(x, power, variant.rule, coordinates, pt)
    density = _broadcast_density(variant, {"y": y, "is_zero": pt.eq(x, 0)} | arrays)
    return density + pt.where(valid, offset, -np.inf)


def _of_counts(
    variant: Variant, x: Tensor, alpha: Tensor, arrays: dict[str, Tensor], n: Tensor,
    is_blank: Tensor | None,
) -> Tensor:  # fmt: skip
    """A blank is 0 in ``x``, and ``n`` is the total of the other parts."""
    are_counts = pt.all((x >= 0) & (x < np.inf) & pt.eq(x, pt.floor(x)), axis=-1)
    valid = are_counts & pt.eq(x.sum(axis=-1), n)
    marked = x = pt.where(are_counts[..., None], x, 0.0)
    if is_blank is not None:
        valid &= pt.all(pt.eq(x * is_blank, 0), axis=-1)
        marked = pt.where(is_blank, -1.0, x)
    cells = count_cells(marked, pt.gammaln(x + 1), alpha[..., None], pt)
    variant = replace(variant, free_power=not isinstance(alpha, Constant))
    return _broadcast_density(variant, {"y": cells} | arrays) + _unless(valid)


def _of_amounts(
    variant: Variant, x: Tensor, alpha: Tensor, arrays: dict[str, Tensor], limits: Tensor
) -> Tensor:
    """A cell that was not seen is 0 in ``x``. Only the regression has these, at a fixed power.

    The kernel of cells gives 0 to a row without an open cell, which has the density of its shares.
    """
    x = pt.where((x >= 0) & (x < np.inf), x, 0.0)
    cells, log_jacobian = amount_cells(x, limits, alpha[..., None], pt)
    is_exact = pt.eq(cells[..., layout.OPEN_COLUMN - layout.N_COLUMNS], 0)
    x = pt.where(is_exact[..., None], x, 1.0)
    shares = x / x.sum(axis=-1, keepdims=True)
    exact = _of_shares(replace(variant, recording=()), shares, alpha, arrays)
    integrated = _broadcast_density(variant, {"y": cells} | arrays)
    return pt.where(is_exact, exact, integrated + log_jacobian)


def _broadcast_density(variant: Variant, arrays: dict[str, Tensor]) -> Tensor:
    """Lay the batch out as (group, row), where a group is all that shares a covariance and nu."""
    ndim = max(a.ndim - CORE_AXES[name] for name, a in arrays.items())
    arrays = {name: pt.atleast_Nd(a, n=ndim + CORE_AXES[name]) for name, a in arrays.items()}

    def varies(name: str, axes: list[int]) -> bool:
        return name in arrays and not all(arrays[name].type.broadcastable[i] for i in axes)

    groups = [i for i in range(ndim) if varies("root", [i]) or varies("nu", [i])]
    rows = [i for i in range(ndim) if i not in groups]
    owners = [arrays[next((k for k in arrays if varies(k, [i])), "y")] for i in range(ndim)]
    shape = [owner.shape[i] for i, owner in enumerate(owners)]

    def lay_out(name: str) -> Tensor:
        if name not in arrays:
            return ABSENT[name]
        a, by_group = arrays[name], name in ("root", "nu")
        is_shared = name in ("mu", "psi") and not varies(name, rows)
        full = groups if by_group or is_shared else groups + rows
        if any(a.type.broadcastable[i] and not owners[i].type.broadcastable[i] for i in full):
            a = pt.broadcast_to(a, [shape[i] if i in full else a.shape[i] for i in range(a.ndim)])
        new: list[int | str] = ["x"]
        a = a.dimshuffle(*(groups or new), *(rows or new), *range(ndim, a.ndim))
        a = _join(_join(a, 0, len(groups)), 1, len(rows))
        return a.squeeze(1) if by_group else a

    inputs = map(lay_out, ("y", "is_zero", "mu", "root", *OPTIONS))
    logp = Density(variant, VALUE)(*inputs, np.empty((0, 0)))[0]
    if len(groups) <= 1 and len(rows) <= 1:
        logp = logp.squeeze(tuple(axis for axis, used in enumerate((groups, rows)) if not used))
    else:
        logp = logp.reshape([shape[i] for i in groups + rows])
    return logp.dimshuffle(*np.argsort(groups + rows).tolist())


def _join(a: Tensor, start: int, count: int) -> Tensor:
    """Make ``count`` axes into one."""
    if count <= 1:
        return a
    stop, shape = start + count, tuple(a.shape)
    joined = 1 if all(a.type.broadcastable[start:stop]) else pt.prod(shape[start:stop])
    return a.reshape((*shape[:start], joined, *shape[stop:]))
