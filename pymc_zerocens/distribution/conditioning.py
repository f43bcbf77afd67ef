"""PyTensor operations for `kernels.conditioning`, with which group effects are sampled."""

from collections.abc import Callable
from functools import cache
from typing import Any

import numba
import pytensor.tensor as pt
from pytensor.graph.basic import Apply

from pymc_zerocens.compat import DifferentiableOp
from pymc_zerocens.kernels.conditioning import condition, condition_gradient


@cache
def _compiled(kernel: Callable[..., Any]) -> Any:
    return numba.njit(kernel, cache=True, error_model="numpy")


class Condition(DifferentiableOp):
    """``(precision, h, z) -> (x, log_det)``, or the gradient of that map."""

    __props__ = ("gradient",)

    def __init__(self, gradient: bool = False) -> None:
        self.gradient = gradient

    @property
    def run(self) -> Any:
        return _compiled(condition_gradient if self.gradient else condition)

    def output_shapes(self, input_shapes: Any) -> list[tuple[Any, ...]]:
        G, d = input_shapes[2]
        return [(G, d, d), (G, d), (G, d)] if self.gradient else [(G, d), (G,)]

    def make_node(self, *inputs: Any) -> Apply:
        tensors = [pt.as_tensor_variable(x).astype("float64") for x in inputs]
        shapes = self.output_shapes([x.type.shape for x in tensors])
        return Apply(self, tensors, [pt.tensor(dtype="float64", shape=s) for s in shapes])

    def infer_shape(self, *args: Any) -> Any:
        return self.output_shapes(args[-1])

    def perform(self, node: Apply, inputs: Any, outputs: Any) -> None:
        for cell, value in zip(outputs, self.run(*inputs)):
            cell[0] = value

    def pullback(self, inputs: Any, outputs: Any, cotangents: Any) -> list[Any]:
        if self.gradient:
            raise NotImplementedError("Group effects have first derivatives only.")
        given = [
            c if isinstance(c.type, pt.TensorType) else pt.zeros_like(output)
            for c, output in zip(cotangents, outputs)
        ]
        return Condition(gradient=True)(*inputs, *given)
