"""The operations under JAX, as callbacks to the CPU."""

from typing import Any

import jax
import numpy as np
from pytensor.link.jax.dispatch import jax_funcify

from pymc_zerocens.model.presentation.ops import N_TABLES, PriorDraw, Taped


def _call(op: Any, n_tables: int, *inputs: Any) -> Any:
    dtype = jax.dtypes.canonicalize_dtype(float)

    def run(*arrays: Any) -> list[np.ndarray]:
        outputs = op.run(*[None] * n_tables, *(np.asarray(a, float) for a in arrays))
        return [np.asarray(a, dtype) for a in outputs]

    results = [jax.ShapeDtypeStruct(shape, dtype) for shape in op.shapes]
    return tuple(jax.pure_callback(run, results, *inputs, vmap_method="sequential"))


@jax_funcify.register(Taped)
def _taped(op: Taped, **_: Any) -> Any:
    def backward(inputs: Any, cotangents: Any) -> Any:
        return _call(Taped(op.program, True), N_TABLES, *inputs, *cotangents)

    forward = jax.custom_vjp(lambda *inputs: _call(op, N_TABLES, *inputs))
    forward.defvjp(lambda *inputs: (forward(*inputs), inputs), backward)

    def taped(*inputs: Any) -> Any:
        outputs = forward(*inputs[N_TABLES:])
        return outputs if len(outputs) > 1 else outputs[0]

    return taped


@jax_funcify.register(PriorDraw)
def _prior_draw(op: PriorDraw, **_: Any) -> Any:
    return lambda *inputs: _call(op, 0, *inputs)[0]
