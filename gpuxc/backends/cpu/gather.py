"""A tile's part of the density matrices, and its product with values on a strip."""

from typing import NamedTuple

import numpy as np

from ...grid.tiles import Tiles
from ...jit import simd, subroutine
from ...system.shells import Shells
from .basis_values import BasisSpace, list_functions
from .blocks import STRIP_ROWS, add_outer, gather_column, row_starts, store_block, strip_block
from .tally import PAIRS, TRANSFER_TICKS


class Gathered(NamedTuple):
    """Each matrix is held as blocks of STRIP_ROWS rows, which keep only the columns that matter."""

    block_start: np.ndarray  # (matrices, blocks + 1): where each block begins in the two arrays below
    columns: np.ndarray  # the offset of each kept column's function in the basis values
    elements: np.ndarray  # (kept columns, STRIP_ROWS)


@subroutine
def gather_tile(
    shells: Shells,
    tiles: Tiles,
    tile: int,
    smallest: float,
    band: np.ndarray,
    folded: bool,
    matrices: np.ndarray,
    row_maxima: np.ndarray,
    basis: BasisSpace,
    space: Gathered,
) -> int:
    """Gather the pairs with band[0] < size <= band[1]; return how many of the tile's functions they need.

    `folded` adds each matrix's upper triangle to its lower.
    """
    basis.tally[TRANSFER_TICKS] -= simd.ticks()
    count = list_functions(shells, tiles, tile, smallest, basis.functions, basis.magnitudes)
    values = basis.values
    for row in range(count, count + STRIP_ROWS):  # the last block overhangs the list
        basis.functions[row], basis.magnitudes[row] = 0, 0.0
        for component in range(len(values)):
            place = (component * values.shape[1] + row) * simd.strip_length(values)
            simd.store(values, place, simd.zeros(values))
    needed = 0
    for m in range(len(matrices)):
        needed = max(
            needed, _gather(matrices, row_maxima, m, count, folded, band[0, m], band[1, m], basis, space)
        )
    basis.tally[TRANSFER_TICKS] += simd.ticks()
    return needed


@subroutine
def _gather(
    matrices: np.ndarray,
    row_maxima: np.ndarray,
    m: int,
    count: int,
    folded: bool,
    lower: float,
    upper: float,
    basis: BasisSpace,
    space: Gathered,
) -> int:
    """Gather one matrix; return how many of the tile's functions it needs."""
    functions, magnitudes, length = basis.functions, basis.magnitudes, simd.strip_length(basis.values)
    kept, needed = m * (len(space.columns) // len(matrices)), 0
    for top in range(0, count, STRIP_ROWS):
        space.block_start[m, top // STRIP_ROWS] = first = kept
        ceiling = 0.0
        for i in range(top, top + STRIP_ROWS):
            ceiling = max(ceiling, magnitudes[i] * row_maxima[m, functions[i]])
        rows = row_starts(functions, top, m * matrices.shape[1], matrices.shape[1])
        weights = magnitudes[top:]
        for j in range(np.uint64(min(top + STRIP_ROWS, count) if folded else count)):
            if ceiling * magnitudes[j] <= lower:
                break
            factor = 2.0 if folded and np.int64(j) < top else 1.0
            size = magnitudes[j] * gather_column(
                matrices, rows, functions[j], weights, factor, space.elements, kept * STRIP_ROWS
            )
            space.columns[np.uint64(kept)] = np.int64(j) * length
            kept += (lower < size) & (size <= upper)  # no branch: it could not be predicted
        space.block_start[m, top // STRIP_ROWS + 1] = kept
        basis.tally[PAIRS] += (kept - first) * STRIP_ROWS
        if kept > first:
            needed = max(needed, max(top + STRIP_ROWS, space.columns[kept - 1] // length + 1))
    return min(needed, count)


@subroutine
def is_empty(space: Gathered, m: int, block: int) -> bool:
    return space.block_start[m, block] == space.block_start[m, block + 1]


@subroutine
def multiply_block(
    space: Gathered, m: int, block: int, x: np.ndarray, x_start: int, y: np.ndarray, y_start: int
) -> None:
    """One block of rows of Y = D X."""
    product = strip_block(x)
    for k in range(space.block_start[m, block], space.block_start[m, block + 1]):
        product = add_outer(
            product, space.elements, k * STRIP_ROWS, 1, x, x_start + space.columns[np.uint64(k)]
        )
    store_block(y, y_start, product)
