"""The diagonal of a sparse matrix's inverse, from its Cholesky factor."""

from contextlib import suppress

import numpy as np
from numba import njit


@njit
def takahashi(pointers: np.ndarray, rows: np.ndarray, values: np.ndarray) -> np.ndarray:
    """Takahashi's recursion, which needs the inverse only where the factor (CSC) is non-zero."""
    size = len(pointers) - 1
    inverse, diagonal = np.zeros(len(values)), np.zeros(size)
    slot = np.zeros(size, np.int64)  # where a row sits in the current column
    for column in range(size - 1, -1, -1):
        first, end = pointers[column], pointers[column + 1]
        for entry in range(first + 1, end):
            slot[rows[entry]] = entry
        for entry in range(first + 1, end):
            other = rows[entry]
            inverse[entry] -= values[entry] * diagonal[other]
            for known in range(pointers[other] + 1, pointers[other + 1]):
                place = slot[rows[known]]
                if first < place < end:
                    inverse[place] -= values[entry] * inverse[known]
                    inverse[entry] -= values[place] * inverse[known]
        total = 1 / values[first]
        for entry in range(first + 1, end):
            inverse[entry] /= values[first]
            total -= values[entry] * inverse[entry]
        diagonal[column] = total / values[first]
    return diagonal


with suppress(RuntimeError):  # no folder can be written to
    takahashi.enable_caching()
