"""A recording, laid out for the machine with its pullback."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import lru_cache
from itertools import pairwise
from typing import Any

import numpy as np
import scipy.sparse
from numpy.typing import ArrayLike

from pymc_zerocens.cores import has_cores, side_by_side
from pymc_zerocens.kernels.build import NO_MEMORY, Compiled
from pymc_zerocens.kernels.descriptors import describe
from pymc_zerocens.tape import machine
from pymc_zerocens.tape.traced import Operand, Tape, Traced

Shape = tuple[int, ...]
# An array in the memory: where it starts, and its shape.
Slot = tuple[int, Shape]
# A buffer of more numbers than this is worth a step of its own to clear it.
_LARGE = 512


@dataclass(frozen=True, eq=False)
class Program:
    """The memory holds ``constants``, then the values, and ``shift`` further on their gradients.

    ``steps`` has the ``n_forward`` steps of the function, and then those of its pullback.
    ``borrowed`` keeps alive the arrays whose addresses the steps hand to a kernel. ``forks`` are
    as in `Tape`, for these steps.
    """

    steps: np.ndarray
    n_forward: int
    integers: np.ndarray
    floats: np.ndarray
    constants: np.ndarray
    shift: int
    inputs: list[Slot]
    outputs: list[Slot]
    borrowed: list[np.ndarray]
    forks: list[list[int]]

    def __call__(self, *inputs: ArrayLike) -> list[np.ndarray]:
        return Replay(self).forward(*inputs)

    def map(self, *stacks: np.ndarray | Sequence[np.ndarray]) -> list[np.ndarray]:
        """The outputs for each set of inputs, stacked along a first axis as those are."""
        replay = Replay(self)
        outputs = [np.empty((len(stacks[0]), *shape)) for _, shape in self.outputs]
        for i, inputs in enumerate(zip(*stacks)):
            for stack, value in zip(outputs, replay.forward(*inputs)):
                stack[i] = value
        return outputs


class Replay:
    """A program with a memory of its own, for one thread."""

    def __init__(self, program: Program) -> None:
        self._program, self._call = program, machine.machine().call
        self._memory = np.empty(len(program.constants) + 2 * program.shift)
        self._memory[: len(program.constants)] = program.constants
        # For each span of steps, the machine's descriptor with its address.
        self._descriptors: dict[tuple[int, int], tuple[int, np.ndarray]] = {}
        self._inputs, self.outputs, self._gradients, self._seeds = (
            [
                self._memory[at + shift :][: int(np.prod(shape))].reshape(shape)
                for at, shape in slots
            ]
            for shift in (0, program.shift)
            for slots in (program.inputs, program.outputs)
        )

    def _run(self, n_steps: int, slots: list[np.ndarray], values: Sequence[ArrayLike]) -> None:
        for slot, value in zip(slots, values, strict=True):
            slot[...] = value
        done = 0
        for bounds in self._program.forks if has_cores() else ():
            self._run_steps((done, bounds[0]))
            side_by_side(self._run_steps, pairwise(bounds))
            done = bounds[-1]
        self._run_steps((done, n_steps))

    def _run_steps(self, span: tuple[int, int]) -> None:
        if span not in self._descriptors:
            program, (first, end) = self._program, span
            tables = program.steps[first:], program.integers, program.floats, self._memory
            descriptor = describe(*tables, end - first)
            self._descriptors[span] = descriptor.ctypes.data, descriptor
        if not self._call(self._descriptors[span][0]):
            raise MemoryError(NO_MEMORY)

    def forward(self, *inputs: ArrayLike) -> list[np.ndarray]:
        self._run(self._program.n_forward, self._inputs, inputs)
        return [output.copy() for output in self.outputs]

    def pullback(self, *inputs_and_cotangents: ArrayLike) -> list[np.ndarray]:
        """The gradient for each input."""
        self._run(len(self._program.steps), self._inputs + self._seeds, inputs_and_cotangents)
        return [gradient.copy() for gradient in self._gradients]

    def value_and_gradient(self, point: np.ndarray) -> tuple[float, np.ndarray]:
        """For a function from one array to one number."""
        (gradient,) = self.pullback(point, 1.0)
        return float(self.outputs[0]), gradient


def record(function: Callable[..., Sequence[Operand]], *shapes: Shape) -> Program:
    """Trace a function of arrays with these shapes, which returns a sequence of arrays."""
    tape = Tape()
    inputs = [tape.zeros(shape, "C") for shape in shapes]
    results = [tape.constant(result) for result in function(*inputs)]
    outputs = [result.copy("C") for result in results]
    return _Assembler(tape, inputs, outputs).assemble()


class _Assembler:
    """The memory has the constants, the large buffers, the inputs, the rest and the outputs.

    The last three are cleared at once. A large buffer is cleared just before its first use, which
    then finds it in the processor's cache.
    """

    def __init__(self, tape: Tape, inputs: list[Traced], outputs: list[Traced]) -> None:
        self._tape, self._inputs, self._outputs, self._starts, end = tape, inputs, outputs, {}, 0
        large = {b for b in tape.buffers if b.array.size > _LARGE and not b.is_constant}
        large -= {x.buffer for x in (*inputs, *outputs)}
        for buffer in sorted(tape.buffers, key=lambda b: (not b.is_constant, b not in large)):
            self._starts[buffer], end = end, end + buffer.array.size
        self._constants = np.concatenate([b.array.ravel() for b in tape.buffers if b.is_constant])
        self._shift = end - len(self._constants)
        self._first = len(self._constants) + sum(buffer.array.size for buffer in large)
        self._uncleared = {(buffer, shift) for buffer in large for shift in (0, self._shift)}
        self._rows: list[list[int]] = []
        self._tables: dict[type, list[np.ndarray]] = {np.uint64: [], np.float64: []}
        self._lengths = dict.fromkeys(self._tables, 0)
        self._borrowed: list[np.ndarray] = []

    def assemble(self) -> Program:
        inputs, outputs, first, shift = self._inputs, self._outputs, self._first, self._shift
        end = len(self._constants) + shift
        self._emit(machine.CLEAR, first + sum(x.size for x in inputs), end)
        starts = [len(self._rows)]
        for kind, *operands in self._tape.steps:
            self._forward(kind, *operands)
            starts.append(len(self._rows))
        n_forward, forks = starts[-1], [[starts[i] for i in fork] for fork in self._tape.forks]
        self._emit(machine.CLEAR, first + shift, end + shift - sum(x.size for x in outputs))
        for kind, *operands in reversed(self._tape.steps):
            self._backward(kind, *operands)
        integers, floats = (np.concatenate([np.zeros(0, k), *t]) for k, t in self._tables.items())
        ins, outs = ([(self._at(x), x.shape) for x in arrays] for arrays in (inputs, outputs))
        steps = np.array(self._rows, np.uint64)
        return Program(
            steps, n_forward, integers, floats, self._constants, shift, ins, outs, self._borrowed,
            forks,
        )  # fmt: skip

    def _forward(self, kind: int, out: Traced, *operands: Any) -> None:
        if kind == machine.PRODUCT:
            a, b, factor = operands
            self._product(factor, (out, 0), (a, 0), (b, 0))
        elif kind == machine.FUNCTION:
            x, slope, function, power = operands
            places = map(self._at, (x, out, slope))
            self._emit(
                machine.FUNCTION, function, self._store(np.float64, [power]), x.size, *places
            )
        elif kind == machine.SPARSE:
            self._sparse(operands[1], out, operands[0], 0)
        elif kind == machine.CALL:
            self._call(*operands[:2])
        else:
            self._call(operands[0], [*operands[2], 0], operands[1])

    def _backward(self, kind: int, out: Traced, *operands: Any) -> None:
        if kind == machine.SPARSE:
            self._sparse(operands[1].T, operands[0], out, self._shift)
            return
        if kind == machine.TWO_CALLS:
            self._call(operands[0], [*operands[2], 1], operands[1])
            return
        factor, pairs = 1.0, operands[2] if kind == machine.CALL else [operands[:2]]
        if kind == machine.PRODUCT:
            factor, pairs = operands[2], [operands[:2], operands[1::-1]]
        for x, slope in pairs:
            if not x.buffer.is_constant:
                self._product(factor, (x, self._shift), (out, self._shift), (slope, 0))

    def _emit(self, *row: int) -> None:
        self._rows.append([*row, *[0] * (machine.STEP_WIDTH - len(row))])

    def _store(self, kind: type, values: Sequence[float] | np.ndarray) -> int:
        self._tables[kind].append(np.asarray(values, kind))
        self._lengths[kind] += len(values)
        return self._lengths[kind] - len(values)

    def _at(self, x: Traced, shift: int = 0) -> int:
        """Where the next step finds an array, or with the ``shift`` its gradient."""
        start = self._starts[x.buffer] + shift
        if (x.buffer, shift) in self._uncleared:
            self._uncleared.remove((x.buffer, shift))
            self._emit(machine.CLEAR, start, start + x.buffer.array.size)
        return start + x.offset

    def _product(self, factor: float, *arrays: tuple[Traced, int]) -> None:
        if not all(x.size for x, _ in arrays):
            return
        lengths, *strides = _loops(*((x.shape, x.view.strides) for x, _ in arrays))
        out, a, b = ([self._at(x, shift), *s] for (x, shift), s in zip(arrays, strides))
        a, b = (a, b) if a[-1] == 1 else (b, a)
        self._emit(machine.PRODUCT, self._store(np.float64, [factor]), *lengths, *out, *a, *b)

    def _sparse(self, matrix: scipy.sparse.coo_array, out: Traced, x: Traced, shift: int) -> None:
        entries = [self._store(np.uint64, at) for at in matrix.coords]
        entries.append(self._store(np.float64, matrix.data))
        arrays = (
            n for a in (out, x) for n in (self._at(a, shift), *_strides(a.shape, a.view.strides))
        )
        self._emit(machine.SPARSE, matrix.nnz, *entries, x.shape[1], *arrays)

    def _call(
        self,
        kernel: Compiled,
        arguments: Sequence[Traced | np.ndarray | int],
        with_gradients: Sequence[Traced] = (),
    ) -> None:
        """Each word of the descriptor is a number, with a flag if that is a place in memory."""
        words = [(8 * self._at(x, shift), 1) for shift in (0, self._shift) for x in with_gradients]
        for x in arguments:
            if isinstance(x, Traced):
                words.append((8 * self._at(x), 1))
            elif isinstance(x, np.ndarray):
                self._borrowed.append(np.ascontiguousarray(x))
                words.append((self._borrowed[-1].ctypes.data, 0))
            else:
                words.append((x, 0))
        places = (self._store(np.uint64, column) for column in zip(*words))
        self._emit(machine.CALL, kernel.address, len(words), *places)


def _strides(shape: Shape, in_bytes: Shape) -> list[int]:
    return [stride // 8 if n > 1 else 0 for n, stride in zip(shape, in_bytes)]


@lru_cache(maxsize=4096)
def _loops(*arrays: tuple[Shape, Shape]) -> list[tuple[int, ...]]:
    """The lengths of a product's loops, then each array's strides, from its shape and strides."""
    shape = np.broadcast_shapes(*(shape for shape, _ in arrays))
    strides = ([0] * (len(shape) - len(array[0])) + _strides(*array) for array in arrays)
    return list(zip(*_arrange(list(zip(shape, *strides))[::-1])))


def _arrange(axes: list[tuple[int, ...]]) -> list[tuple[int, ...]]:
    """Order the loops, each a length and three strides. Join those that follow on in memory."""
    loops: list[tuple[int, ...]] = []
    for n, *strides in sorted((a for a in axes if a[0] > 1), key=lambda axis: sum(axis[1:])):
        if loops and strides == [loops[-1][0] * stride for stride in loops[-1][1:]]:
            loops[-1] = (n * loops[-1][0], *loops[-1][1:])
        else:
            loops.append((n, *strides))

    def cost(loop: tuple[int, ...]) -> float:  # roughly the nanoseconds for each number
        vectorises = loop[0] >= 8 and max(loop[1:]) == 1 and sum(loop[1:]) >= 2
        return 5 / loop[0] + (0.2 if vectorises else 1 if max(loop[1:]) < 64 else 1.5)

    if loops:
        loops.insert(0, loops.pop(loops.index(min(loops, key=cost))))
    return [*[(1, 0, 0, 0)] * (machine.LOOPS - len(loops)), *loops[::-1]]
