"""The random variable under all the distributions, and what PyMC asks of it."""

from collections.abc import Sequence

import pymc as pm
import pytensor
import pytensor.tensor as pt
from pymc.distributions.distribution import SymbolicRandomVariable, _support_point
from pymc.distributions.shape_utils import (
    _change_dist_size,
    implicit_size_from_params,
    rv_size_is_none,
)
from pymc.distributions.transforms import _default_transform
from pymc.logprob.abstract import _logprob
from pymc.pytensorf import normalize_rng_param
from pytensor.graph.basic import Apply, Constant, Variable
from pytensor.tensor import TensorLike
from pytensor.tensor.random.utils import normalize_size_param

import pymc_zerocens.distribution.backends  # noqa: F401
from pymc_zerocens.censoring.variants import OPTIONS, Variant
from pymc_zerocens.distribution.logp import CORE_AXES, helmert_for, zero_censored_logp
from pymc_zerocens.distribution.ops import ABSENT, DrawCells, DrawCompositions
from pymc_zerocens.distribution.stacks import Tensor
from pymc_zerocens.distribution.unobserved import DataOnly, NotSampled
from pymc_zerocens.simplex import TINY, to_parts


class ZeroCensoredRV(SymbolicRandomVariable):
    """Its parameters are ``mu``, ``root``, ``alpha``, the variant's options and its recording."""

    name = "zero_censored_mv_normal"
    extended_signature = "[rng],[size],(d),(d,d),()->[rng],(k)"
    _print_name = ("ZeroCensoredMvNormal", "\\operatorname{ZeroCensoredMvNormal}")
    variant: Variant

    @classmethod
    def rv_op(
        cls,
        *parameters: Tensor,
        variant: Variant,
        size: TensorLike = None,
        rng: Variable = None,
    ) -> Tensor:
        rng, size = normalize_rng_param(rng), normalize_size_param(size)
        outer = [pt.as_tensor_variable(p) for p in parameters]
        # The inner graph gets inputs of its own, as one parameter may be computed from another.
        mu, root, alpha, *_ = inner = [p.type() for p in outer]
        batch, names = size, variant.parameters
        if rv_size_is_none(size):
            batch = implicit_size_from_params(*inner, ndims_params=[CORE_AXES[k] for k in names])
        means = pt.broadcast_to(mu, (*batch, mu.type.shape[-1] or mu.shape[-1]))
        next_rng, seed = pm.Uniform.dist(size=(4,), rng=rng).owner.outputs
        given = ABSENT | dict(zip(names, inner))
        x = DrawCompositions(variant)(seed, means, root, alpha, *map(given.get, OPTIONS))
        if variant.recording:
            next_rng, seed = pm.Uniform.dist(size=(4,), rng=next_rng).owner.outputs
            x = DrawCells(variant)(seed, x, *map(given.get, variant.recording))
        axes = {name: "(k)" * CORE_AXES[name] or "()" for name in names}
        axes |= {"mu": "(d)", "root": "(k,r)" if variant.rank else "(d,d)"}
        signature = f"[rng],[size],{','.join(axes.values())}->[rng],(k)"
        outputs = [next_rng, x.astype("int64" if variant.has_counts else pytensor.config.floatX)]
        op = cls(inputs=[rng, size, *inner], outputs=outputs, extended_signature=signature)
        op.variant = variant
        return op(rng, size, *outer)

    def rebuild_rv(self, *args: TensorLike, **kwargs: TensorLike) -> Tensor:
        return self.rv_op(*args, variant=self.variant, **kwargs)

    def update(self, node: Apply) -> dict[Variable, Variable]:
        return {node.inputs[0]: node.outputs[0]}


class ZeroCensoredStudentRV(ZeroCensoredRV):
    name = "zero_censored_mv_student_t"
    _print_name = ("ZeroCensoredMvStudentT", "\\operatorname{ZeroCensoredMvStudentT}")


class ZeroCensoredMultinomialRV(ZeroCensoredRV):
    name = "zero_censored_multinomial"
    _print_name = ("ZeroCensoredMultinomial", "\\operatorname{ZeroCensoredMultinomial}")


class ZeroCensoredAmountsRV(ZeroCensoredRV):
    name = "zero_censored_amounts"
    _print_name = ("ZeroCensoredAmounts", "\\operatorname{ZeroCensoredAmounts}")


@_change_dist_size.register(ZeroCensoredRV)
def _resize(op: ZeroCensoredRV, rv: Tensor, new_size: TensorLike, expand: bool) -> Tensor:
    """PyMC's default expands only a ``size`` that was given, and not one that parameters imply."""
    size = (*new_size, *tuple(rv.shape)[:-1]) if expand else new_size
    return op.rebuild_rv(*rv.owner.inputs[2:], size=size)


@_logprob.register(ZeroCensoredRV)
def _logp(
    op: ZeroCensoredRV,
    values: Sequence[Tensor],
    rng: Variable,
    size: Variable,
    *params: Tensor,
    **_: object,
) -> Tensor:
    (value,) = values
    value = value if isinstance(value, Constant) else DataOnly()(value)
    logp = zero_censored_logp(op.variant, value, dict(zip(op.variant.parameters, params)))
    return logp.astype(pytensor.config.floatX)


@_support_point.register(ZeroCensoredRV)
def _inner_point(
    op: ZeroCensoredRV, rv: Tensor, rng: Variable, size: Variable, *params: Tensor
) -> Tensor:
    """The composition at the latent mean, or a point just inside the simplex if that is outside.

    Counts and amounts are that composition at the row's total.
    """
    given = dict(zip(op.variant.parameters, params))
    mu, power = given["mu"], given["alpha"][..., None]
    H = helmert_for(mu)
    w = pt.maximum(to_parts(mu, power, H) + 1 / H.shape[1], 0)
    x = pt.maximum((w / w.max(axis=-1, keepdims=True)) ** (1 / power), 1e-12)
    if "psi" in given:
        x *= given["psi"] > 0
    if "is_blank" in given:
        x *= 1 - given["is_blank"]
    running = pt.cumsum(x, axis=-1)
    x /= pt.maximum(running[..., -1:], TINY)
    if op.variant.has_counts:  # rounding the running sum keeps the total, and the zeros
        running = pt.round(given["n"][..., None] * (running / pt.maximum(running[..., -1:], TINY)))
        x = pt.concatenate([running[..., :1], pt.diff(running)], axis=-1).astype(rv.dtype)
    elif op.variant.recording:
        x *= given["total"][..., None]
        x *= x >= given["limits"]
    return pt.broadcast_to(x, rv.shape)


@_default_transform.register(ZeroCensoredRV)
def _no_transform(op: ZeroCensoredRV, rv: Tensor) -> NotSampled:
    return NotSampled()
