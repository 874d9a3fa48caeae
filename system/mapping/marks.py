"""What one scan says about each voxel, in a table of blocks that kernels can fill."""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from trailbed.core.arrays import Ints
from trailbed.core.jit.kernel import kernel
from trailbed.system.mapping.grid import BLOCK_BITS, BLOCK_VOXELS, hashed

MISS, HIT = 1, 255
"""A mark between these is a hit that counts for less."""
FULL = -1

_VACANT = -1
_MOST_PROBES = 32


class Marks(NamedTuple):
    blocks: Ints
    """(N,) voxel codes without their last `BLOCK_BITS`"""
    voxels: NDArray[np.uint8]
    """(N * BLOCK_VOXELS,), and 0 where it says nothing"""

    @classmethod
    def table(cls, size: int) -> "Marks":
        """The size must be a power of two."""
        return cls(np.full(size, _VACANT), np.zeros(size * BLOCK_VOXELS, np.uint8))

    def used(self) -> "Marks":
        rows = self.blocks != _VACANT
        return Marks(self.blocks[rows], self.voxels.reshape(len(rows), -1)[rows].ravel())


@kernel(inline=True)
def is_at_home(table: Marks, code: int) -> bool:
    """Whether a voxel's block has the row of its last bits, which no block nearby shares."""
    block = code >> BLOCK_BITS
    return table.blocks[np.uint64(block & (len(table.blocks) - 1))] == block


@kernel(inline=True)
def place_of(table: Marks, code: int) -> int:
    """Where in `voxels` a voxel's mark goes, or `FULL`."""
    row = _claim(table.blocks, code >> BLOCK_BITS)
    return FULL if row == FULL else row << BLOCK_BITS | code & (BLOCK_VOXELS - 1)


@kernel(inline=True)
def _claim(blocks: Ints, block: int) -> int:
    stride = hashed(block) | 1
    for probe in range(_MOST_PROBES):
        row = (block + probe * stride) & (len(blocks) - 1)
        if blocks[row] == block or blocks[row] == _VACANT:
            blocks[row] = block
            return row
    return FULL
