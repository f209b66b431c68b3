"""For each function, its kept rows of a slab times the orbitals."""

import numpy as np

from ...jit import kernel, simd
from .blocks import STRIP_ROWS, add_outer, store_rows, strip_block

LINE = 8  # elements of the slab in a cache line, and such lines in a row
SLAB_WIDTH = LINE * LINE


@kernel
def half_transform(
    slab: np.ndarray,
    starts: np.ndarray,
    partners: np.ndarray,
    rows: np.ndarray,
    orbitals: np.ndarray,
    count: int,
    gathered: np.ndarray,
    out: np.ndarray,
) -> None:
    """The orbitals lie as (groups, functions, STRIP_ROWS). The last group spills into later places."""
    mode, width, strip = simd.flush_denormals(), slab.shape[1], simd.strip_length(out)
    groups, size, _ = orbitals.shape
    for i in range(size):
        first, length = starts[i], starts[i + 1] - starts[i]
        for k in range(length):
            for column in range(0, width, strip):
                values, _ = simd.load_rounded(slab, rows[np.uint64(first + k)] * width + column, out)
                simd.store(gathered, column * length + k * strip, values)
        # Each step of the arithmetic fetches a line of the next function's rows.
        line, lines = LINE * (first + length), LINE * starts[min(i + 2, size)]
        for column in range(0, width, strip):
            for group in range(groups):
                sums = strip_block(out)
                for k in range(length):
                    if line < lines:
                        simd.prefetch(slab, rows[np.uint64(line >> 3)] * width + LINE * (line & 7))
                        line += 1
                    place = (group * size + partners[np.uint64(first + k)]) * STRIP_ROWS
                    sums = add_outer(sums, orbitals, place, 1, gathered, column * length + k * strip)
                store_rows(out, (i * count + group * STRIP_ROWS) * width + column, width, sums)
    simd.restore_denormals(mode)
