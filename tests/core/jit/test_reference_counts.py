import numba
import numpy as np
from numba.core.unsafe.refcount import get_refcount

from trailbed.core.jit.reference_counts import borrowed


@numba.njit
def counts_after_adding(matrix, step):
    rows, (amount,) = borrowed((matrix, (step,)))
    for row in rows:
        row += amount
    before, kept = get_refcount(matrix), [rows, rows[:1]]
    return before, get_refcount(matrix), len(kept)


def test_a_borrowed_array_is_the_same_memory_and_is_not_counted():
    matrix = np.arange(6.0).reshape(2, 3)
    before, after, _ = counts_after_adding(matrix, 1.0)
    assert matrix.tolist() == [[1, 2, 3], [4, 5, 6]]
    assert after == before
