"""PyTensor operations for the density and for draws."""

from collections.abc import Callable, Sequence

import numpy as np
import pytensor.tensor as pt
from pytensor.compile import optdb
from pytensor.gradient import DisconnectedType
from pytensor.graph.basic import Apply, Variable
from pytensor.graph.fg import FunctionGraph
from pytensor.graph.rewriting.basic import in2out, node_rewriter
from pytensor.graph.traversal import ancestors

from pymc_zerocens.censoring.ranges import RANGES, in_range
from pymc_zerocens.censoring.recording import Recording
from pymc_zerocens.censoring.variants import OPTIONS, Variant
from pymc_zerocens.distribution.numpy_op import DrawOp, NumPyOp, Shapes
from pymc_zerocens.distribution.parameters import check_totals
from pymc_zerocens.distribution.stacks import DifferentiableOp, Variables
from pymc_zerocens.kernels.arguments import GRADIENT, GRADIENT_FOR_Y, VALUE
from pymc_zerocens.observation.counts import Counts

_IS_ZERO, _ROOT, _WEIGHTS = 1, 3, 7
# What stands in for an option that is not used.
ABSENT = {"psi": np.empty((0, 0, 0)), "spread": np.empty((0, 0)), "nu": np.empty(0)}
ABSENT["is_zero"] = np.empty((0, 0, 0), bool)


class Density(NumPyOp, DifferentiableOp):
    """A variant's density, with the inputs and outputs that `censoring.variants` describes."""

    __props__ = ("variant", "level")

    def __init__(self, variant: Variant, level: int) -> None:
        self.variant, self.level = variant, level

    def __str__(self) -> str:
        return f"Density({self.variant}, {self.level})"

    def make_node(self, *inputs: pt.TensorLike) -> Apply:
        tensors = [
            pt.as_tensor_variable(x).astype("bool" if i == _IS_ZERO else "float64")
            for i, x in enumerate(inputs)
        ]
        return super().make_node(*tensors)

    def output_shapes(self, input_shapes: Shapes) -> Shapes:
        y, _, *parameters, _ = map(tuple, input_shapes)
        wanted = [self.level > VALUE] * len(parameters) + [self.level == GRADIENT_FOR_Y]
        return [y[:2], *(s if want else (0, *s[1:]) for s, want in zip([*parameters, y], wanted))]

    def run(self, *inputs: np.ndarray) -> tuple[np.ndarray, ...]:
        return self.variant.density(self.variant.kernel.call, self.level)(*inputs)

    def connection_pattern(self, node: Apply) -> list[list[bool]]:
        return [[used] * len(node.outputs) for used in self._differentiable()]

    def _differentiable(self) -> list[bool]:
        return [True, False, True, True, *(name in self.variant.options for name in OPTIONS), False]

    def gradients(self, apply: Callable, inputs: Sequence, cotangents: Sequence) -> tuple:
        if self.level != VALUE:
            raise NotImplementedError("A zero-censored distribution has first derivatives only.")
        gradient = Density(self.variant, GRADIENT_FOR_Y)
        _, *parameters, d_y = apply(gradient, *inputs[:_WEIGHTS], cotangents[0])
        found = d_y, None, *parameters, None
        return tuple(g if used else None for g, used in zip(found, self._differentiable()))

    def pullback(self, inputs: Variables, outputs: Variables, cotangents: Variables) -> Variables:
        gradients = self.gradients(Density.__call__, inputs, cotangents)
        return [DisconnectedType()() if g is None else g for g in gradients]


@node_rewriter([Density])
def _share_one_pass(fgraph: FunctionGraph, node: Apply) -> dict[Variable, Variable] | None:
    """Drop an unused gradient for ``y``, and take the value from the gradient's own pass."""
    if node.op.level == VALUE:
        return None
    outputs, value = node.outputs, Density(node.op.variant, VALUE)
    swaps: dict[Variable, Variable] = {}
    if node.op.level == GRADIENT_FOR_Y and not fgraph.clients[outputs[-1]]:
        outputs = Density(node.op.variant, GRADIENT)(*node.inputs)
        swaps.update(zip(node.outputs[:-1], outputs))
    for other, _ in fgraph.clients[node.inputs[_ROOT]]:
        same = other.op == value and other.inputs[:_WEIGHTS] == node.inputs[:_WEIGHTS]
        # In a mixture the weights depend on the value, which must then come first.
        if same and other.outputs[0] not in ancestors([node.inputs[_WEIGHTS]]):
            swaps[other.outputs[0]] = outputs[0]
    return {old: new for old, new in swaps.items() if fgraph.clients[old]} or None


# Just after the merge that follows specialisation, when equal inputs have become the same variable.
optdb.register("zerocens_share_one_pass", in2out(_share_one_pass), "fast_run", position=48.55)


class DrawCompositions(DrawOp):
    """``(seed, mu, root, alpha, psi, spread, nu) -> x``: one composition for each mean.

    Every back end calls the one NumPy sampler, which a loop of redraws needs in any case.
    """

    __props__ = ("variant",)

    def __init__(self, variant: Variant) -> None:
        self.variant = variant

    def output_shapes(self, input_shapes: Shapes) -> Shapes:
        *batch, d = input_shapes[1]
        return [(*batch, None if d is None else d + 1)]

    def draw(self, rng: np.random.Generator, *parameters: np.ndarray) -> np.ndarray:
        mu, root, alpha, *rest = parameters
        options = {k: x for k, x in zip(OPTIONS, rest) if k in self.variant.options}
        for name, value in (options | {"alpha": alpha}).items():
            if not np.all(in_range(name, value)):
                raise ValueError(
                    f"{name} took a value outside {RANGES[name]}. Give it a prior on that range."
                )
        return self.variant.draw(rng, mu, root, alpha, options)


class DrawCells(DrawOp):
    """``(seed, shares, *recording) -> cells``: what a table shows of these compositions."""

    __props__ = ("variant",)

    def __init__(self, variant: Variant) -> None:
        self.variant = variant

    def output_shapes(self, input_shapes: Shapes) -> Shapes:
        return [input_shapes[1]]

    def draw(self, rng: np.random.Generator, *parameters: np.ndarray) -> np.ndarray:
        shares, totals, *by_part = parameters
        rows = shares.reshape(-1, shares.shape[-1])
        totals = np.broadcast_to(totals, shares.shape[:-1]).ravel()
        by_part = [np.broadcast_to(x, shares.shape).reshape(rows.shape) for x in by_part]
        if self.variant.has_counts:
            check_totals(totals)
        if "is_blank" not in self.variant.recording:
            return Recording(totals, *by_part).show(rows, rng).reshape(shares.shape)
        # Any counts with these totals and blanks have the same replicates.
        is_blank = by_part[0] > 0
        is_first = np.arange(rows.shape[1]) == is_blank.argmin(axis=1)[:, None]
        counts = Counts(np.where(is_blank, np.nan, is_first * totals[:, None]))
        return counts.replicate(rows, rng).cells.reshape(shares.shape)
