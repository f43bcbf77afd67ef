"""The log-density as a graph: validity, broadcasting, and the call to the kernel."""

from functools import partial
from typing import Any

import numpy as np
import pytensor.tensor as pt
from pytensor.graph.basic import Constant

from pymc_zerocens.censoring import Rule
from pymc_zerocens.censoring.density import data_terms
from pymc_zerocens.distribution.ops import Density
from pymc_zerocens.kernels.full.rows import VALUE
from pymc_zerocens.simplex import helmert, to_coordinates
from pymc_zerocens.tables.validation import ROUNDING


def helmert_for(mu: Any) -> Any:
    """The Helmert matrix for a mean, even if its length is known only at run time."""
    if (d := mu.type.shape[-1]) is not None:
        return pt.constant(helmert(d + 1), dtype="float64")
    row, column = pt.arange(1, mu.shape[-1] + 1)[:, None], pt.arange(mu.shape[-1] + 1)
    return ((column < row) - row * pt.eq(column, row)) / pt.sqrt(row * (row + 1))


def zero_censored_logp(rule: Rule, value: Any, mu: Any, chol: Any, alpha: Any) -> Any:
    """One log-density for each row of the broadcast inputs, and ``-inf`` for an invalid one."""
    H = helmert_for(mu)
    x = pt.specify_shape(value, [None] * (value.ndim - 1) + [H.type.shape[1]]).astype("float64")
    total = x.sum(axis=-1)
    valid = pt.all(x >= 0, axis=-1) & (pt.abs(total - 1) <= ROUNDING)
    valid &= pt.eq(x, 0).sum(axis=-1) <= rule.max_zeros(H.shape[1])
    x = pt.where(valid[..., None], x / total[..., None], 1 / H.shape[1])

    if isinstance(alpha, Constant) and alpha.ndim == 0 and 0 < alpha.data <= 1:
        alpha = float(alpha.data)
    else:
        in_range = (alpha > 0) & (alpha <= 1)
        valid, alpha = valid & in_range, pt.where(in_range, alpha.astype("float64"), 1.0)

    y, offset = data_terms(x, alpha, rule, partial(to_coordinates, H=H), pt)
    logp = _broadcast_density(rule, y, pt.eq(x, 0), mu, chol, -H.T)
    return logp + pt.where(valid, offset, -np.inf)


def _broadcast_density(rule: Rule, y: Any, is_zero: Any, mu: Any, chol: Any, normals: Any) -> Any:
    """Lay the batch out as (group, row), where a group is all that shares one covariance."""
    ndim = max(y.ndim - 1, mu.ndim - 1, chol.ndim - 2)
    y, is_zero, mu = (pt.atleast_Nd(a, n=ndim + 1) for a in (y, is_zero, mu))
    chol = pt.atleast_Nd(chol, n=ndim + 2)
    groups = [i for i in range(ndim) if not chol.type.broadcastable[i]]
    rows = [i for i in range(ndim) if i not in groups]
    owners = [
        next((a for a in (y, mu, chol) if not a.type.broadcastable[i]), y) for i in range(ndim)
    ]
    shape = [owner.shape[i] for i, owner in enumerate(owners)]

    def lay_out(a: Any, spread: list[int]) -> Any:
        if any(a.type.broadcastable[i] and not owners[i].type.broadcastable[i] for i in spread):
            a = pt.broadcast_to(a, [shape[i] if i in spread else a.shape[i] for i in range(a.ndim)])
        new: list[Any] = ["x"]
        a = a.dimshuffle(*(groups or new), *(rows or new), *range(ndim, a.ndim))
        return _join(_join(a, 0, len(groups)), 1, len(rows))

    shared_mean = all(mu.type.broadcastable[i] for i in rows)
    logp = Density(rule, VALUE)(
        lay_out(y, groups + rows),
        lay_out(is_zero, groups + rows),
        lay_out(mu, groups if shared_mean else groups + rows),
        lay_out(chol, groups).squeeze(1),
        np.empty((0, 0)),
        normals,
    )[0]
    if len(groups) <= 1 and len(rows) <= 1:
        logp = logp.squeeze(tuple(axis for axis, used in enumerate((groups, rows)) if not used))
    else:
        logp = logp.reshape([shape[i] for i in groups + rows])
    return logp.dimshuffle(*np.argsort(groups + rows).tolist())


def _join(a: Any, start: int, count: int) -> Any:
    """Make ``count`` axes into one."""
    if count <= 1:
        return a
    stop, shape = start + count, tuple(a.shape)
    joined = 1 if all(a.type.broadcastable[start:stop]) else pt.prod(shape[start:stop])
    return a.reshape((*shape[:start], joined, *shape[stop:]))
