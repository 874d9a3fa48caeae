"""Fewer points for a scan: only the usable ones, or about one for each voxel."""

import numpy as np

from trailbed.core.arrays import Floats, Ints, Points
from trailbed.core.jit.kernel import kernel
from trailbed.core.jit.reference_counts import without_reference_counts
from trailbed.system.mapping.grid import DEPTH, centre_at, hashed, is_inside, key_at

_VOXELS_REMEMBERED = 1 << 13


def usable_points(points: Points, origin: Floats, resolution: float) -> Points:
    """As float32, counted from `origin`, without those that have no voxel."""
    kept = np.empty((len(points), 3), np.float32)
    return kept[: _keep_usable(points, _as_tuple(origin), resolution, kept)]


def one_per_voxel(
    points: Points, origin: Floats, resolution: float, *, centred: bool
) -> tuple[Points, int]:
    """Each voxel's first usable point, or its centre, and how many points were not usable.

    A few voxels come twice. Removing those would cost more than their rays do.
    """
    kept, seen = np.empty((len(points), 3), np.float32), np.full(_VOXELS_REMEMBERED, -1)
    count, skipped = _keep_firsts(points, _as_tuple(origin), resolution, centred, seen, kept)
    return kept[:count], skipped


def _as_tuple(origin: Floats) -> tuple[float, ...]:
    return tuple(map(float, origin))


@without_reference_counts
@kernel
def _keep_usable(points: Points, origin: tuple[float, ...], resolution: float, kept: Points) -> int:
    count = 0
    for i in range(len(points)):
        x, y, z = _local(points, i, origin)
        kept[count, 0], kept[count, 1], kept[count, 2] = x, y, z
        count += is_inside(key_at(x, resolution), key_at(y, resolution), key_at(z, resolution))
    return count


@without_reference_counts
@kernel
def _keep_firsts(
    points: Points,
    origin: tuple[float, ...],
    resolution: float,
    centred: bool,
    seen: Ints,
    kept: Points,
) -> tuple[int, int]:
    count = skipped = 0
    for i in range(len(points)):
        x, y, z = _local(points, i, origin)
        key_x, key_y, key_z = key_at(x, resolution), key_at(y, resolution), key_at(z, resolution)
        if not is_inside(key_x, key_y, key_z):
            skipped += 1
            continue
        voxel = int(key_x) | int(key_y) << DEPTH | int(key_z) << 2 * DEPTH
        slot = np.uint64(hashed(voxel) & (_VOXELS_REMEMBERED - 1))
        if seen[slot] != voxel:
            seen[slot] = voxel
            if centred:
                x, y = centre_at(key_x, resolution), centre_at(key_y, resolution)
                z = centre_at(key_z, resolution)
            kept[count, 0], kept[count, 1], kept[count, 2] = x, y, z
            count += 1
    return count, skipped


@kernel(inline=True)
def _local(points: Points, i: int, origin: tuple[float, ...]) -> tuple[float, float, float]:
    """Rounded to single precision, as OctoMap does before it finds a point's voxel."""
    return (
        np.float64(np.float32(points[i, 0] - origin[0])),
        np.float64(np.float32(points[i, 1] - origin[1])),
        np.float64(np.float32(points[i, 2] - origin[2])),
    )
