"""Operations on four lanes at a time: moving whole rows into lanes and back, and summing them."""

from collections.abc import Callable

import numpy as np
from llvmlite import ir
from numba import types
from numba.core import cgutils

from pymc_zerocens.kernels.build import leaf
from pymc_zerocens.kernels.lane_arrays import cells, gather, scatter
from pymc_zerocens.kernels.lanes import WIDTH, LaneArray, Lanes, splat
from pymc_zerocens.kernels.operations import Code, LoweredArray, operation

FOLDED = 4
_FOUR = ir.VectorType(ir.DoubleType(), 4).as_pointer()


def _transposed(builder: ir.IRBuilder, rows: list[ir.Value]) -> list[ir.Value]:
    def mix(a: ir.Value, b: ir.Value, *places: int) -> ir.Value:
        return builder.shuffle_vector(a, b, ir.VectorType(cgutils.int32_t, 4)(list(places)))

    pairs = [[mix(*rows[i : i + 2], j, j + 4, j + 2, j + 6) for i in (0, 2)] for j in (0, 1)]
    return [mix(*pairs[j], i, i + 1, i + 4, i + 5) for i in (0, 2) for j in (0, 1)]


def _mover(into_lanes: bool) -> Callable:
    @operation(lambda table, rows, column, lanes: types.void(table, rows, types.intp, lanes))
    def move(
        code: Code, table: LoweredArray, rows: LoweredArray, column: ir.Value, lanes: LoweredArray
    ) -> None:
        builder = code.builder
        by_row = [builder.bitcast(cell, _FOUR) for cell in cells(builder, table, rows, column)]
        first = builder.bitcast(builder.gep(lanes.data, [column]), _FOUR)
        for at in reversed(range(0, WIDTH, 4)):  # so that a repeated row's first lane counts
            places = [cgutils.intp_t((j * WIDTH + at) // 4) for j in range(4)]
            sides = by_row[at : at + 4], [builder.gep(first, [place]) for place in places]
            source, target = sides if into_lanes else sides[::-1]
            values = _transposed(builder, [builder.load(cell, align=8) for cell in source])
            for value, cell in zip(values[::-1], target[::-1]):
                builder.store(value, cell, align=8)

    return move


_read_four, _write_four = _mover(True), _mover(False)


@leaf
def read_rows(table: np.ndarray, rows: np.ndarray, out: LaneArray) -> None:
    """``out[j] = table[rows, j]``, for a table that has one row or one for each."""
    width = table.shape[1]
    if len(table) == 1:
        for j in range(width):
            out[j] = splat(table[0, j])
    elif width < 4:
        for j in range(width):
            out[j] = gather(table, rows, j)
    else:
        for j in range((width + 3) // 4):
            _read_four(table, rows, min(4 * j, width - 4), out)


@leaf
def write_rows(table: np.ndarray, rows: np.ndarray, values: LaneArray) -> None:
    """``table[rows, j] = values[j]``. Where a row is repeated, its first lane counts."""
    width = table.shape[1]
    if width < 4:
        for j in range(width):
            scatter(table, rows, j, values[j])
    else:
        for j in range((width + 3) // 4):
            _write_four(table, rows, min(4 * j, width - 4), values)


@operation(lambda sums, place, a, b: types.void(sums, types.intp, a, b))
def _add_folded(code: Code, sums: LoweredArray, place: ir.Value, a: ir.Value, b: ir.Value) -> None:
    builder = code.builder
    cell = builder.gep(builder.bitcast(sums.data, _FOUR), [place])
    value = builder.load(cell, align=8)
    for at in range(0, WIDTH, 4):
        lanes = ir.VectorType(cgutils.int32_t, 4)(list(range(at, at + 4)))
        factors = (builder.shuffle_vector(x, x, lanes) for x in (a, b))
        value = builder.fadd(value, builder.fmul(*factors, flags=["contract"]), flags=["contract"])
    builder.store(value, cell, align=8)


@leaf
def add_outer(weight: Lanes, x: LaneArray, sums: np.ndarray) -> None:
    """Add the lower triangle of ``weight · x xᵀ`` to ``sums`` (n, n, FOLDED).

    Folding the lanes into four keeps the sums small, and saves three stores in four.
    """
    for i in range(len(sums)):
        factor = weight * x[i]
        for j in range(i + 1):
            _add_folded(sums, i * len(sums) + j, factor, x[j])
