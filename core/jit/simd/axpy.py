"""The axpy of kernels: adds a multiple of one row of a matrix to another.

The compiler cannot rule out that two rows overlap, and so would take their entries one by one.
"""

from typing import Any

from llvmlite import ir
from numba import types

from trailbed.core.arrays import Floats
from trailbed.core.jit.simd.vector_types import define

WIDTH = 12
"""Columns, as many as the generalized EKF has states."""
_ROW = ir.VectorType(ir.DoubleType(), WIDTH)


def add_row(target: Floats, row: int, factor: float, source: Floats, source_row: int) -> None:
    """Both matrices are contiguous, with `WIDTH` columns."""
    target[row] += factor * source[source_row]


def _emit_add_row(
    builder: Any, target: Any, row: Any, factor: Any, source: Any, source_row: Any
) -> None:
    def address(data: Any, index: Any) -> Any:
        first = builder.gep(data, [builder.mul(index, index.type(WIDTH))])
        return builder.bitcast(first, _ROW.as_pointer())

    factors = _ROW(ir.Undefined)
    for column in range(WIDTH):
        factors = builder.insert_element(factors, factor, ir.IntType(32)(column))
    added = builder.fmul(factors, builder.load(address(source, source_row), align=8))
    total = builder.fadd(builder.load(address(target, row), align=8), added)
    builder.store(total, address(target, row), align=8)


_MATRIX = types.float64[:, ::1]
define(
    add_row, types.none, [_MATRIX, types.intp, types.float64, _MATRIX, types.intp], _emit_add_row
)
