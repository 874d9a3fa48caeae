"""SIMD gather and compress-store instructions for `lanes.py`.

AVX-512 has both, but AMD's processors run them slowly, which costs a fifth of a frame. So do
LLVM's fallbacks, which compute every address in vector registers and branch on each lane of a
mask. Whichever is used, the values are the same.
"""

from typing import Any

from llvmlite import binding, ir
from numba.core import cgutils

_IS_AMD = binding.get_host_cpu_name().startswith("znver")
_HAS_FAST_INSTRUCTIONS = binding.get_host_cpu_features().get("avx512f", False) and not _IS_AMD
_INT32, _INT64 = ir.IntType(32), ir.IntType(64)


def call(builder: Any, name: str, result: Any, *values: Any) -> Any:
    kind = ir.FunctionType(result, [value.type for value in values])
    return builder.call(cgutils.get_or_insert_function(builder.module, kind, name), values)


def bits_of(builder: Any, mask: Any) -> Any:
    return builder.bitcast(mask, ir.IntType(mask.type.count))


def emit_gather(builder: Any, vector: Any, data: Any, indices: Any) -> Any:
    if _HAS_FAST_INSTRUCTIONS:
        addresses = builder.gep(data, [indices], source_etype=vector.element)
        addresses.type = ir.VectorType(data.type, vector.count)  # llvmlite expects one address
        everywhere = ir.VectorType(ir.IntType(1), vector.count)([1] * vector.count)
        name = (
            f"llvm.masked.gather.v{vector.count}{vector.element.intrinsic_name}.v{vector.count}p0"
        )
        return call(builder, name, vector, addresses, _INT32(4), everywhere, vector(None))
    gathered = vector(ir.Undefined)
    for lane, index in enumerate(_unpacked(builder, indices)):
        value = builder.load(builder.gep(data, [index]))
        gathered = builder.insert_element(gathered, value, _INT32(lane))
    return gathered


def emit_gather_pairs(builder: Any, vector: Any, data: Any, indices: Any) -> list[Any]:
    """Gather the values at the indices and those after them, with one load for both."""
    if _HAS_FAST_INSTRUCTIONS:
        starts = data, builder.gep(data, [_INT32(1)])
        return [emit_gather(builder, vector, start, indices) for start in starts]
    pairs = ir.VectorType(_INT64, vector.count)(ir.Undefined)
    for lane, index in enumerate(_unpacked(builder, indices)):
        address = builder.bitcast(builder.gep(data, [index]), _INT64.as_pointer())
        pairs = builder.insert_element(pairs, builder.load(address, align=4), _INT32(lane))
    both = builder.bitcast(pairs, ir.VectorType(vector.element, 2 * vector.count))
    places = (list(range(first, 2 * vector.count, 2)) for first in (0, 1))
    return [builder.shuffle_vector(both, both, indices.type(each)) for each in places]


def emit_append(builder: Any, data: Any, count: Any, values: Any, mask: Any) -> Any:
    chosen = builder.zext(bits_of(builder, mask), count.type)
    if _HAS_FAST_INSTRUCTIONS:
        name = f"llvm.masked.compressstore.v{mask.type.count}i32"
        call(builder, name, ir.VoidType(), values, builder.gep(data, [count]), mask)
        return builder.add(count, builder.ctpop(chosen))
    for lane in range(mask.type.count):
        builder.store(builder.extract_element(values, _INT32(lane)), builder.gep(data, [count]))
        count = builder.add(count, builder.and_(chosen, count.type(1)))
        chosen = builder.lshr(chosen, count.type(1))
    return count


def _unpacked(builder: Any, indices: Any) -> list[Any]:
    """Indices leave the vector two at a time, and are parted by the otherwise idle scalar units."""
    pairs, unpacked = builder.bitcast(indices, ir.VectorType(_INT64, indices.type.count // 2)), []
    for lane in range(pairs.type.count):
        pair = builder.extract_element(pairs, _INT32(lane))
        # An empty instruction, so that the optimizer cannot undo this.
        pair = builder.asm(ir.FunctionType(_INT64, [_INT64]), "", "=r,0", [pair], side_effect=False)
        pair.attributes.add("readnone")
        pair.attributes.add("nounwind")
        low = builder.sext(builder.trunc(pair, _INT32), _INT64)
        unpacked += [low, builder.ashr(pair, _INT64(32))]
    return unpacked
