"""Arrays of `Lanes`, and moving numbers between lanes and ordinary arrays."""

import operator

import numpy as np
from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.extending import lower_builtin

from pymc_zerocens.kernels.build import leaf
from pymc_zerocens.kernels.lanes import _FLOATS, WIDTH, Lanes, _lanes
from pymc_zerocens.kernels.operations import Code, LoweredArray, lowering, operation

LANES = np.arange(WIDTH)
_LANE_NUMBERS = LANES.astype(float)[:, None].copy()


def _element(code: Code, array: LoweredArray, index: ir.Value) -> ir.Value:
    """An element's address. Indices are never negative, so this is far less code than numba's."""
    builder, (array_type, index_type, *_) = code.builder, code.signature.args
    if array_type.ndim == 1:
        place = code.context.cast(builder, index, index_type, types.intp)
    else:
        row, column = cgutils.unpack_tuple(builder, index)
        place = builder.add(builder.mul(row, builder.extract_value(array.shape, 1)), column)
    return builder.gep(array.data, [place], inbounds=True)


@lowering
def _get(code: Code, array: LoweredArray, index: ir.Value) -> ir.Value:
    return code.builder.load(_element(code, array, index))


@lowering
def _set(code: Code, array: LoweredArray, index: ir.Value, value: ir.Value) -> None:
    code.builder.store(value, _element(code, array, index))


for _ndim, _index_type in (1, types.Integer), (2, types.UniTuple(types.intp, 2)):
    lower_builtin(operator.getitem, types.Array(_lanes, _ndim, "C"), _index_type)(_get)
    lower_builtin(operator.setitem, types.Array(_lanes, _ndim, "C"), _index_type, _lanes)(_set)


@operation(
    lambda shape: types.Array(_lanes, len(shape), "C")(types.UniTuple(types.intp, len(shape)))
)
def zeros(code: Code, shape: ir.Value) -> ir.Value:
    """An array of ``Lanes`` with the given tuple as its shape."""
    strides = code.strides(shape, 8 * WIDTH)
    memory = code.context.nrt.meminfo_alloc_aligned(code.builder, strides[0], 8 * WIDTH)
    data = code.context.nrt.meminfo_data(code.builder, memory)
    cgutils.memset(code.builder, data, strides[0], 0)
    return code.array(code.signature.return_type, data, shape, strides, memory)


def _run(builder: ir.IRBuilder, array: LoweredArray, index: ir.Value) -> ir.Value:
    return builder.gep(builder.bitcast(array.data, _FLOATS.as_pointer()), [index])


@operation(lambda array, index: _lanes(array, types.intp))
def load(code: Code, array: LoweredArray, index: ir.Value) -> ir.Value:
    """The ``index``-th run of ``WIDTH`` numbers in a flat array, which need not be aligned."""
    return code.builder.load(_run(code.builder, array, index), align=8)


@operation(lambda array, index, value: types.void(array, types.intp, _lanes))
def store(code: Code, array: LoweredArray, index: ir.Value, value: ir.Value) -> None:
    """Overwrite the ``index``-th run of ``WIDTH`` numbers."""
    code.builder.store(value, _run(code.builder, array, index), align=8)


def cells(
    builder: ir.IRBuilder, table: LoweredArray, rows: LoweredArray, columns: LoweredArray | ir.Value
) -> list[ir.Value]:
    """The address of ``table[rows[lane], columns[lane]]`` for each lane.

    ``columns`` may be one number. A vector of `Lanes` counts as a table with a column for each.
    """

    def indices(x: LoweredArray | ir.Value) -> list[ir.Value]:
        if not isinstance(x, LoweredArray):
            return [x] * WIDTH
        return [builder.load(builder.gep(x.data, [cgutils.intp_t(i)])) for i in range(WIDTH)]

    data = builder.bitcast(table.data, ir.DoubleType().as_pointer())
    width = (
        cgutils.intp_t(WIDTH) if table.dtype == _lanes else builder.extract_value(table.shape, 1)
    )
    return [
        builder.gep(builder.gep(data, [builder.mul(row, width)]), [column])
        for row, column in zip(indices(rows), indices(columns))
    ]


def _index(columns: types.Type) -> types.Type:
    return columns if isinstance(columns, types.Array) else types.intp


@operation(lambda table, rows, columns: _lanes(table, rows, _index(columns)))
def gather(
    code: Code, table: LoweredArray, rows: LoweredArray, columns: LoweredArray | ir.Value
) -> ir.Value:
    """``table[rows, columns]`` for ``WIDTH`` rows of a C-ordered matrix."""
    builder, result = code.builder, _FLOATS(ir.Undefined)
    for lane, cell in enumerate(cells(builder, table, rows, columns)):
        result = builder.insert_element(result, builder.load(cell), cgutils.int32_t(lane))
    return result


@operation(lambda table, rows, columns, x: types.void(table, rows, _index(columns), _lanes))
def scatter(
    code: Code,
    table: LoweredArray,
    rows: LoweredArray,
    columns: LoweredArray | ir.Value,
    x: ir.Value,
) -> None:
    """``table[rows, columns] = x``. Where a cell is repeated, its first lane counts."""
    for lane, cell in reversed(list(enumerate(cells(code.builder, table, rows, columns)))):
        code.builder.store(code.builder.extract_element(x, cgutils.int32_t(lane)), cell)


@operation(lambda table, rows, column, x: types.void(table, rows, types.intp, _lanes))
def scatter_add(
    code: Code, table: LoweredArray, rows: LoweredArray, column: ir.Value, x: ir.Value
) -> None:
    """``table[rows, column] += x``. Where a cell is repeated, all its lanes count."""
    builder = code.builder
    for lane, cell in enumerate(cells(builder, table, rows, column)):
        term = builder.extract_element(x, cgutils.int32_t(lane))
        builder.store(builder.fadd(builder.load(cell), term), cell)


@leaf
def lane_numbers() -> Lanes:
    return gather(_LANE_NUMBERS, LANES, 0)


@leaf
def first_lanes(count: int) -> Lanes:
    """A mask of the first ``count`` lanes."""
    return lane_numbers() < count
