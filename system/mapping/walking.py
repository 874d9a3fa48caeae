"""Rays that walk from voxel to voxel, a batch at a time, since one alone branches unpredictably.

The walk is that of Amanatides and Woo, "A fast voxel traversal algorithm for ray tracing", 1987.
End points and directions are single precision, as OctoMap's are, so that a ray which passes through
a voxel's very edge falls on the same side.
"""

import math
from typing import NamedTuple, TypeAlias

import numpy as np

from trailbed.core.arrays import Floats, Ints
from trailbed.core.jit.kernel import kernel
from trailbed.core.jit.reference_counts import without_reference_counts
from trailbed.system.mapping.grid import (
    X_BITS,
    Y_BITS,
    Z_BITS,
    centre_at,
    code_of_keys,
    key_at,
    neighbour,
)
from trailbed.system.mapping.marks import FULL, MISS, Marks, is_at_home, place_of

Vector: TypeAlias = tuple[np.float32, np.float32, np.float32]

BATCH = 64
# Where the rays' values start in two flat arrays. Fixed offsets let the compiler vectorise.
_NEXT_X, _NEXT_Y, _NEXT_Z, _STRIDE_X, _STRIDE_Y, _STRIDE_Z, _LENGTH = range(0, 7 * BATCH, BATCH)
_CODE, _LAST, _STEP, _SURE_STEPS = range(0, 4 * BATCH, BATCH)
_DOUBTFUL_STEPS = 5
"""A ray cannot end so many steps before the sum of its extents in voxels, rounding included."""


class Batch(NamedTuple):
    ends: Floats
    """(3, BATCH), float32. None lies in the voxel where the rays start."""
    distances: Floats
    codes: Ints

    @classmethod
    def empty(cls) -> "Batch":
        codes = np.zeros(_SURE_STEPS + BATCH, np.int64)
        return cls(np.zeros((3, BATCH), np.float32), np.zeros(_LENGTH + BATCH), codes)


@without_reference_counts
@kernel
def walk(table: Marks, start: Vector, batch: Batch, count: int, resolution: float) -> bool:
    """Mark the first `count` rays' voxels as missed. False if the table is too small."""
    ends, distances, codes = batch
    _launch(start, ends, count, resolution, distances, codes)
    sure_steps = codes[_SURE_STEPS]
    for ray in range(count):
        sure_steps = min(sure_steps, codes[_SURE_STEPS + ray])
    for _ in range(sure_steps):
        if not _mark(table, codes, count):
            return False
        for ray in range(count):
            codes[_CODE + ray] = _step(distances, codes, ray)
    # A ray that has ended marks its last voxel again until all have.
    while _mark(table, codes, count):
        if not _step_or_end(distances, codes, count):
            return True
    return False


@kernel(inline=True)
def _launch(
    start: Vector, ends: Floats, count: int, resolution: float, distances: Floats, codes: Ints
) -> None:
    first = _code_of(start, resolution)
    for ray in range(count):
        x, y, z = ends[0, ray] - start[0], ends[1, ray] - start[1], ends[2, ray] - start[2]
        distances[_LENGTH + ray] = math.sqrt(x * x + y * y + z * z)
    for axis in range(3):
        of_axis, lengths = distances[axis * BATCH :], distances[_LENGTH:]
        _aim(start[axis], ends[axis], count, resolution, of_axis, lengths)
    for ray in range(count):
        x, y, z = ends[0, ray] - start[0], ends[1, ray] - start[1], ends[2, ray] - start[2]
        codes[_CODE + ray] = first
        codes[_LAST + ray] = _code_of((ends[0, ray], ends[1, ray], ends[2, ray]), resolution)
        # As `neighbour` takes it: each axis's lowest bit, and all of them to go down.
        codes[_STEP + ray] = X_BITS * (x < 0) | Y_BITS * (y < 0) | Z_BITS * (z < 0) | 0b111
        extent = (abs(x) + abs(y) + abs(z)) * (1.0 / resolution)
        codes[_SURE_STEPS + ray] = np.int32(extent) - _DOUBTFUL_STEPS


@kernel(inline=True)
def _code_of(point: Vector, resolution: float) -> int:
    x, y, z = point
    return code_of_keys(key_at(x, resolution), key_at(y, resolution), key_at(z, resolution))


@kernel(inline=True)
def _aim(
    start: np.float32, ends: Floats, count: int, resolution: float, axis: Floats, lengths: Floats
) -> None:
    """Along each ray: how far it is to the first voxel face on one axis, and from face to face."""
    centre, half = centre_at(key_at(start, resolution), resolution), np.float32(0.5 * resolution)
    to_lower, to_upper = centre - half - start, centre + half - start
    for ray in range(count):
        speed = np.float64((ends[ray] - start) / np.float32(lengths[ray]))
        to_face = (to_lower if speed < 0.0 else to_upper) / speed
        axis[_NEXT_X + ray] = math.inf if speed == 0.0 else to_face
        axis[_STRIDE_X + ray] = resolution / abs(speed)


@kernel(inline=True)
def _mark(table: Marks, codes: Ints, count: int) -> bool:
    last_place = len(table.voxels) - 1
    for ray in range(count):
        code = codes[_CODE + ray]
        if is_at_home(table, code):
            table.voxels[np.uint64(code & last_place)] = MISS
        elif not _mark_elsewhere(table, code):
            return False
    return True


@kernel
def _mark_elsewhere(table: Marks, code: int) -> bool:
    place = place_of(table, code)
    if place != FULL:
        table.voxels[place] = MISS
    return place != FULL


@kernel(inline=True)
def _step_or_end(distances: Floats, codes: Ints, count: int) -> int:
    """Give the number of rays that go on."""
    going = 0
    for ray in range(count):
        moved, length = _step(distances, codes, ray), distances[_LENGTH + ray]
        # Rounding can lead a ray past its last voxel.
        is_short = (distances[_NEXT_X + ray] <= length) | (distances[_NEXT_Y + ray] <= length)
        is_short |= distances[_NEXT_Z + ray] <= length
        goes_on = is_short & (moved != codes[_LAST + ray])
        distances[_LENGTH + ray] = goes_on * length - (not goes_on)
        codes[_CODE + ray] += (moved - codes[_CODE + ray]) & -np.int64(goes_on)
        going += goes_on
    return going


@kernel(inline=True)
def _step(distances: Floats, codes: Ints, ray: int) -> int:
    """Pass the nearest face, without a branch, and give the code of the voxel behind it."""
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
    return neighbour(codes[_CODE + ray], axis, codes[_STEP + ray])
