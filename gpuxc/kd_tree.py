"""Sort things so that neighbours in the order are neighbours in some coordinates."""

import numpy as np

SAMPLE = 500  # points of a cell that choose its axis


def leaf_order(coordinates: np.ndarray, leaf: int) -> np.ndarray:
    """An order of points shaped (coordinates, n) in which each run of `leaf` is a leaf of a k-d tree."""
    order, cells = np.arange(coordinates.shape[1]), [(0, coordinates)]
    while cells:
        start, cell = cells.pop()
        count = cell.shape[1]
        if count <= leaf:
            continue
        along = cell[cell[:, :: 1 + count // SAMPLE].var(axis=1).argmax()]
        lower = _lower_count(along, leaf)
        split = along.argpartition(lower)
        order[start : start + count] = order[start : start + count][split]
        cells += [
            (start, cell.take(split[:lower], axis=1)),
            (start + lower, cell.take(split[lower:], axis=1)),
        ]
    return order


def _lower_count(along: np.ndarray, leaf: int) -> int:
    """Split near the mean, in whole leaves so that only the last is short, and evenly enough to end soon."""
    leaves = -(-len(along) // leaf)
    below, fewest = round(np.count_nonzero(along < along.mean()) / leaf), max(1, leaves // 8)
    return leaf * min(max(below, fewest), leaves - fewest)
