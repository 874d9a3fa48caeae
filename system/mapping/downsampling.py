"""Point cloud filters: removal of points that have no voxel, and voxel downsampling."""

import numpy as np

from trailbed.core.arrays import Floats, Ints, Points
from trailbed.core.jit.kernel import kernel
from trailbed.core.jit.reference_counts import without_reference_counts
from trailbed.system.mapping.keys import DEPTH, centre_at, hashed, is_inside, keys_at

ALL = 0  # Keeps every point that has a voxel.
FIRSTS = 1  # Keeps each voxel's first point.
CENTRES = 2  # Keeps each voxel's centre.
_CACHE_SIZE = 1 << 13  # voxels


def filter_points(
    points: Points, origin: Floats, resolution: float, keep: int
) -> tuple[Points, int]:
    """Return float32 points relative to `origin`, and how many had no voxel.

    Downsampling lets a few voxels through twice. Removing those would cost more than their rays.
    """
    kept, seen = np.empty((len(points), 3), np.float32), np.full(_CACHE_SIZE, -1)
    count, skipped = _filter(points, tuple(map(float, origin)), resolution, keep, seen, kept)
    return kept[:count], skipped


@without_reference_counts
@kernel
def _filter(
    points: Points, origin: tuple[float, ...], voxel: float, keep: int, seen: Ints, kept: Points
) -> tuple[int, int]:
    count = skipped = 0
    for i in range(len(points)):
        # OctoMap rounds to single precision before it finds a point's voxel.
        x = np.float64(np.float32(points[i, 0] - origin[0]))
        y = np.float64(np.float32(points[i, 1] - origin[1]))
        z = np.float64(np.float32(points[i, 2] - origin[2]))
        key_x, key_y, key_z = keys_at((x, y, z), voxel)
        if not is_inside(key_x, key_y, key_z):
            skipped += 1
            continue
        if keep != ALL:
            packed = int(key_x) | int(key_y) << DEPTH | int(key_z) << 2 * DEPTH
            slot = np.uint64(hashed(packed) & (_CACHE_SIZE - 1))
            if seen[slot] == packed:
                continue
            seen[slot] = packed
        row = np.uint64(count)
        kept[row, 0] = centre_at(key_x, voxel) if keep == CENTRES else x
        kept[row, 1] = centre_at(key_y, voxel) if keep == CENTRES else y
        kept[row, 2] = centre_at(key_z, voxel) if keep == CENTRES else z
        count += 1
    return count, skipped
