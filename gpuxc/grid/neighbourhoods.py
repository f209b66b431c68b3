"""Which cells matter in each block of points, and which atoms shape them. It is worked out on the CPU.

A cell is a product of steps, each at most 1, so its steps with the nearest atoms bound it. In Becke's scheme
every atom shapes a cell that is kept. In the other two, a step is exactly 0 or 1 beyond an *edge*.
"""

import math

import numpy as np

from ..jit import kernel, simd, subroutine
from .partition import LKO_REACH, PADDING, Array, Partition
from .partition_kernels import (
    ATOM_COUNT,
    ATOMS,
    CELL_COUNT,
    STRATMANN_WIDTH,
    Strip,
    distance_to,
    step_between,
)

FEWEST_ATOMS = 30  # below this, too few cells can be left out to pay for finding them
NEAREST = 24  # atoms whose steps bound a cell
WHOLE_CELLS = 3  # of the nearest atoms, whose sum is a floor for that of all cells
NEGLIGIBLE = 1e-16  # of that sum
EDGES = {"becke": math.inf, "stratmann": STRATMANN_WIDTH, "lko": 1.0}


def neighbourhoods(cells: Partition, start: int, stop: int) -> np.ndarray:
    """For the blocks of these points, a row each, as `fill_cells` takes it."""
    size = len(cells.centres)
    lists = np.empty(((stop - start) // PADDING, ATOMS + size), np.int32)
    if size < FEWEST_ATOMS:
        lists[:] = size, size, *range(size)
        return lists
    room = np.empty(size), np.empty(NEAREST, np.int64), simd.aligned_zeros((NEAREST + 1) * PADDING)
    _fill(
        cells.grid.ravel(),
        start,
        cells.centres.ravel(),
        cells.pairs.ravel(),
        EDGES[cells.scheme],
        *room,
        lists,
    )
    return lists


@kernel
def _fill(
    grid: Array, start: int, atoms: Array, pairs: Array, edge: float,
    apart: Array, nearest: np.ndarray, scratch: Array, lists: np.ndarray,
) -> None:  # fmt: skip
    """The scratch holds the points' distances to the nearest atoms, and then what is negligible at each."""
    mode, size, n, lanes = simd.flush_denormals(), len(apart), len(grid) // 4, simd.strip_length(grid)
    near, becke, stratmann = min(size, NEAREST), edge == math.inf, edge == STRATMANN_WIDTH
    for block in range(len(lists)):
        first, listed = start + block * PADDING, lists[block]
        spread = 2 * _measure(grid, first, atoms, apart, nearest[:near])
        for lane in range(0, PADDING, lanes):
            for k in range(near):
                simd.store(scratch, k * PADDING + lane, distance_to(grid, n, first + lane, atoms, nearest[k]))
            floor = simd.zeros(grid)
            for k in range(min(near, WHOLE_CELLS) if becke else 0):
                floor += _whole_cell(grid, first + lane, atoms, pairs, nearest[k])
            simd.store(scratch, NEAREST * PADDING + lane, NEGLIGIBLE * floor)

        count = 0
        for i in range(size):
            if not _is_beyond(i, nearest[0], apart, spread, pairs, edge) and _matters(
                grid, first, atoms, pairs, stratmann, i, nearest[:near], scratch
            ):
                listed[ATOMS + count] = i
                count += 1
        listed[CELL_COUNT], passed, farthest = count, 0, 0.0
        for k in range(count):
            farthest = max(farthest, apart[listed[ATOMS + k]])
        for i in range(size):
            if passed < listed[CELL_COUNT] and listed[ATOMS + passed] == i:
                passed += 1
                continue
            if _is_beyond_all(apart[i], farthest, spread, edge):
                continue
            for k in range(listed[CELL_COUNT]):
                if not _is_beyond(i, listed[ATOMS + k], apart, spread, pairs, edge):
                    listed[ATOMS + count] = i
                    count += 1
                    break
        listed[ATOM_COUNT] = count
    simd.restore_denormals(mode)


@subroutine
def _measure(grid: Array, first: int, atoms: Array, apart: Array, nearest: np.ndarray) -> float:
    """Fill in each atom's distance from the block's mean, and the nearest atoms. Returns its radius."""
    n, x, y, z, radius = len(grid) // 4, 0.0, 0.0, 0.0, 0.0
    for p in range(first, first + PADDING):
        x, y, z = x + grid[p] / PADDING, y + grid[n + p] / PADDING, z + grid[2 * n + p] / PADDING
    for p in range(first, first + PADDING):
        radius = max(radius, (grid[p] - x) ** 2 + (grid[n + p] - y) ** 2 + (grid[2 * n + p] - z) ** 2)
    closest = 0
    for i in range(len(apart)):
        apart[i] = math.sqrt(
            (atoms[3 * i] - x) ** 2 + (atoms[3 * i + 1] - y) ** 2 + (atoms[3 * i + 2] - z) ** 2
        )
        closest = i if apart[i] < apart[closest] else closest
    for turn in range(len(apart)):
        # Outwards from the closest, or along a chain each atom would displace all that are listed.
        i, place = closest + (turn + 1) // 2 * (1 if turn % 2 else -1), min(turn, len(nearest))
        i += len(apart) * (int(i < 0) - int(i >= len(apart)))
        while place > 0 and apart[nearest[place - 1]] > apart[i]:
            if place < len(nearest):
                nearest[place] = nearest[place - 1]
            place -= 1
        if place < len(nearest):
            nearest[place] = i
    return math.sqrt(radius)


@subroutine
def _is_beyond(i: int, j: int, apart: Array, spread: float, pairs: Array, edge: float) -> bool:
    """Whether, all over the block, atom j leaves i no cell, and i takes nothing from j's."""
    pair = j * len(apart) + i  # the callers run over i, so this order is contiguous
    mu = min(max((apart[i] - apart[j] - spread) * pairs[2 * pair], -1.0), 1.0)
    return i != j and mu - pairs[2 * pair + 1] * (1 - mu * mu) >= edge


@subroutine
def _is_beyond_all(apart: float, farthest: float, spread: float, edge: float) -> bool:
    """The same for every atom up to the farthest, at the worst size adjustment. It reads no pair."""
    separation = min(apart + farthest, math.inf if edge == STRATMANN_WIDTH else LKO_REACH)
    return apart - farthest - spread > (math.sqrt(2 + 2 * edge) - 1) * separation


@subroutine
def _whole_cell(grid: Array, p: int, atoms: Array, pairs: Array, i: int) -> Strip:
    """In Becke's scheme."""
    n, size = len(grid) // 4, len(atoms) // 3
    distance, cell = distance_to(grid, n, p, atoms, i), simd.zeros(grid) + 1.0
    for j in range(size):
        if j != i:
            difference = distance - distance_to(grid, n, p, atoms, j)
            cell *= 0.5 - 0.5 * step_between(difference, pairs, i * size + j, False)[1]
    return max(cell, 0.0)


@subroutine
def _matters(
    grid: Array, first: int, atoms: Array, pairs: Array, stratmann: bool,
    i: int, nearest: np.ndarray, scratch: Array,
) -> bool:  # fmt: skip
    n, size = len(grid) // 4, len(atoms) // 3
    for lane in range(0, PADDING, simd.strip_length(grid)):
        distance, bound = distance_to(grid, n, first + lane, atoms, i), simd.zeros(grid) + 1.0
        negligible, matters = simd.load(scratch, NEAREST * PADDING + lane), True
        for k in range(len(nearest)):
            if nearest[k] != i:
                difference = distance - simd.load(scratch, k * PADDING + lane)
                bound *= 0.5 - 0.5 * step_between(difference, pairs, i * size + nearest[k], stratmann)[1]
                if simd.smallest(negligible - bound) >= 0:
                    matters = False
                    break
        if matters:
            return True
    return False
