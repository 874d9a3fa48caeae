"""Ray casting: the voxels that one scan hits, and those that it passes through.

The traversal is that of Amanatides and Woo, "A fast voxel traversal algorithm for ray tracing",
1987. It runs on batches of rays, since one alone branches unpredictably. End points and directions
are single precision, as OctoMap's are, so that a ray through a voxel's edge falls on the same side.
"""

import math
from typing import NamedTuple, TypeAlias

import numpy as np
from numpy.typing import NDArray

from trailbed.core.arrays import Floats, Ints, Points
from trailbed.core.errors import InputError
from trailbed.core.jit.kernel import kernel
from trailbed.core.jit.reference_counts import without_reference_counts
from trailbed.system.mapping.keys import (
    BLOCK_BITS,
    BLOCK_VOXELS,
    X_BITS,
    Y_BITS,
    Z_BITS,
    centre_at,
    code_of_keys,
    hashed,
    key_at,
    keys_at,
)

_Point: TypeAlias = tuple[np.float32, np.float32, np.float32]

MISS = 1
HIT = 255  # A mark between the two is a hit of less weight.
_VACANT = -1
_MAX_PROBES = 32
_FIRST_TABLE_SIZE = 1 << 12  # blocks
_LAST_TABLE_SIZE = 1 << 20  # blocks
_MIN_FALL = 2.0  # voxels. A ray that falls less is level, and would lose most of its length.
_UNCLEARED_SIGMAS = 2.0  # Of range, before a ray's end.
_STEP_MARGIN = 5  # A ray cannot end so many steps before its L1 length in voxels, even by rounding.

_BATCH = 64
# Where each quantity starts in two flat arrays. Fixed offsets let the compiler vectorize.
_NEXT_X, _NEXT_Y, _NEXT_Z, _STRIDE_X, _STRIDE_Y, _STRIDE_Z, _LENGTH = range(0, 7 * _BATCH, _BATCH)
_CODE, _LAST, _STEP, _MIN_STEPS = range(0, 4 * _BATCH, _BATCH)


class InverseSensorModel(NamedTuple):
    """Says how a ray updates voxels. `OccupancyMap.insert` describes the last three fields."""

    resolution: float
    max_range: float
    spare_ground: bool
    range_noise: float


class ScanUpdate(NamedTuple):
    """Holds one scan's hits and misses, in a hash table of blocks that kernels can fill."""

    blocks: Ints  # (N,) voxel codes without their last `BLOCK_BITS`
    marks: NDArray[np.uint8]  # (N * BLOCK_VOXELS,), 0 where the scan did not reach


class _RayBatch(NamedTuple):
    ends: Floats  # (3, _BATCH), float32. None lies in the voxel where the rays start.
    distances: Floats
    codes: Ints


def cast_rays(viewpoint: Floats, ends: Points, model: InverseSensorModel) -> ScanUpdate:
    """Cast a scan whose viewpoint and end points are float32, and inside the range of keys."""
    size, start = _FIRST_TABLE_SIZE, (viewpoint[0], viewpoint[1], viewpoint[2])
    distances, codes = np.zeros(_LENGTH + _BATCH), np.zeros(_MIN_STEPS + _BATCH, np.int64)
    batch = _RayBatch(np.zeros((3, _BATCH), np.float32), distances, codes)
    while size <= _LAST_TABLE_SIZE:
        table = ScanUpdate(np.full(size, _VACANT), np.zeros(size * BLOCK_VOXELS, np.uint8))
        # Hits go in last, to override misses. Both fail if the table is too small.
        if _mark_misses(table, start, ends, model, batch) and _mark_hits(table, start, ends, model):
            used = table.blocks != _VACANT
            return ScanUpdate(table.blocks[used], table.marks.reshape(size, -1)[used].ravel())
        size *= 4
    raise InputError("a scan spans too many voxels. Use a coarser resolution or a shorter range.")


@without_reference_counts
@kernel
def _mark_hits(table: ScanUpdate, start: _Point, ends: Points, model: InverseSensorModel) -> bool:
    for i in range(len(ends)):
        end, mark = (ends[i, 0], ends[i, 1], ends[i, 2]), HIT
        length = _distance(start, end)
        if length > model.max_range:
            continue
        if model.range_noise > 0.0:
            sigma = model.range_noise * length * length
            chance_inside = math.erf(model.resolution / (math.sqrt(8.0) * sigma))
            mark = MISS + math.ceil(chance_inside * (HIT - MISS))
        if not _raise_mark(table, _code_of(end, model.resolution), mark):
            return False
    return True


@without_reference_counts
@kernel
def _mark_misses(
    table: ScanUpdate, start: _Point, ends: Points, model: InverseSensorModel, batch: _RayBatch
) -> bool:
    count, first_keys = 0, keys_at(start, model.resolution)
    for i in range(len(ends)):
        end = _end_of_free_space(start, (ends[i, 0], ends[i, 1], ends[i, 2]), model)
        batch.ends[0, count], batch.ends[1, count], batch.ends[2, count] = end
        count += keys_at(end, model.resolution) != first_keys
        if count == _BATCH:
            if not _traverse(table, start, batch, count, model.resolution):
                return False
            count = 0
    return count == 0 or _traverse(table, start, batch, count, model.resolution)


@kernel(inline=True)
def _end_of_free_space(start: _Point, end: _Point, model: InverseSensorModel) -> _Point:
    length = free = _distance(start, end)
    fall = np.float64(start[2] - end[2])
    if model.spare_ground and fall > _MIN_FALL * model.resolution:
        # In the last voxel's height of its fall, a ray may graze ground that lies lower in the
        # same voxels, so it does not show that they are free.
        free *= 1.0 - model.resolution / fall
    nearest = length / (1.0 + _UNCLEARED_SIGMAS * model.range_noise * length)
    free = min(free, nearest, model.max_range)
    if free == length:
        return end
    whole, part = np.float32(length), np.float32(free)
    return (
        start[0] + (end[0] - start[0]) / whole * part,
        start[1] + (end[1] - start[1]) / whole * part,
        start[2] + (end[2] - start[2]) / whole * part,
    )


@without_reference_counts
@kernel
def _traverse(table: ScanUpdate, start: _Point, batch: _RayBatch, count: int, voxel: float) -> bool:
    """Mark the voxels along the first `count` rays as missed."""
    ends, distances, codes = batch
    _initialize_rays(start, ends, count, voxel, distances, codes)
    unchecked_steps = codes[_MIN_STEPS]
    for ray in range(count):
        unchecked_steps = min(unchecked_steps, codes[_MIN_STEPS + ray])
    for _ in range(unchecked_steps):
        if not _mark_current(table, codes, count):
            return False
        for ray in range(count):
            codes[_CODE + ray] = _step(distances, codes, ray)
    # A ray that has ended marks its last voxel again until all have.
    while _mark_current(table, codes, count):
        if not _step_or_end(distances, codes, count):
            return True
    return False


@kernel(inline=True)
def _initialize_rays(
    start: _Point, ends: Floats, count: int, resolution: float, distances: Floats, codes: Ints
) -> None:
    first = _code_of(start, resolution)
    for ray in range(count):
        x, y, z = ends[0, ray] - start[0], ends[1, ray] - start[1], ends[2, ray] - start[2]
        distances[_LENGTH + ray] = math.sqrt(x * x + y * y + z * z)
    for axis in range(3):
        of_axis, lengths = distances[axis * _BATCH :], distances[_LENGTH:]
        _initialize_axis(start[axis], ends[axis], count, resolution, of_axis, lengths)
    for ray in range(count):
        x, y, z = ends[0, ray] - start[0], ends[1, ray] - start[1], ends[2, ray] - start[2]
        codes[_CODE + ray] = first
        codes[_LAST + ray] = _code_of((ends[0, ray], ends[1, ray], ends[2, ray]), resolution)
        # A Morton increment: each axis's lowest bit for +1, and all of its bits for -1.
        codes[_STEP + ray] = X_BITS * (x < 0) | Y_BITS * (y < 0) | Z_BITS * (z < 0) | 0b111
        extent = (abs(x) + abs(y) + abs(z)) * (1.0 / resolution)
        codes[_MIN_STEPS + ray] = np.int32(extent) - _STEP_MARGIN


@kernel(inline=True)
def _initialize_axis(
    start: np.float32, ends: Floats, count: int, resolution: float, axis: Floats, lengths: Floats
) -> None:
    """Set the paper's tMax and tDelta: the distance to the first voxel face, and between faces."""
    centre, half = centre_at(key_at(start, resolution), resolution), np.float32(0.5 * resolution)
    to_lower, to_upper = centre - half - start, centre + half - start
    for ray in range(count):
        direction = np.float64((ends[ray] - start) / np.float32(lengths[ray]))
        to_face = (to_lower if direction < 0.0 else to_upper) / direction
        axis[_NEXT_X + ray] = math.inf if direction == 0.0 else to_face
        axis[_STRIDE_X + ray] = resolution / abs(direction)


@kernel(inline=True)
def _step_or_end(distances: Floats, codes: Ints, count: int) -> int:
    """Step the rays that have not ended, and return their number."""
    active = 0
    for ray in range(count):
        moved, length = _step(distances, codes, ray), distances[_LENGTH + ray]
        # Rounding can lead a ray past its last voxel.
        is_short = (distances[_NEXT_X + ray] <= length) | (distances[_NEXT_Y + ray] <= length)
        is_short |= distances[_NEXT_Z + ray] <= length
        is_active = is_short & (moved != codes[_LAST + ray])
        distances[_LENGTH + ray] = is_active * length - (not is_active)
        codes[_CODE + ray] += (moved - codes[_CODE + ray]) & -np.int64(is_active)
        active += is_active
    return active


@kernel(inline=True)
def _step(distances: Floats, codes: Ints, ray: int) -> int:
    """Cross the nearest face, without a branch, and return the code of the voxel behind it."""
    x, y, z = distances[_NEXT_X + ray], distances[_NEXT_Y + ray], distances[_NEXT_Z + ray]
    stride_x, stride_y = distances[_STRIDE_X + ray], distances[_STRIDE_Y + ray]
    stride_z = distances[_STRIDE_Z + ray]
    along_x = (x < y) & (x < z)
    along_y = ~along_x & (y < z)
    along_z = ~(along_x | along_y)
    # Adding zero keeps the compiler from masked stores, which are slow on AMD's processors.
    x += stride_x if along_x else 0.0
    y += stride_y if along_y else 0.0
    z += stride_z if along_z else 0.0
    axis = X_BITS if along_x else Y_BITS if along_y else Z_BITS
    distances[_NEXT_X + ray], distances[_NEXT_Y + ray], distances[_NEXT_Z + ray] = x, y, z
    # Filling the other axes' bits with ones lets a carry pass through them.
    moved = (codes[_CODE + ray] | ~axis) + (codes[_STEP + ray] & axis)
    return (moved & axis) | (codes[_CODE + ray] & ~axis)


@kernel(inline=True)
def _mark_current(table: ScanUpdate, codes: Ints, count: int) -> bool:
    last_row, last_index = len(table.blocks) - 1, len(table.marks) - 1
    for ray in range(count):
        code = codes[_CODE + ray]
        # A block's first probe is the row of its last bits, which no block nearby shares.
        if table.blocks[np.uint64(code >> BLOCK_BITS & last_row)] == code >> BLOCK_BITS:
            table.marks[np.uint64(code & last_index)] = MISS
        elif not _raise_mark(table, code, MISS):
            return False
    return True


@kernel
def _raise_mark(table: ScanUpdate, code: int, mark: int) -> bool:
    """Find or add a voxel's block by double hashing, and keep the higher mark. Fail if full."""
    block = code >> BLOCK_BITS
    for probe in range(_MAX_PROBES):
        row = (block + probe * (hashed(block) | 1)) & (len(table.blocks) - 1)
        if table.blocks[row] == block or table.blocks[row] == _VACANT:
            table.blocks[row], index = block, row << BLOCK_BITS | code & (BLOCK_VOXELS - 1)
            table.marks[index] = max(table.marks[index], mark)
            return True
    return False


@kernel(inline=True)
def _code_of(point: _Point, resolution: float) -> int:
    x, y, z = keys_at(point, resolution)
    return code_of_keys(x, y, z)


@kernel(inline=True)
def _distance(start: _Point, end: _Point) -> float:
    x, y, z = end[0] - start[0], end[1] - start[1], end[2] - start[2]
    return math.sqrt(np.float64(x * x + y * y + z * z))
