"""Ray casting: which voxels one scan hits, and which it passes through."""

import math
from typing import NamedTuple

import numpy as np

from trailbed.core.arrays import Floats, Points
from trailbed.core.errors import InputError
from trailbed.core.jit.kernel import kernel
from trailbed.core.jit.reference_counts import without_reference_counts
from trailbed.system.mapping.grid import code_at, key_at
from trailbed.system.mapping.marks import FULL, HIT, MISS, Marks, place_of
from trailbed.system.mapping.walking import BATCH, Batch, Vector, walk

_LEAST_FALL = 2.0
"""Voxels. A ray that falls less is level, and would otherwise lose most of its length."""
_DOUBT = 2.0
"""Deviations of range, before a ray's end, that it does not clear."""
_FIRST_TABLE_SIZE, _LAST_TABLE_SIZE = 1 << 12, 1 << 20


class Beam(NamedTuple):
    """How rays are read. `OccupancyMap.insert` describes the last three."""

    resolution: float
    max_range: float
    spare_ground: bool
    range_noise: float


def cast(origin: Floats, ends: Points, beam: Beam) -> Marks:
    """`origin` and `ends` are float32, and inside the range of keys."""
    size, start = _FIRST_TABLE_SIZE, (origin[0], origin[1], origin[2])
    while size <= _LAST_TABLE_SIZE:
        table = Marks.table(size)
        # Hits go in last, so that they beat misses.
        fits = _mark_misses(table, start, ends, beam, Batch.empty())
        if fits and _mark_hits(table, start, ends, beam):
            return table.used()
        size *= 4
    raise InputError("a scan spans too many voxels. Use a coarser resolution or a shorter range.")


@without_reference_counts
@kernel
def _mark_hits(table: Marks, start: Vector, ends: Points, beam: Beam) -> bool:
    """False if the table is too small."""
    for i in range(len(ends)):
        end = ends[i, 0], ends[i, 1], ends[i, 2]
        length = _distance(start, end)
        if length > beam.max_range:
            continue
        place, mark = place_of(table, code_at(end[0], end[1], end[2], beam.resolution)), HIT
        if place == FULL:
            return False
        if beam.range_noise > 0.0:
            deviation = beam.range_noise * length * length
            chance_inside = math.erf(beam.resolution / (math.sqrt(8.0) * deviation))
            mark = MISS + math.ceil(chance_inside * (HIT - MISS))
        table.voxels[place] = max(table.voxels[place], mark)
    return True


@without_reference_counts
@kernel
def _mark_misses(table: Marks, start: Vector, ends: Points, beam: Beam, batch: Batch) -> bool:
    """False if the table is too small."""
    count = 0
    for i in range(len(ends)):
        end = _cleared_to(start, (ends[i, 0], ends[i, 1], ends[i, 2]), beam)
        leaves_first_voxel = False
        for axis in range(3):
            batch.ends[axis, count] = end[axis]
            last_key = key_at(end[axis], beam.resolution)
            leaves_first_voxel |= last_key != key_at(start[axis], beam.resolution)
        count += leaves_first_voxel
        if count == BATCH:
            if not walk(table, start, batch, count, beam.resolution):
                return False
            count = 0
    return count == 0 or walk(table, start, batch, count, beam.resolution)


@kernel(inline=True)
def _cleared_to(start: Vector, end: Vector, beam: Beam) -> Vector:
    length = cleared = _distance(start, end)
    drop = np.float64(start[2] - end[2])
    if beam.spare_ground and drop > _LEAST_FALL * beam.resolution:
        # In the last voxel's height of its fall, it may be skimming over ground that lies lower
        # in the same voxels, so it does not show that they are empty.
        cleared *= 1.0 - beam.resolution / drop
    nearest = length / (1.0 + _DOUBT * beam.range_noise * length)
    cleared = min(cleared, nearest, beam.max_range)
    if cleared == length:
        return end
    whole, part = np.float32(length), np.float32(cleared)
    return (
        start[0] + (end[0] - start[0]) / whole * part,
        start[1] + (end[1] - start[1]) / whole * part,
        start[2] + (end[2] - start[2]) / whole * part,
    )


@kernel(inline=True)
def _distance(start: Vector, end: Vector) -> float:
    x, y, z = end[0] - start[0], end[1] - start[1], end[2] - start[2]
    return math.sqrt(np.float64(x * x + y * y + z * z))
