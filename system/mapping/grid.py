"""How voxels are named.

As in OctoMap, a voxel has one 16-bit key per axis, floor(x / resolution) + 32768. Its code is the
three keys with their bits interleaved, x lowest (Morton order). The code spells the way down the
octree: `code & 7` is the child index x + 2y + 4z, `code >> 3` the parent, and sorted codes are in
depth-first order.
"""

import numpy as np

from trailbed.core.arrays import Ints, Points
from trailbed.core.jit.kernel import kernel

DEPTH = 16
"""Levels of the octree below its root."""
KEY_OF_ZERO = 1 << (DEPTH - 1)
OUTSIDE = -1
"""The code of a point that is not finite, or lies beyond the range of keys."""

X_BITS = 0x2492_4924_9249
Y_BITS = X_BITS << 1
Z_BITS = X_BITS << 2

BLOCK_BITS = 9
BLOCK_VOXELS = 1 << BLOCK_BITS
"""A block is a cube of 8 x 8 x 8 voxels, whose codes differ only in their last `BLOCK_BITS`."""

_KEYS = 1 << DEPTH


def codes_of(points: Points, resolution: float) -> Ints:
    """The voxel that holds each point, or `OUTSIDE`."""
    return _codes_of(np.require(points, np.float64, ["C", "W"]), float(resolution))


def centres_of(codes: Ints, resolution: float) -> Points:
    return _centres_of(np.require(codes, np.int64, ["C", "W"]), float(resolution))


@kernel(inline=True)
def code_at(x: float, y: float, z: float, resolution: float) -> int:
    key_x, key_y, key_z = key_at(x, resolution), key_at(y, resolution), key_at(z, resolution)
    if not is_inside(key_x, key_y, key_z):
        return OUTSIDE
    return code_of_keys(key_x, key_y, key_z)


@kernel(inline=True)
def code_of_keys(key_x: float, key_y: float, key_z: float) -> int:
    # Only conversions to 32 bits are vector instructions everywhere.
    x, y, z = int(np.int32(key_x)), int(np.int32(key_y)), int(np.int32(key_z))
    return _spread(x) | _spread(y) << 1 | _spread(z) << 2


@kernel(inline=True)
def key_at(coordinate: float | np.float32, resolution: float) -> float:
    """Left as a float, so that NaN and infinity fail a test of the range."""
    return np.floor(np.float64(coordinate) * (1.0 / resolution)) + KEY_OF_ZERO


@kernel(inline=True)
def is_inside(key_x: float, key_y: float, key_z: float) -> bool:
    return 0.0 <= key_x < _KEYS and 0.0 <= key_y < _KEYS and 0.0 <= key_z < _KEYS


@kernel(inline=True)
def hashed(code: int) -> int:
    """Knuth's multiplicative hash. The factor is 2^64 over the golden ratio squared."""
    return code * 0x61C8_8646_80B5_83EB >> 40


@kernel(inline=True)
def centre_at(key: float, resolution: float) -> float:
    return (key - KEY_OF_ZERO + 0.5) * resolution


@kernel(inline=True)
def neighbour(code: int, axis_bits: int, step: int) -> int:
    """One voxel along an axis. `step` has the axis's lowest bit to go up, or all to go down."""
    # Filling the other axes' bits with ones lets a carry pass through them.
    moved = (code | ~axis_bits) + (step & axis_bits)
    return (moved & axis_bits) | (code & ~axis_bits)


@kernel
def _codes_of(points: Points, resolution: float) -> Ints:
    codes = np.empty(len(points), np.int64)
    for i in range(len(points)):
        codes[i] = code_at(points[i, 0], points[i, 1], points[i, 2], resolution)
    return codes


@kernel
def _centres_of(codes: Ints, resolution: float) -> Points:
    centres = np.empty((len(codes), 3), np.float64)
    for i in range(len(codes)):
        for axis in range(3):
            centres[i, axis] = centre_at(float(_gather(codes[i] >> axis)), resolution)
    return centres


@kernel(inline=True)
def _spread(key: int) -> int:
    """Put two zero bits between a key's bits."""
    key = (key | key << 16) & 0x0000_FF00_00FF
    key = (key | key << 8) & 0x00F0_0F00_F00F
    key = (key | key << 4) & 0x0C30_C30C_30C3
    return (key | key << 2) & X_BITS


@kernel(inline=True)
def _gather(bits: int) -> int:
    """Inverse of `_spread`."""
    bits &= X_BITS
    bits = (bits | bits >> 2) & 0x0C30_C30C_30C3
    bits = (bits | bits >> 4) & 0x00F0_0F00_F00F
    bits = (bits | bits >> 8) & 0x0000_FF00_00FF
    return (bits | bits >> 16) & 0xFFFF
