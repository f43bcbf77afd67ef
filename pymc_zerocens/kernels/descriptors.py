"""How a kernel gets its arguments: as the address of one *descriptor*, a row of machine words.

A named tuple says what the words are. Its fields are integers, or addresses of C-ordered arrays.
"""

from typing import Annotated, Any, TypeAlias, get_type_hints

import numpy as np
from llvmlite import ir
from numba import types
from numba.core import cgutils

from pymc_zerocens.kernels.operations import Code, operation

Address: TypeAlias = Annotated[Any, "address"]
"""An array while a call is laid out, on a tape or not, and where that starts within the kernel."""

# What stands for an array that a call does not read. Its address is found once, since NumPy takes
# microseconds for each.
UNUSED = np.empty(1)
_NOWHERE = UNUSED.ctypes.data


def describe(*arguments: np.ndarray | int) -> np.ndarray:
    """The descriptor of these arguments, which the caller must keep alive."""
    words = [
        _NOWHERE if x is UNUSED else x.ctypes.data if isinstance(x, np.ndarray) else x
        for x in arguments
    ]
    return np.array(words, np.intp)


def _tuple_type(descriptor: types.Type, kind: types.NamedTupleClass) -> types.Type:
    hints = get_type_hints(kind.instance_class).values()
    fields = [types.intp if hint is int else types.voidptr for hint in hints]
    return types.BaseTuple.from_types(fields, kind.instance_class)


@operation(_tuple_type)
def unpack(code: Code, descriptor: ir.Value, kind: ir.Value) -> ir.Value:
    """The descriptor as a named tuple of this class."""
    builder, result = code.builder, code.signature.return_type
    words, fields = builder.bitcast(descriptor, cgutils.intp_t.as_pointer()), []
    for k, field in enumerate(result):
        word = builder.load(builder.gep(words, [cgutils.intp_t(k)]))
        fields.append(word if field == types.intp else builder.inttoptr(word, cgutils.voidptr_t))
    return code.context.make_tuple(builder, result, fields)
