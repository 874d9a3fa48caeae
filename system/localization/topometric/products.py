"""The best dot product of a few unit vectors with each of many.

BLAS would spend most of its time copying the many. Products of 16 bits halve that memory, and
differ from exact ones by about 0.002.
"""

import numpy as np
from numpy.typing import NDArray

from trailbed.core.arrays import Floats
from trailbed.core.jit.kernel import kernel
from trailbed.core.jit.reference_counts import without_reference_counts
from trailbed.core.jit.simd.lanes import LANES, load, minimum, shorts, store

_SCALE = 170.0
"""The length of a vector in whole numbers. With the rounding, its square still fits 15 bits."""
_AT_ONCE = 3


class UnitRows:
    """Laid out so that each step of a product reads the next entries of 16 rows."""

    def __init__(self, rows: Floats) -> None:
        self._count, length = rows.shape
        padded = np.pad(_whole(rows), ((0, -self._count % LANES), (0, 0)))
        self._blocks = padded.reshape(-1, LANES, length).transpose(0, 2, 1).ravel()
        self._padded_count = len(padded)

    def best_products(self, vectors: Floats) -> Floats:
        """For each row."""
        filled = np.arange(len(vectors) + -len(vectors) % _AT_ONCE) % len(vectors)
        opposites = np.repeat(_whole(-vectors)[filled], LANES)
        least = np.empty(self._padded_count, np.int16)
        _least_products(self._blocks, opposites, vectors.shape[1] * LANES, least)
        return least[: self._count] * np.float32(-1.0 / _SCALE**2)


def _whole(vectors: Floats) -> NDArray[np.int16]:
    return np.rint(_SCALE * vectors).astype(np.int16)


@without_reference_counts
@kernel
def _least_products(
    blocks: NDArray[np.int16], vectors: NDArray[np.int16], size: int, least: NDArray[np.int16]
) -> None:
    """Each entry of `vectors` fills all lanes, so a vector has the `size` of a block."""
    for block in range(len(least) // LANES):
        found = shorts(2**15 - 1)
        for first in range(0, len(vectors), _AT_ONCE * size):
            a, b, c = shorts(0), shorts(0), shorts(0)
            for entry in range(0, size, LANES):
                rows = load(blocks, block * size + entry)
                a += rows * load(vectors, first + entry)
                b += rows * load(vectors, first + size + entry)
                c += rows * load(vectors, first + 2 * size + entry)
            found = minimum(minimum(found, a), minimum(b, c))
        store(least, block * LANES, found)
