"""PyTensor operations for the density and for draws."""

from typing import Any

import numpy as np
import pytensor.tensor as pt
from pytensor.compile import optdb
from pytensor.gradient import DisconnectedType
from pytensor.graph.basic import Apply
from pytensor.graph.op import Op
from pytensor.graph.rewriting.basic import in2out, node_rewriter
from pytensor.graph.traversal import ancestors

from pymc_zerocens.censoring import Rule
from pymc_zerocens.censoring.density import density_runner
from pymc_zerocens.censoring.draws import draw
from pymc_zerocens.distribution.stacks import DifferentiableOp
from pymc_zerocens.kernels.full.rows import GRADIENT, GRADIENT_FOR_Y, VALUE


class Density(DifferentiableOp):
    """``(y, is_zero, mu, root, weights, normals) -> (logp, d_mu, d_root, d_y)``, by the kernel.

    The gradients are those of ``sum(weights * logp)``.
    """

    __props__ = ("rule", "level")

    def __init__(self, rule: Rule, level: int) -> None:
        self.rule, self.level = rule, level

    def make_node(self, *inputs: Any) -> Apply:
        dtypes = "float64", "bool", "float64", "float64", "float64", "float64"
        tensors = [pt.as_tensor_variable(x).astype(dtype) for x, dtype in zip(inputs, dtypes)]
        shapes = self.output_shapes([x.type.shape for x in tensors])
        return Apply(self, tensors, [pt.tensor(dtype="float64", shape=s) for s in shapes])

    def output_shapes(self, input_shapes: Any) -> list[tuple[Any, ...]]:
        y, _, mu, root, *_ = map(tuple, input_shapes)
        wanted = self.level > VALUE, self.level > VALUE, self.level == GRADIENT_FOR_Y
        return [y[:2], *(s if want else (0, *s[1:]) for s, want in zip((mu, root, y), wanted))]

    def infer_shape(self, *args: Any) -> Any:
        return self.output_shapes(args[-1])

    def run(self, *inputs: np.ndarray) -> tuple[np.ndarray, ...]:
        return density_runner(self.rule.density_kernel().call, self.level)(*inputs)

    def perform(self, node: Apply, inputs: Any, outputs: Any) -> None:
        for cell, value in zip(outputs, self.run(*inputs)):
            cell[0] = value

    def connection_pattern(self, node: Apply) -> list[list[bool]]:
        return [[i in (0, 2, 3)] * 4 for i in range(6)]

    def pullback(self, inputs: Any, outputs: Any, cotangents: Any) -> list[Any]:
        if self.level != VALUE:
            raise NotImplementedError("ZeroCensoredMvNormal has first derivatives only.")
        y, is_zero, mu, root, _, normals = inputs
        gradient = Density(self.rule, GRADIENT_FOR_Y)
        _, d_mu, d_root, d_y = gradient(y, is_zero, mu, root, cotangents[0], normals)
        none = DisconnectedType()
        return [d_y, none(), d_mu, d_root, none(), none()]


@node_rewriter([Density])
def _share_one_pass(fgraph: Any, node: Apply) -> dict[Any, Any] | None:
    """Drop an unused gradient for ``y``, and take the value from the gradient's own pass."""
    if node.op.level == VALUE:
        return None
    outputs = node.outputs
    swaps: dict[Any, Any] = {}
    if node.op.level == GRADIENT_FOR_Y and not fgraph.clients[outputs[3]]:
        outputs = Density(node.op.rule, GRADIENT)(*node.inputs)
        swaps.update(zip(node.outputs[:3], outputs))
    for other, _ in fgraph.clients[node.inputs[3]]:
        same = other.op == Density(node.op.rule, VALUE) and other.inputs[:4] == node.inputs[:4]
        # In a mixture the weights depend on the value, which must then come first.
        if same and other.outputs[0] not in ancestors([node.inputs[4]]):
            swaps[other.outputs[0]] = outputs[0]
    return {old: new for old, new in swaps.items() if fgraph.clients[old]} or None


# Just after the merge that follows specialisation, when equal inputs have become the same variable.
optdb.register("zerocens_share_one_pass", in2out(_share_one_pass), "fast_run", position=48.55)


class Draw(Op):
    """``(seed, mu, chol, alpha) -> x``: one composition for each mean.

    Every back end calls the one NumPy sampler, which a loop of redraws needs in any case.
    """

    __props__ = ("rule",)

    def __init__(self, rule: Rule) -> None:
        self.rule = rule

    def make_node(self, *inputs: Any) -> Apply:
        tensors = [pt.as_tensor_variable(x).astype("float64") for x in inputs]
        *batch, d = tensors[1].type.shape
        output = pt.tensor(dtype="float64", shape=(*batch, None if d is None else d + 1))
        return Apply(self, tensors, [output])

    def infer_shape(self, *args: Any) -> Any:
        *batch, d = args[-1][1]
        return [(*batch, d + 1)]

    def run(self, seed: np.ndarray, mu: np.ndarray, chol: np.ndarray, alpha: Any) -> np.ndarray:
        if not np.all((alpha > 0) & (alpha <= 1)):
            raise ValueError("alpha took a value outside (0, 1]. Give it a prior on that range.")
        return draw(self.rule, mu, chol, alpha, np.random.default_rng(seed.copy().view(np.uint64)))

    def perform(self, node: Apply, inputs: Any, outputs: Any) -> None:
        outputs[0][0] = self.run(*inputs)


@node_rewriter([Density, Draw])
def _load_jax_dispatch(fgraph: Any, node: Apply) -> None:
    """Change nothing. This runs only on the way to JAX, so that nobody else pays to import it."""
    import pymc_zerocens.distribution.jax_backend  # noqa: F401


optdb.register("zerocens_load_jax_dispatch", in2out(_load_jax_dispatch), "jax", position=48.56)
