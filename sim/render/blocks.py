"""Images stored as rows of 4 by 4 pixel blocks. A block is one set of lanes, and one cache line."""

import math
from typing import Any

import numpy as np
from numpy.typing import NDArray

from trailbed.core.jit.kernel import kernel
from trailbed.core.jit.simd.lanes import LANES, Lanes, floats, lane_numbers

BLOCK = 4
_CACHE_LINE = 64


def blocked_image(width: int, height: int, value: np.generic) -> NDArray[Any]:
    """A flat array, full of `value`, with room for whole blocks."""
    size = math.ceil(width / BLOCK) * math.ceil(height / BLOCK) * LANES
    # A spare block at either end lets kernels load the neighbours of pixels on the border.
    spare = np.full(size + 3 * LANES, value)
    start = LANES + -spare.ctypes.data % _CACHE_LINE // spare.itemsize
    return spare[start : start + size]


def unblocked(blocks: NDArray[Any], width: int, height: int) -> NDArray[Any]:
    """The (height, width) image."""
    columns = math.ceil(width / BLOCK)
    # Moving each line of a block as one item is several times faster than moving its pixels.
    lines = blocks.view(f"V{BLOCK * blocks.itemsize}").reshape(-1, columns, BLOCK)
    image = lines.transpose(0, 2, 1).copy().view(blocks.dtype).reshape(-1, columns * BLOCK)
    return image[:height, :width]


@kernel(inline=True)
def block_pixels() -> tuple[Lanes, Lanes]:
    """The x and y of each lane within its block."""
    return floats(lane_numbers() & 3), floats(lane_numbers() >> 2)


@kernel(inline=True)
def place_in_blocks(y: Lanes, x: Lanes, columns: int) -> Lanes:
    """The index of one pixel or of each lane's, in an image with `columns` blocks in a row."""
    return ((y >> 2) * columns + (x >> 2)) * LANES + (y & 3) * BLOCK + (x & 3)


@kernel(inline=True)
def on_plane(plane: Any, x: Lanes, y: Lanes) -> Lanes:
    """The plane (a, b, c) has the value a x + b y + c at pixel (x, y)."""
    return plane[0] * x + (plane[1] * y + plane[2])
