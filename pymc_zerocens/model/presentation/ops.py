"""PyTensor operations that replay a tape, and that draw from a variable's prior."""

import threading
from collections.abc import Callable, Sequence
from functools import lru_cache

import numpy as np
import pytensor.tensor as pt
from pytensor.gradient import DisconnectedType
from pytensor.graph.basic import Apply

from pymc_zerocens.distribution.numpy_op import DrawOp, NumPyOp, Shapes
from pymc_zerocens.distribution.stacks import DifferentiableOp, Tensor, Variables
from pymc_zerocens.model.variables import Free
from pymc_zerocens.tape.program import Program, Replay, Shape, record
from pymc_zerocens.tape.traced import Operand

# A `Taped` node's first inputs are its program's tables, so that compiled code suits any program.
N_TABLES = 5


@lru_cache(maxsize=128)
def _replay(program: Program, thread: int) -> Replay:
    return Replay(program)


class Taped(NumPyOp, DifferentiableOp):
    """A program's outputs or, ``backwards``, its inputs' gradients for the outputs' cotangents."""

    __props__ = ("program", "backwards")
    n_tables = N_TABLES

    def __init__(self, program: Program, backwards: bool = False) -> None:
        self.program, self.backwards = program, backwards
        self.shapes = [shape for _, shape in (program.inputs if backwards else program.outputs)]

    @classmethod
    def of(cls, function: Callable[..., Sequence[Operand]], *shapes: Shape) -> "Taped":
        return cls(record(function, *shapes))

    def __str__(self) -> str:
        return "TapedGradient" if self.backwards else "Taped"

    def on(self, *inputs: pt.TensorLike) -> list[Tensor]:
        """Apply it. The last table has the memory's size, and each array's place and shape."""
        program, shift = self.program, self.program.shift
        ins, outs = program.inputs, program.outputs
        if self.backwards:
            ins = ins + [(at + shift, shape) for at, shape in outs]
            outs = [(at + shift, shape) for at, shape in program.inputs]
        places = [[len(program.constants) + 2 * shift, 0, 0]]
        places += [[at, *shape, 1, 1][:3] for at, shape in ins + outs]
        steps = program.steps if self.backwards else program.steps[: program.n_forward]
        tables = steps, program.integers, program.floats, program.constants, np.array(places)
        arrays = (
            pt.specify_shape(pt.as_tensor_variable(x).astype("float64"), shape)
            for x, (_, shape) in zip(inputs, ins, strict=True)
        )
        return self(*map(pt.constant, tables), *arrays, return_list=True)

    def run(self, *inputs: np.ndarray) -> list[np.ndarray]:
        replay = _replay(self.program, threading.get_ident())
        return (replay.pullback if self.backwards else replay.forward)(*inputs)

    def output_shapes(self, input_shapes: Shapes) -> Shapes:
        return self.shapes

    def connection_pattern(self, node: Apply) -> list[list[bool]]:
        return [[i >= N_TABLES] * len(node.outputs) for i in range(len(node.inputs))]

    def gradients(self, apply: Callable, inputs: Sequence, cotangents: Sequence) -> Sequence:
        if self.backwards:
            raise NotImplementedError("The regression's model has first derivatives only.")
        return apply(Taped(self.program, True), *inputs, *cotangents)

    def pullback(self, inputs: Variables, outputs: Variables, cotangents: Variables) -> Variables:
        seeds = [
            np.zeros(shape) if isinstance(seed.type, DisconnectedType) else seed
            for seed, shape in zip(cotangents, self.shapes)
        ]
        gradients = self.gradients(Taped.on, inputs[N_TABLES:], seeds)
        return [*(DisconnectedType()() for _ in range(N_TABLES)), *gradients]


class PriorDraw(DrawOp):
    """``(seed, *parents) -> value``."""

    __props__ = ("variable",)

    def __init__(self, variable: Free) -> None:
        self.variable = variable

    def __str__(self) -> str:
        return f"PriorDraw({self.variable.name})"

    def output_shapes(self, input_shapes: Shapes) -> Shapes:
        return [self.variable.shape]

    def draw(self, rng: np.random.Generator, *parents: np.ndarray) -> np.ndarray:
        prior = self.variable.prior
        return prior.draw(rng, dict(zip(prior.parents, parents)))
