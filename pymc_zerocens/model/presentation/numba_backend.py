"""A tape under PyTensor's numba back end, which nutpie uses."""

from collections.abc import Callable
from functools import cache

import numpy as np
from pytensor.graph.basic import Apply
from pytensor.link.numba.cache import compile_numba_function_src
from pytensor.link.numba.dispatch.basic import numba_njit, register_funcify_and_cache_key

from pymc_zerocens.distribution.backends import Keyed, link
from pymc_zerocens.kernels.build import allocating, leaf
from pymc_zerocens.kernels.sources import source_digest
from pymc_zerocens.model.presentation.ops import N_TABLES, Taped
from pymc_zerocens.tape.machine import machine

_SYMBOL = "zerocens_tape_" + source_digest("model/presentation/*.py")
_SHAPES = "()", "(places[{0}, 1],)", "(places[{0}, 1], places[{0}, 2])"


@leaf
def _put(memory: np.ndarray, at: int, x: np.ndarray) -> None:
    for value in x.flat:
        memory[at] = value
        at += 1


@allocating
def _take(memory: np.ndarray, at: int, shape: tuple[int, ...]) -> np.ndarray:
    x = np.empty(shape)
    for i in range(x.size):
        x.flat[i] = memory[at + i]
    return x


@allocating
def _describe(
    steps: np.ndarray, integers: np.ndarray, floats: np.ndarray, memory: np.ndarray
) -> np.ndarray:
    arrays = steps.ctypes.data, integers.ctypes.data, floats.ctypes.data, memory.ctypes.data
    return np.array((*arrays, np.uintp(len(steps))))


@cache
def _runner(n_inputs: int, ndims: tuple[int, ...]) -> Callable[..., object]:
    """numba has no loop over arguments of different types, so the source spells them out."""
    inputs = [f"x{i}" for i in range(1, n_inputs + 1)]
    outputs = (
        f"_take(memory, places[{i}, 0], {_SHAPES[ndim].format(i)})"
        for i, ndim in enumerate(ndims, n_inputs + 1)
    )
    lines = [
        f"def taped(steps, integers, floats, constants, places, {', '.join(inputs)}):",
        "memory = np.empty(places[0, 0])",
        "_put(memory, 0, constants)",
        *(f"_put(memory, places[{i}, 0], np.asarray({x}))" for i, x in enumerate(inputs, 1)),
        "replay(_describe(steps, integers, floats, memory).ctypes)",
        f"return {', '.join(outputs)}",
    ]
    scope = globals() | {"replay": link(machine(), _SYMBOL)}
    return compile_numba_function_src("\n    ".join(lines), "taped", scope)


@register_funcify_and_cache_key(Taped)
def _taped(op: Taped, node: Apply, **_: object) -> Keyed:
    arity = len(node.inputs) - N_TABLES, tuple(map(len, op.shapes))
    key = "_".join(map(str, [_SYMBOL, arity[0], *arity[1]]))
    return numba_njit(_runner(*arity)), key
