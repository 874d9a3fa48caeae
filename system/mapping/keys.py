"""Voxel keys and Morton codes.

As in OctoMap, a voxel has one 16-bit key per axis, floor(x / resolution) + 32768. Its code is the
three keys with their bits interleaved, x lowest. The code is the path down the octree: `code & 7`
is the child index x + 2y + 4z, `code >> 3` is the parent, and sorted codes are depth first.
"""

import numpy as np

from trailbed.core.arrays import Ints, Points
from trailbed.core.jit.kernel import kernel

DEPTH = 16  # Levels of the octree below its root.
KEY_OF_ZERO = 1 << (DEPTH - 1)
OUTSIDE = -1  # The code of a point that is not finite, or lies beyond the range of keys.
X_BITS = 0x2492_4924_9249
Y_BITS = X_BITS << 1
Z_BITS = X_BITS << 2
BLOCK_BITS = 9  # A block is 8 x 8 x 8 voxels, whose codes differ only in these last bits.
BLOCK_VOXELS = 1 << BLOCK_BITS
_KEYS = 1 << DEPTH


@kernel
def codes_of(points: Points, resolution: float) -> Ints:
    """Return the code of the voxel that holds each point, or `OUTSIDE`."""
    codes = np.empty(len(points), np.int64)
    for i in range(len(points)):
        x, y, z = keys_at((points[i, 0], points[i, 1], points[i, 2]), resolution)
        codes[i] = code_of_keys(x, y, z) if is_inside(x, y, z) else OUTSIDE
    return codes


@kernel
def centres_of(codes: Ints, resolution: float) -> Points:
    centres = np.empty((len(codes), 3), np.float64)
    for i in range(len(codes)):
        for axis in range(3):
            centres[i, axis] = centre_at(float(_compact(codes[i] >> axis)), resolution)
    return centres


@kernel(inline=True)
def key_at(coordinate: float | np.float32, resolution: float) -> float:
    """Return a key as a float, so that NaN and infinity fail `is_inside`."""
    return np.floor(np.float64(coordinate) * (1.0 / resolution)) + KEY_OF_ZERO


@kernel(inline=True)
def keys_at(point: tuple[float | np.float32, ...], resolution: float) -> tuple[float, float, float]:
    return key_at(point[0], resolution), key_at(point[1], resolution), key_at(point[2], resolution)


@kernel(inline=True)
def is_inside(key_x: float, key_y: float, key_z: float) -> bool:
    return 0.0 <= key_x < _KEYS and 0.0 <= key_y < _KEYS and 0.0 <= key_z < _KEYS


@kernel(inline=True)
def code_of_keys(key_x: float, key_y: float, key_z: float) -> int:
    # Only conversions to 32 bits are vector instructions everywhere.
    x, y, z = int(np.int32(key_x)), int(np.int32(key_y)), int(np.int32(key_z))
    return _dilate(x) | _dilate(y) << 1 | _dilate(z) << 2


@kernel(inline=True)
def centre_at(key: float, resolution: float) -> float:
    return (key - KEY_OF_ZERO + 0.5) * resolution


@kernel(inline=True)
def hashed(code: int) -> int:
    """Apply Knuth's multiplicative hash. The factor is 2^64 over the golden ratio squared."""
    return code * 0x61C8_8646_80B5_83EB >> 40


@kernel(inline=True)
def _dilate(key: int) -> int:
    """Put two zero bits between a key's bits."""
    key = (key | key << 16) & 0x0000_FF00_00FF
    key = (key | key << 8) & 0x00F0_0F00_F00F
    key = (key | key << 4) & 0x0C30_C30C_30C3
    return (key | key << 2) & X_BITS


@kernel(inline=True)
def _compact(bits: int) -> int:
    """Invert `_dilate`."""
    bits &= X_BITS
    bits = (bits | bits >> 2) & 0x0C30_C30C_30C3
    bits = (bits | bits >> 4) & 0x00F0_0F00_F00F
    bits = (bits | bits >> 8) & 0x0000_FF00_00FF
    return (bits | bits >> 16) & 0xFFFF
