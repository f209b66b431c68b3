"""Cut a plan into shards: runs of tiles, each a plan of its own on only the shells that it touches."""

from collections.abc import Sequence
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from ..grid.plan import Plan, Tiles
from ..grid.tiles import TILE
from ..system.shells import Shells


class Footprint(NamedTuple):
    """Where a shard lies in the whole."""

    points: np.ndarray  # the caller's index of each of its points
    functions: np.ndarray  # ascending
    cost: float

    def elements(self, size: int) -> np.ndarray:
        """Where the lower triangle of its block lies in a flattened matrix."""
        return np.add.outer(size * self.functions, self.functions)[np.tri(len(self.functions), dtype=bool)]


def runs(costs: np.ndarray, speeds: Sequence[float]) -> list[slice]:
    """A run of tiles for each speed, with a cost in proportion to it. Some may be empty.

    Tiles are in the order of a k-d tree's leaves, so a run is compact in space.
    """
    middles = np.cumsum(costs) - costs / 2
    ends = np.searchsorted(middles, costs.sum() * np.cumsum(speeds[:-1]) / sum(speeds))
    return [slice(*run) for run in pairwise([0, *ends.tolist(), len(costs)])]


def cut(plan: Plan, run: slice) -> tuple[Plan, Footprint]:
    """The shard keeps the whole plan's counts of tiles, so it drops just what the whole would."""
    tiles = plan.tiles
    list_start = tiles.list_start[run.start : run.stop + 1]
    entries = slice(list_start[0], list_start[-1])
    touched = np.zeros(len(plan.shells.centres), dtype=bool)
    touched[tiles.shells[entries]] = True
    touched[0] |= not touched.any()  # a basis cannot be empty
    own_tiles = Tiles(
        points=tiles.points[run],
        boxes=tiles.boxes[run],
        weights=tiles.weights[run],
        peaks=tiles.peaks[run],
        list_start=list_start - list_start[0],
        shells=(np.cumsum(touched) - 1).astype(tiles.shells.dtype)[tiles.shells[entries]],
        magnitudes=tiles.magnitudes[entries],
    )
    points = plan.order[run.start * TILE : run.stop * TILE]
    functions = np.flatnonzero(touched.repeat(np.diff(plan.shells.function_start)))
    shard = Plan(
        shells=_chosen_shells(plan.shells, touched),
        tiles=own_tiles,
        order=np.arange(len(points)),
        function_counts=plan.function_counts[run],
        costs=plan.costs[run],
        spread=plan.spread,
        whole_tile_count=plan.whole_tile_count,
    )
    return shard, Footprint(points, functions, float(shard.costs.sum()))


def triangles(matrices: np.ndarray) -> np.ndarray:
    """Symmetric matrices (..., n, n) as they travel: (..., n (n + 1) / 2)."""
    return matrices[..., np.tri(matrices.shape[-1], dtype=bool)]


def squares(packed: np.ndarray, size: int) -> np.ndarray:
    """The inverse of `triangles`."""
    lower, matrices = np.tri(size, dtype=bool), np.empty((*packed.shape[:-1], size, size))
    for index in np.ndindex(packed.shape[:-1]):
        matrices[index][lower] = matrices[index].T[lower] = packed[index]
    return matrices


def _chosen_shells(shells: Shells, chosen: np.ndarray) -> Shells:
    primitive_counts = np.diff(shells.primitive_start)
    primitives = chosen.repeat(primitive_counts)
    return Shells(
        centres=shells.centres[chosen],
        angular_momenta=shells.angular_momenta[chosen],
        function_start=np.cumsum([0, *np.diff(shells.function_start)[chosen]], dtype=np.int64),
        primitive_start=np.cumsum([0, *primitive_counts[chosen]], dtype=np.int64),
        exponents=shells.exponents[primitives],
        coefficients=shells.coefficients[primitives],
        log_ratios=shells.log_ratios[primitives],
        cartesian=shells.cartesian,
    )
