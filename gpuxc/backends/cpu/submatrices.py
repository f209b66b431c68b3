"""Blocks of chosen rows and columns. NumPy's indexing is several times slower, and holds the GIL."""

import numpy as np

from ...jit import kernel


def block_of(matrix: np.ndarray, rows: np.ndarray, columns: np.ndarray) -> np.ndarray:
    block = np.empty((len(rows), len(columns)))
    _gather(matrix, rows, columns, block)
    return block


@kernel
def _gather(matrix: np.ndarray, rows: np.ndarray, columns: np.ndarray, block: np.ndarray) -> None:
    for i in range(len(rows)):
        source, target = matrix[rows[i]], block[i]
        for j in range(len(columns)):
            target[j] = source[np.uint64(columns[j])]


@kernel
def add_block(matrix: np.ndarray, rows: np.ndarray, columns: np.ndarray, block: np.ndarray) -> None:
    for i in range(len(rows)):
        source, target = block[i], matrix[rows[i]]
        for j in range(len(columns)):
            target[np.uint64(columns[j])] += source[j]
