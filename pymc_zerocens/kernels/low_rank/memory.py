"""Lanes in a caller's flat array, which need not be aligned."""

from typing import Any

from numba import types
from numba.core import cgutils
from numba.extending import intrinsic

from pymc_zerocens.kernels.lanes import _FLOATS, WIDTH, _lanes


def _address(context: Any, builder: Any, signature: Any, args: Any) -> Any:
    data = context.make_array(signature.args[0])(context, builder, args[0]).data
    first = builder.gep(data, [builder.mul(args[1], cgutils.intp_t(WIDTH))])
    return builder.bitcast(first, _FLOATS.as_pointer())


@intrinsic
def load(typing_context: Any, array: Any, index: Any) -> Any:
    """The ``index``-th run of ``WIDTH`` numbers."""

    def lower(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        return builder.load(_address(context, builder, signature, args), align=8)

    return _lanes(array, types.intp), lower


@intrinsic
def store(typing_context: Any, array: Any, index: Any, value: Any) -> Any:
    """Overwrite the ``index``-th run of ``WIDTH`` numbers."""

    def lower(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        builder.store(args[2], _address(context, builder, signature, args), align=8)
        return context.get_dummy_value()

    return types.void(array, types.intp, _lanes), lower
