"""Arrays that record what is done to them.

Nearly all arithmetic is one kind of step, ``out += factor · a · b`` over strided views, whose
pullback is the same step with the roles changed. Each number is written before it is read and never
after, so running the pullbacks in reverse order gives the gradient.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any, TypeAlias

import numpy as np
import scipy.sparse
import scipy.special
from numpy.lib.array_utils import normalize_axis_tuple

from pymc_zerocens.tape import machine

# A last axis of this length is long enough for vector instructions.
_LONG = 32
# A constant matrix with a smaller share of non-zero entries is treated as sparse.
_SPARSE = 0.15

Operand: TypeAlias = "Traced | np.ndarray | float"


@dataclass(eq=False)
class Tape:
    """The steps so far, each a kind and its operands, and the buffers that they use.

    A fork has the steps at which its branches start, and that at which the last one ends.
    """

    steps: list[tuple[Any, ...]] = field(default_factory=list)
    buffers: list["Buffer"] = field(default_factory=list)
    forks: list[list[int]] = field(default_factory=list)

    def __post_init__(self) -> None:
        self.one = self.constant(1.0)

    def zeros(self, shape: Sequence[int], order: str = "") -> "Traced":
        """A new array. Unless ``order`` is "C", a long axis lies contiguous in memory."""
        axes = list(range(len(shape)))
        if axes and not order and shape[-1] < _LONG:
            axes.append(axes.pop(max(reversed(axes), key=lambda axis: shape[axis])))
        self.buffers.append(buffer := Buffer(np.empty([shape[axis] for axis in axes])))
        result = Traced(self, buffer, buffer.array.transpose(sorted(axes, key=axes.__getitem__)))
        result.offset = 0
        return result

    def constant(self, value: Operand) -> "Traced":
        if isinstance(value, Traced):
            return value
        result = self.zeros(np.shape(value))
        result.view[...], result.buffer.is_constant = value, True
        return result


@dataclass(eq=False)
class Buffer:
    """A block of the machine's memory. Only a constant's ``array`` holds numbers."""

    array: np.ndarray
    is_constant: bool = False


class Traced:
    """A view of a buffer, with the part of NumPy's interface that the model needs."""

    def __init__(self, tape: Tape, buffer: Buffer, view: np.ndarray) -> None:
        self.tape, self.buffer, self.view = tape, buffer, view
        self.shape, self.ndim, self.size = view.shape, view.ndim, view.size

    @cached_property
    def offset(self) -> int:
        """Where the view starts in its buffer."""
        return (self.view.ctypes.data - self.buffer.array.ctypes.data) // 8

    def viewed(self, view: np.ndarray) -> "Traced":
        return Traced(self.tape, self.buffer, view)

    def add(self, a: Operand, b: Operand = 1.0, factor: float = 1.0) -> "Traced":
        """``self += factor · a · b``, summed over the axes along which ``self`` broadcasts."""
        operands = []
        for x in a, b:
            if not isinstance(x, Traced) and np.ndim(x) == 0:
                factor, x = factor * float(x), self.tape.one
            operands.append(self.tape.constant(x))
        self.tape.steps.append((machine.PRODUCT, self, *operands, factor))
        return self

    def copy(self, order: str = "") -> "Traced":
        return self.tape.zeros(self.shape, order).add(self)

    def __getitem__(self, index: Any) -> "Traced":
        index = index if isinstance(index, tuple) else (index,)
        if not any(isinstance(i, np.ndarray | list) for i in index):
            return self.viewed(self.view[index if Ellipsis in index else (*index, ...)])
        at = np.arange(self.size).reshape(self.shape)[index]
        picks = scipy.sparse.eye_array(self.size, format="csr")[at.ravel()]
        return _sparse_product(picks, self.reshape(-1)).reshape(at.shape)

    def reshape(self, *shape: Any) -> "Traced":
        source = self if self.view.flags.c_contiguous else self.copy("C")
        return source.viewed(source.view.reshape(*shape))

    @property
    def mT(self) -> "Traced":
        return self.viewed(self.view.mT)

    @property
    def T(self) -> "Traced":
        return self.viewed(self.view.T)

    def diagonal(self, *, axis1: int = 0, axis2: int = 1) -> "Traced":
        return self.viewed(self.view.diagonal(axis1=axis1, axis2=axis2))

    def sum(self, axis: int | Sequence[int] | None = None, keepdims: bool = False) -> "Traced":
        axes = normalize_axis_tuple(range(self.ndim) if axis is None else axis, self.ndim)
        out = self.tape.zeros([1 if i in axes else n for i, n in enumerate(self.shape)]).add(self)
        return out if keepdims else out.viewed(out.view.squeeze(axes))

    def __add__(self, other: Operand) -> "Traced":
        return _like(self, other).add(self).add(other)

    def __sub__(self, other: Operand) -> "Traced":
        return _like(self, other).add(self).add(other, -1.0)

    def __rsub__(self, other: Operand) -> "Traced":
        return _like(self, other).add(self, -1.0).add(other)

    def __mul__(self, other: Operand) -> "Traced":
        return _like(self, other).add(self, other)

    __radd__, __rmul__ = __add__, __mul__

    def __neg__(self) -> "Traced":
        return self * -1.0

    def __truediv__(self, other: Operand) -> "Traced":
        return self * other**-1.0

    def __rtruediv__(self, other: Operand) -> "Traced":
        return self**-1 * other

    def __pow__(self, power: float) -> "Traced":
        if abs(power) == 2:
            return self * self if power > 0 else (self * self) ** -1
        if power not in (-1, -0.5, 0.5):
            raise _lacks(f"** {power}, only the powers ±2, −1 and ±0.5")
        return self.apply(machine.POWER, power)

    def __matmul__(self, other: Operand) -> "Traced":
        return _matmul(self, other)

    def __rmatmul__(self, other: Operand) -> "Traced":
        return _matmul(other, self)

    def apply(self, function: int, power: float = 0.0) -> "Traced":
        """One of the machine's functions, of each number."""
        value, slope = self.tape.zeros(self.shape), self.tape.zeros(self.shape)
        x = self if self.view.strides == value.view.strides else self.copy()  # one dense layout
        self.tape.steps.append((machine.FUNCTION, value, x, slope, function, power))
        return value

    def __array_ufunc__(
        self, ufunc: np.ufunc, method: str, *inputs: Operand, **options: object
    ) -> "Traced":
        if method != "__call__" or options:
            raise _lacks(f"{ufunc.__name__} with {', '.join(options) or method}")
        if ufunc in _FUNCTIONS:
            return self.apply(*_FUNCTIONS[ufunc])
        if ufunc not in _OPERATORS:
            raise _lacks(ufunc.__name__)
        forward, reflected = _OPERATORS[ufunc]
        return forward(self, inputs[1]) if inputs[0] is self else reflected(self, inputs[0])

    def __array_function__(
        self, function: Callable[..., object], types: object, args: Any, kwargs: Any
    ) -> object:
        """Without this, NumPy would treat the array as one opaque object."""
        if function in (np.ndim, np.shape, np.size):
            return function(self.view, *args[1:], **kwargs)
        if function is np.sum:
            return Traced.sum(*args, **kwargs)
        raise _lacks(function.__name__)


# What the model's formulas take: they serve NumPy's arrays and a tape's alike.
Array: TypeAlias = np.ndarray | Traced


def _lacks(operation: str) -> NotImplementedError:
    functions = ", ".join(function.__name__ for function in _FUNCTIONS)
    return NotImplementedError(
        f"A tape has no operation {operation}. It has arithmetic, @, indexing, sum, {functions}, "
        "and the functions of pymc_zerocens.tape.functions."
    )


_FUNCTIONS: dict[np.ufunc, tuple[int] | tuple[int, float]] = {
    np.exp: (machine.EXP,),
    np.expm1: (machine.EXPM1,),
    np.log: (machine.LOG,),
    np.sqrt: (machine.POWER, 0.5),
    scipy.special.expit: (machine.EXPIT,),
}
_OPERATORS: dict[np.ufunc, tuple[Callable[..., Traced], Callable[..., Traced]]] = {
    np.add: (Traced.__add__, Traced.__add__),
    np.subtract: (Traced.__sub__, Traced.__rsub__),
    np.multiply: (Traced.__mul__, Traced.__mul__),
    np.divide: (Traced.__truediv__, Traced.__rtruediv__),
    np.matmul: (Traced.__matmul__, Traced.__rmatmul__),
}


def _like(a: Traced, b: Operand) -> Traced:
    return a.tape.zeros(np.broadcast_shapes(a.shape, getattr(b, "shape", ())))


def _matmul(a: Any, b: Any) -> Traced:
    tape = (a if isinstance(a, Traced) else b).tape
    if not isinstance(a, Traced) and a.ndim == 2 and b.ndim <= 2:
        if (a != 0).sum() < _SPARSE * a.shape[0] * a.shape[1]:
            return _sparse_product(a, b)
        a = a.toarray() if scipy.sparse.issparse(a) else a
    a, b = tape.constant(a), tape.constant(b)
    if b.ndim == 1:
        return _matmul(a, b[:, None])[..., 0]
    if a.ndim == 1:
        return _matmul(a[None], b)[..., 0, :]
    out = tape.zeros((*np.broadcast_shapes(a.shape[:-2], b.shape[:-2]), a.shape[-2], b.shape[-1]))
    out[..., None, :].add(a[..., None], b[..., None, :, :])
    return out


def _sparse_product(matrix: np.ndarray | scipy.sparse.sparray, x: Traced) -> Traced:
    out = x.tape.zeros((matrix.shape[0], *x.shape[1:]))
    columns = [a if a.ndim == 2 else a[:, None] for a in (out, x)]
    x.tape.steps.append((machine.SPARSE, *columns, scipy.sparse.coo_array(matrix)))
    return out
