"""Functions for compiled code that are written as LLVM instructions."""

from collections.abc import Callable
from typing import Any, NamedTuple

from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.core.base import BaseContext
from numba.core.typing import Signature
from numba.extending import lower_builtin, type_callable

Emitter = Callable[..., ir.Value | None]
"""It takes a `Code` and the arguments' values, and emits the instructions for the result."""


class LoweredArray(NamedTuple):
    """An argument that is a C-ordered array: its first cell's address, its shape and its type."""

    data: ir.Value
    shape: ir.Value
    dtype: types.Type


class Code(NamedTuple):
    """The call that is being compiled."""

    context: BaseContext
    builder: ir.IRBuilder
    signature: Signature

    def argument(self, value: ir.Value, numba_type: types.Type) -> ir.Value | LoweredArray:
        if not isinstance(numba_type, types.Array):
            return value
        place = self.context.data_model_manager[numba_type].get_field_position
        data, shape = (self.builder.extract_value(value, place(x)) for x in ("data", "shape"))
        return LoweredArray(data, shape, numba_type.dtype)

    def strides(self, shape: ir.Value, item_size: int) -> list[ir.Value]:
        """The bytes of a C-ordered array, and then those of a step along each axis."""
        strides = [cgutils.intp_t(item_size)]
        for size in reversed(cgutils.unpack_tuple(self.builder, shape)):
            strides.insert(0, self.builder.mul(strides[0], size))
        return strides

    def array(
        self, kind: types.Array, start: ir.Value, shape: ir.Value, strides: list[ir.Value],
        owner: ir.Value | None = None,
    ) -> ir.Value:  # fmt: skip
        """The array at this address, which counts references only if it has an ``owner``."""
        array = self.context.make_array(kind)(self.context, self.builder)
        data = self.builder.bitcast(start, array.data.type)
        self.context.populate_array(
            array, data=data, shape=shape, strides=strides[1:], itemsize=strides[-1], meminfo=owner
        )
        return array._getvalue()


def lowering(emit: Emitter) -> Callable[..., ir.Value]:
    """An emitter in the form that numba calls."""

    def lower(
        context: BaseContext, builder: ir.IRBuilder, signature: Signature, values: list[ir.Value]
    ) -> ir.Value:
        code = Code(context, builder, signature)
        result = emit(code, *map(code.argument, values, signature.args))
        return context.get_dummy_value() if result is None else result

    return lower


def operation(typer: Callable[..., Any]) -> Callable[[Emitter], Callable[..., Any]]:
    """Let compiled code call an emitter, with the arguments that follow its `Code`.

    From their types, ``typer`` gives that of the result, or a signature to which they are cast.
    """

    def register(emit: Emitter) -> Emitter:
        type_callable(emit)(lambda context: typer)
        lower_builtin(emit, types.VarArg(types.Any))(lowering(emit))
        return emit

    return register
