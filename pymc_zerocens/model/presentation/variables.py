"""An unknown as a PyMC variable.

The variable has the meaning that a user would give it, so that prior draws, ``pm.do`` and
``pm.compute_log_likelihood`` work. The change of variables is its PyMC transform. Where that
follows other variables, they are inputs too, though the prior does not depend on them.
"""

from collections.abc import Callable, Sequence
from typing import Any

import numpy as np
import pymc as pm
import pytensor.tensor as pt
from pymc.distributions.distribution import SymbolicRandomVariable, _support_point
from pymc.logprob.abstract import _logprob
from pymc.logprob.transforms import Transform
from pymc.pytensorf import normalize_rng_param

import pymc_zerocens.model.presentation.backends  # noqa: F401
from pymc_zerocens.model.presentation.ops import PriorDraw, Taped
from pymc_zerocens.model.unknowns.base import Unknown
from pymc_zerocens.tape.program import Shape


class Scaled(Transform):
    """Its methods get the random generator first, and then the variable's parents."""

    name = "scaled"

    def __init__(self, unknown: Unknown, parent_shapes: Sequence[Shape]) -> None:
        def taped(method: Callable[..., Any], shape: Shape) -> Taped:
            def function(x: Any, *parents: Any) -> Any:
                result = method(x, dict(zip(unknown.parents, parents)))
                return result if isinstance(result, tuple) else [result]

            return Taped.of(function, shape, *parent_shapes)

        self.log_prior = taped(unknown.log_prior, unknown.shape)
        self._constrain = taped(unknown.constrain, (unknown.size,))
        self._unconstrain = taped(unknown.unconstrain, unknown.shape)

    def backward(self, value: Any, *inputs: Any) -> Any:
        return self._constrain.on(value, *inputs[1:])[0]

    def forward(self, value: Any, *inputs: Any) -> Any:
        return self._unconstrain.on(value, *inputs[1:])[0]

    def log_jac_det(self, value: Any, *inputs: Any) -> Any:
        return self._constrain.on(value, *inputs[1:])[1]


class PriorRV(SymbolicRandomVariable):
    name = "zerocens_prior"
    default_output = 1
    log_prior: Taped
    start: np.ndarray

    def update(self, node: Any) -> dict[Any, Any]:
        return {node.inputs[0]: node.outputs[0]}


@_logprob.register(PriorRV)
def _logp(op: PriorRV, values: Any, rng: Any, *parents: Any, **_: Any) -> Any:
    return op.log_prior.on(values[0], *parents)[0]


@_support_point.register(PriorRV)
def _start(op: PriorRV, rv: Any, rng: Any, *parents: Any) -> Any:
    return pt.constant(op.start, dtype="float64")


def register(unknown: Unknown, start: np.ndarray) -> Any:
    """Add the variable to the current model, which has its parents."""
    model = pm.modelcontext(None)
    parents = [model[name] for name in unknown.parents]
    rng, inner = normalize_rng_param(None), [parent.type() for parent in parents]
    next_rng, seed = pm.Uniform.dist(size=(4,), rng=rng).owner.outputs
    draw = PriorDraw(unknown)(seed, *inner)
    axes = [",".join(f"a{i}x{j}" for j in range(x.ndim)) for i, x in enumerate([draw, *parents])]
    signature = f"[rng]{''.join(f',({a})' for a in axes[1:])}->[rng],({axes[0]})"
    op = PriorRV(inputs=[rng, *inner], outputs=[next_rng, draw], extended_signature=signature)
    transform = Scaled(unknown, [parent.type.shape for parent in parents])
    op.log_prior, op.start, op._print_name = (
        transform.log_prior,
        start,
        (type(unknown).__name__,) * 2,
    )
    return model.register_rv(
        op(rng, *parents), unknown.name, dims=unknown.dims or None, default_transform=transform
    )
