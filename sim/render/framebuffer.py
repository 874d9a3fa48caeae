"""The visibility buffer and its hierarchical z-buffer, stored in blocks of 4 by 4 pixels.

A block is one SIMD vector, and one cache line.
"""

import math
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from trailbed.core.arrays import Floats, Ints
from trailbed.core.jit.kernel import kernel
from trailbed.core.jit.simd.lanes import LANES, Lanes, floats, lane_numbers

BLOCK = 4  # px
NO_FACE = -1
_CACHE_LINE = 64  # bytes


class VisibilityBuffer(NamedTuple):
    """The nearest face at each pixel."""

    inverse_depth: Floats
    faces: Ints  # indices into the visible faces of all meshes in order, or `NO_FACE`
    columns: int  # blocks in a row


class HiZBuffer(NamedTuple):
    """An image with one pixel for each block, so that occlusion culling tests 16 blocks at once."""

    farthest: Floats  # the least inverse depth in each block
    columns: int
    queue: Ints  # scratch space for the blocks that pass the test


def cleared_buffers(width: int, height: int) -> tuple[VisibilityBuffer, HiZBuffer]:
    columns, rows, far = math.ceil(width / BLOCK), math.ceil(height / BLOCK), np.float32(-np.inf)
    faces = _filled(columns * rows, np.int32(NO_FACE))
    coarse_columns, coarse_rows = math.ceil(columns / BLOCK), math.ceil(rows / BLOCK)
    queue = np.empty(columns * rows + 1, np.int32)
    hi_z = HiZBuffer(_filled(coarse_columns * coarse_rows, far), coarse_columns, queue)
    return VisibilityBuffer(_filled(columns * rows, far), faces, columns), hi_z


def _filled(blocks: int, value: np.generic) -> NDArray[Any]:
    # A spare block at either end lets kernels load the neighbours of pixels on the border.
    padded = np.full((blocks + 3) * LANES, value)
    start = LANES + -padded.ctypes.data % _CACHE_LINE // padded.itemsize
    return padded[start : start + blocks * LANES]


def to_row_major(blocks: NDArray[Any], width: int, height: int) -> NDArray[Any]:
    """Convert a buffer in blocks to a (height, width) image."""
    columns = math.ceil(width / BLOCK)
    # Moving each line of a block as one item is several times faster than moving its pixels.
    lines = blocks.view(f"V{BLOCK * blocks.itemsize}").reshape(-1, columns, BLOCK)
    image = lines.transpose(0, 2, 1).copy().view(blocks.dtype).reshape(-1, columns * BLOCK)
    return image[:height, :width]


@kernel(inline=True)
def block_pixels() -> tuple[Lanes, Lanes]:
    """Return the x and y of each lane within its block."""
    return floats(lane_numbers() & 3), floats(lane_numbers() >> 2)


@kernel(inline=True)
def pixel_index(y: Lanes, x: Lanes, columns: int) -> Lanes:
    """Return the index of a pixel, or of each lane's, in a buffer that is `columns` blocks wide."""
    return ((y >> 2) * columns + (x >> 2)) * LANES + (y & 3) * BLOCK + (x & 3)


@kernel(inline=True)
def on_plane(plane: Any, x: Lanes, y: Lanes) -> Lanes:
    """Evaluate the screen-space plane equation (a, b, c) as a x + b y + c."""
    return plane[0] * x + (plane[1] * y + plane[2])
