"""Dot products of a few vectors with many. BLAS would spend most of its time copying the many."""

import numpy as np

from trailbed.core.arrays import Floats
from trailbed.core.compiled import kernel
from trailbed.core.simd.lanes import LANES, floats, load, store, without_reference_counts


class Rows:
    """A matrix, laid out so that each step of a product reads its next entries of 16 rows."""

    def __init__(self, matrix: Floats) -> None:
        self._count, length = matrix.shape
        padded = np.pad(matrix.astype(np.float32), ((0, -self._count % LANES), (0, 0)))
        self._blocks = padded.reshape(-1, LANES, length).transpose(0, 2, 1).ravel()
        self._padded_count = len(padded)

    def times(self, vectors: Floats) -> Floats:
        """(vectors, rows)"""
        vectors = np.ascontiguousarray(vectors, np.float32)
        products = np.empty((len(vectors), self._padded_count), np.float32)
        _multiply(self._blocks, vectors, products.ravel())
        return products[:, : self._count]


@without_reference_counts
@kernel
def _multiply(blocks: Floats, vectors: Floats, products: Floats) -> None:
    count, length = vectors.shape
    width = len(products) // count
    for first in range(0, width, LANES):
        block, done = first * length, 0
        while done + 3 <= count:
            a, b, c = floats(0.0), floats(0.0), floats(0.0)
            for entry in range(length):
                rows = load(blocks, block + entry * LANES)
                a = a + rows * vectors[done, entry]
                b = b + rows * vectors[done + 1, entry]
                c = c + rows * vectors[done + 2, entry]
            store(products, done * width + first, a)
            store(products, (done + 1) * width + first, b)
            store(products, (done + 2) * width + first, c)
            done += 3
        for vector in range(done, count):
            a = floats(0.0)
            for entry in range(length):
                a = a + load(blocks, block + entry * LANES) * vectors[vector, entry]
            store(products, vector * width + first, a)
