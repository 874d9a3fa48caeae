import sys

import numba
import numpy as np

from trailbed.core.borrowing import borrowed


@numba.njit
def add_to_rows(matrix, step):
    rows, (amount,) = borrowed((matrix, (step,)))
    for row in rows:
        row += amount


def test_a_borrowed_array_is_the_same_memory_and_stays_its_owners():
    matrix = np.arange(6.0).reshape(2, 3)
    add_to_rows(matrix, 1.0)
    references = sys.getrefcount(matrix)
    add_to_rows(matrix, 1.0)
    assert matrix.tolist() == [[2, 3, 4], [5, 6, 7]]
    assert sys.getrefcount(matrix) == references
