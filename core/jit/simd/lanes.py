"""SIMD arithmetic on 16 lanes, for kernels.

Compilers do not vectorize loops that look up textures, so this module gives numba a vector type.
LLVM turns it into the vector instructions of whatever processor it runs on. Lanes hold float32,
int32, int16 or booleans. They take the usual operators, and a plain number stands for 16 equal
ones.

The Python body of each function says what it means. Kernels get the instructions that follow it.
"""

from typing import Any, TypeAlias

import numpy as np
from llvmlite import ir
from numba import types
from numba.core import cgutils
from numpy.typing import NDArray

from trailbed.core.jit.kernel import kernel
from trailbed.core.jit.simd.gather_scatter import (
    bits_of,
    call,
    emit_append,
    emit_gather,
    emit_gather_pairs,
)
from trailbed.core.jit.simd.vector_types import FLOATS, INTS, MASK, SHORTS, WIDTH, define

LANES = WIDTH
Lanes: TypeAlias = Any


def lane_numbers() -> Lanes:
    return np.arange(LANES, dtype=np.int32)


def floats(values: Lanes) -> Lanes:
    """Convert integer lanes, or broadcast one number."""
    return np.full(LANES, values, np.float32)


def ints(values: Lanes) -> Lanes:
    """Convert to int32, rounding toward zero."""
    return np.full(LANES, values).astype(np.int32)


def shorts(value: int) -> Lanes:
    return np.full(LANES, value, np.int16)


def floor(values: Lanes) -> Lanes:
    return np.floor(values)


def sqrt(values: Lanes) -> Lanes:
    return np.sqrt(values)


def absolute(values: Lanes) -> Lanes:
    return np.abs(values)


def minimum(values: Lanes, limits: Lanes) -> Lanes:
    """A NaN gives the limit."""
    return np.where(values < limits, values, limits)


def maximum(values: Lanes, limits: Lanes) -> Lanes:
    """A NaN gives the limit."""
    return np.where(values > limits, values, limits)


def power_of_two_below(values: Lanes) -> Lanes:
    """Round each positive value down to a power of two."""
    return 2.0 ** np.floor(np.log2(values))


def where(mask: Lanes, chosen: Lanes, otherwise: Lanes) -> Lanes:
    return np.where(mask, chosen, otherwise)


def any_of(mask: Lanes) -> bool:
    return bool(mask.any())


def least_of(values: Lanes) -> float:
    """Reduce to the minimum. No lane may be NaN."""
    return float(values.min())


def first_of(values: Lanes, mask: Lanes) -> int:
    """Select the first integer lane in which `mask` holds. There must be one."""
    return int(values[mask][0])


def load(array: NDArray[Any], start: int) -> Lanes:
    return array[start : start + LANES].copy()


def store(array: NDArray[Any], start: int, values: Lanes) -> None:
    array[start : start + LANES] = values


def gather(array: NDArray[Any], indices: Lanes, offset: int = 0) -> Lanes:
    """Gathers that differ only in `offset` share their work."""
    return array[indices + offset]


def gather_pairs(array: NDArray[Any], indices: Lanes, offset: int) -> tuple[Lanes, Lanes]:
    """Gather floats and their right-hand neighbours, at nearly the cost of one gather."""
    return gather(array, indices, offset), gather(array, indices, offset + 1)


def append(array: NDArray[Any], count: int, values: Lanes, mask: Lanes) -> int:
    """Write the values where `mask` holds after the first `count`, and give the new count.

    The place after the last may be overwritten too.
    """
    array[count : count + mask.sum()] = values[mask]
    return count + int(mask.sum())


def _emit_any(builder: Any, mask: Any) -> Any:
    return builder.icmp_unsigned("!=", bits_of(builder, mask), ir.IntType(LANES)(0))


def _emit_least(builder: Any, values: Any) -> Any:
    least = call(builder, f"llvm.vector.reduce.fmin.v{LANES}f32", values.type.element, values)
    least.fastmath.add("nnan")
    return least


def _emit_least_short(builder: Any, values: Any) -> Any:
    return call(builder, f"llvm.vector.reduce.smin.v{LANES}i16", values.type.element, values)


def _emit_first(builder: Any, values: Any, mask: Any) -> Any:
    return builder.extract_element(values, builder.cttz(bits_of(builder, mask), cgutils.true_bit))


def _emit_magnitude(builder: Any, values: Any) -> Any:
    return call(builder, f"llvm.abs.v{LANES}i16", values.type, values, cgutils.false_bit)


def _emit_power_of_two(builder: Any, values: Any) -> Any:
    exponents = INTS.vector([0x7F800000] * LANES)
    bits = builder.and_(builder.bitcast(values, INTS.vector), exponents)
    return builder.bitcast(bits, FLOATS.vector)


def _emit_pairs(builder: Any, data: Any, indices: Any, offset: Any) -> Any:
    pairs = emit_gather_pairs(builder, FLOATS.vector, builder.gep(data, [offset]), indices)
    return cgutils.pack_array(builder, pairs)


def _define_access(kind: Any) -> None:
    array = kind.element[::1]

    def address(builder: Any, data: Any, start: Any) -> Any:
        return builder.bitcast(builder.gep(data, [start]), kind.vector.as_pointer())

    def emit_load(builder: Any, data: Any, start: Any) -> Any:
        return builder.load(address(builder, data, start), align=kind.element.bitwidth // 8)

    def emit_store(builder: Any, data: Any, start: Any, values: Any) -> None:
        builder.store(values, address(builder, data, start), align=kind.element.bitwidth // 8)

    def emit_gather_past(builder: Any, data: Any, indices: Any, offset: Any = None) -> Any:
        start = data if offset is None else builder.gep(data, [offset])
        return emit_gather(builder, kind.vector, start, indices)

    define(load, kind, [array, types.intp], emit_load)
    define(store, types.none, [array, types.intp, kind], emit_store)
    define(gather, kind, [array, INTS], emit_gather_past)
    define(gather, kind, [array, INTS, types.intp], emit_gather_past)
    define(where, kind, [MASK, kind, kind], lambda b, *values: b.select(*values))


_define_access(FLOATS)
_define_access(INTS)
_define_access(SHORTS)
define(gather_pairs, types.UniTuple(FLOATS, 2), [types.float32[::1], INTS, types.intp], _emit_pairs)
define(lane_numbers, INTS, [], lambda _: INTS.vector(list(range(LANES))))
define(floats, FLOATS, [FLOATS], lambda _, values: values)
define(floats, FLOATS, [INTS], lambda b, values: b.sitofp(values, FLOATS.vector))
define(ints, INTS, [INTS], lambda _, values: values)
define(ints, INTS, [FLOATS], lambda b, values: b.fptosi(values, INTS.vector))
define(floor, FLOATS, [FLOATS], lambda b, x: call(b, f"llvm.floor.v{LANES}f32", x.type, x))
define(sqrt, FLOATS, [FLOATS], lambda b, x: call(b, f"llvm.sqrt.v{LANES}f32", x.type, x))
define(power_of_two_below, FLOATS, [FLOATS], _emit_power_of_two)
define(any_of, types.boolean, [MASK], _emit_any)
define(least_of, types.float32, [FLOATS], _emit_least)
define(first_of, types.int32, [INTS, MASK], _emit_first)
define(append, types.intp, [types.int32[::1], types.intp, INTS, MASK], emit_append)
define(minimum, FLOATS, [FLOATS] * 2, lambda b, x, y: b.select(b.fcmp_ordered("<", x, y), x, y))
define(maximum, FLOATS, [FLOATS] * 2, lambda b, x, y: b.select(b.fcmp_ordered(">", x, y), x, y))
define(maximum, INTS, [INTS] * 2, lambda b, x, y: b.select(b.icmp_signed(">", x, y), x, y))
define(absolute, FLOATS, [FLOATS], lambda b, x: call(b, f"llvm.fabs.v{LANES}f32", x.type, x))
define(shorts, SHORTS, [SHORTS], lambda _, values: values)
define(minimum, SHORTS, [SHORTS] * 2, lambda b, x, y: b.select(b.icmp_signed("<", x, y), x, y))
define(least_of, types.int16, [SHORTS], _emit_least_short)
define(absolute, SHORTS, [SHORTS], _emit_magnitude)


@kernel(inline=True)
def saturate(values: Lanes) -> Lanes:
    """Clip to between 0 and 1."""
    return minimum(maximum(values, 0.0), 1.0)


@kernel(inline=True)
def mix(start: Lanes, end: Lanes, share: Lanes) -> Lanes:
    return start + share * (end - start)


@kernel(inline=True)
def decay(exponents: Lanes) -> Lanes:
    """Approximate exp(-x) for x >= 0 to within 0.0001, as the 16th power of a series."""
    x = minimum(exponents, 40.0) / 16.0
    root = 1.0 / (1.0 + x * (1.0 + x * (0.5 + x / 6.0)))
    for _ in range(4):
        root *= root
    return root
