"""The compiled loop that replays a tape: five kinds of step on one array of floats.

A step is a row of unsigned integers, whose first entry is its kind. The others are places in the
memory, lengths and strides, or places in the tables ``integers`` and ``floats``.
"""

import math
from functools import cache
from typing import NamedTuple

import numpy as np
from llvmlite import ir
from numba import carray, types
from numba.extending import register_jitable

from pymc_zerocens.kernels.build import Compiled, leaf
from pymc_zerocens.kernels.descriptors import Address, unpack
from pymc_zerocens.kernels.operations import Code, LoweredArray, operation

CLEAR, PRODUCT, FUNCTION, SPARSE, CALL = range(5)
# A step of a recording only. It is laid out as one CALL forwards and one backwards.
TWO_CALLS = 5
EXP, EXPM1, LOG, POWER, SOFTPLUS, EXPIT = range(6)
STEP_WIDTH, LOOPS = 21, 4
_UNBOUNDED = 2**56


@register_jitable(no_cfunc_wrapper=True, _nrt=False, fastmath={"reassoc", "contract"})
def _product(s: np.ndarray, floats: np.ndarray, m: np.ndarray) -> None:
    """``out += factor · a · b`` over four strided loops. A stride of 0 broadcasts, or sums.

    The step has the factor, the four lengths, and a place and four strides for each array.
    """
    factor, n, so, sa, sb = floats[s[1]], s[5], s[10], s[15], s[20]
    for i in range(s[2]):
        for j in range(s[3]):
            for k in range(s[4]):
                o = s[6] + i * s[7] + j * s[8] + k * s[9]
                a = s[11] + i * s[12] + j * s[13] + k * s[14]
                b = s[16] + i * s[17] + j * s[18] + k * s[19]
                if n < 8 or sa != 1 or so > 1 or sb > 1 or so + sb == 0:
                    if so == 0:
                        total = 0.0
                        for t in range(n):
                            total += m[a + t * sa] * m[b + t * sb]
                        m[o] += factor * total
                    else:
                        for t in range(n):
                            m[o + t * so] += factor * m[a + t * sa] * m[b + t * sb]
                elif so == 0:  # the contiguous cases have loops of their own, which vectorise
                    total = 0.0
                    for t in range(n):
                        total += m[a + t] * m[b + t]
                    m[o] += factor * total
                elif sb == 0:
                    value = factor * m[b]
                    for t in range(n):
                        m[o + t] += value * m[a + t]
                else:
                    for t in range(n):
                        m[o + t] += factor * m[a + t] * m[b + t]


@leaf
def _function(s: np.ndarray, floats: np.ndarray, m: np.ndarray) -> None:
    """A function of each number, and its slope: ``(which, power, n, x, value, slope)``."""
    which, power = s[1], floats[s[2]]
    for t in range(s[3]):
        x = m[s[4] + t]
        if which == EXP:
            value = slope = math.exp(x)
        elif which == EXPM1:
            value, slope = math.expm1(x), math.exp(x)
        elif which == LOG:
            value, slope = math.log(x), 1 / x
        elif which == POWER:
            root = math.sqrt(x) if abs(power) == 0.5 else x
            value = root if power > 0 else 1 / root
            slope = power * value / x
        else:
            small = math.exp(-abs(x))
            rest = 1 / (1 + small)
            value, slope = rest if x > 0 else small * rest, small * rest * rest
            if which == SOFTPLUS:
                value, slope = max(x, 0.0) + math.log1p(small), value
        m[s[5] + t], m[s[6] + t] = value, slope


@leaf
def _sparse(s: np.ndarray, integers: np.ndarray, floats: np.ndarray, m: np.ndarray) -> None:
    """``out += A x``: ``A``'s entries, rows, columns and values; the width; ``out``; and ``x``."""
    if s[5] >= 8 and s[8] == 1 and s[11] == 1:  # contiguous rows vectorise
        for t in range(s[1]):
            out, x = s[6] + integers[s[2] + t] * s[7], s[9] + integers[s[3] + t] * s[10]
            value = floats[s[4] + t]
            for c in range(s[5]):
                m[out + c] += value * m[x + c]
        return
    width, down, along, x_down, x_along = s[5], s[7], s[8], s[10], s[11]
    rows, columns, values = integers[s[2] :], integers[s[3] :], floats[s[4] :]
    for t in range(s[1]):
        out, x, value = s[6] + rows[t] * down, s[9] + columns[t] * x_down, values[t]
        for _ in range(width):
            m[out] += value * m[x]
            out, x = out + along, x + x_along


@operation(lambda address, descriptor: types.intp)
def _call_kernel(code: Code, address: ir.Value, descriptor: LoweredArray) -> ir.Value:
    function = ir.FunctionType(address.type, [descriptor.data.type]).as_pointer()
    return code.builder.call(code.builder.inttoptr(address, function), [descriptor.data])


class _ReplayArguments(NamedTuple):
    steps: Address
    integers: Address
    floats: Address
    memory: Address
    n_steps: int


def _replay(descriptor: Address) -> int:
    at = unpack(descriptor, _ReplayArguments)
    steps = carray(at.steps, (at.n_steps, STEP_WIDTH), np.uint64)
    integers = carray(at.integers, _UNBOUNDED, np.uint64)
    floats = carray(at.floats, _UNBOUNDED, np.float64)
    memory = carray(at.memory, _UNBOUNDED, np.float64)
    for i in range(at.n_steps):
        s = steps[i]
        if s[0] == PRODUCT:
            _product(s, floats, memory)
        elif s[0] == FUNCTION:
            _function(s, floats, memory)
        elif s[0] == SPARSE:
            _sparse(s, integers, floats, memory)
        elif s[0] == CLEAR:
            for t in range(s[1], s[2]):
                memory[t] = 0.0
        else:  # CALL: each argument is a number, plus the memory's address if its flag is 1
            words = np.empty(s[2], np.uint64)
            numbers, flags = integers[s[3] :], integers[s[4] :]
            for j in range(s[2]):
                words[j] = numbers[j] + flags[j] * memory.ctypes.data
            if not _call_kernel(s[1], words):
                return 0
    return 1


@cache
def machine() -> Compiled:
    """It takes `_ReplayArguments`."""
    return Compiled(_replay)
