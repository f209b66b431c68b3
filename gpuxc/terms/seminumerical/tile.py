"""One tile: which functions and pairs matter there, and F. Every value carries the root of its |weight|."""

from typing import NamedTuple

import numpy as np

from ... import recording
from ...backends.stages import Array
from ...execution.job import Piece
from ...grid.tiles import TILE
from ...integrals.sources import POINTS, Criteria, TileSources
from .plan import GridAndPairs

# Of the tolerance: the size of a dropped pair, of a dropped function, and of the largest of each in FP32.
PAIR_SHARE, FUNCTION_SHARE, SINGLE_PAIR_SHARE, SINGLE_FUNCTION_SHARE = 3e-2, 1e-2, 3e5, 1e5
# The errors of all tiles add up in the energy, and those of a few atoms' only in a matrix element.
ENERGY_WEIGHT = 0.5  # for each tile


class Operands(NamedTuple):
    matrices: Array  # M: (sets, n, n), on the device
    sizes: np.ndarray  # (shells, shells): the norm of each block of M, the largest over the sets
    ranges: np.ndarray

    @classmethod
    def of(cls, piece: Piece[GridAndPairs], matrices: np.ndarray, ranges: np.ndarray) -> "Operands":
        starts = piece.plan.function_start[:-1]
        blocks = (np.add.reduceat(np.add.reduceat(each * each, starts), starts, axis=1) for each in matrices)
        return cls(piece.xp.asarray(matrices), np.sqrt(np.max(list(blocks), axis=0)), ranges)


class Tile:
    """`order` is that of the functions' derivatives. If no pair matters, it has no `rows` and no values."""

    def __init__(
        self, piece: Piece[GridAndPairs], number: int, operands: Operands, order: int, tolerance: float
    ) -> None:
        self.piece, self.number, self.operands, xp = piece, number, operands, piece.xp
        with recording.timed_stage("screening and sums"):
            self._choose(tolerance)
        if not len(self.rows):
            return
        weights = piece.plan.grid.tiles.weights[number]
        self.roots, self.signs = xp.asarray(np.sqrt(abs(weights))), xp.asarray(np.sign(weights))
        self.phi = piece.device.tile_values(piece.plan.grid, number, len(self.functions), order)
        self.phi *= self.roots
        self.where = xp.asarray(self.functions)[:, None], xp.asarray(self.rows)
        self.blocks = [matrix[self.where] for matrix in operands.matrices]
        self._single_phi = self.phi[self.doubles :, 0].astype(np.float32)

    def sources(self) -> TileSources:
        xp, product, split = self.piece.xp, self.piece.device.product, self.doubles
        values = xp.empty((len(self.blocks), len(self.rows), TILE))
        for f, block in zip(values, self.blocks, strict=True):
            f[...] = product(block[split:].T.astype(np.float32), self._single_phi)
            if split:
                f += product(block[:split].T, self.phi[:split, 0])
        with recording.timed_stage("screening and sums"):
            norms = self._norms(values)
        points = self.piece.plan.grid.tiles.points[self.number]
        return TileSources(*self._chosen, self.operands.ranges, points, values, norms, self.criteria)

    def contracted(self, g: Array) -> Array:
        """sum_g w phi G^T of one set: (functions, rows)."""
        product, g = self.piece.device.product, g * self.signs if self._has_negative_weights else g
        parts = product(self.phi[: self.doubles, 0], g.T), product(self._single_phi, g.astype(np.float32).T)
        return self.piece.xp.concatenate(parts, dtype=np.float64)

    @property
    def _has_negative_weights(self) -> bool:
        return bool(self.piece.plan.grid.tiles.weights[self.number].min() < 0)

    def _choose(self, tolerance: float) -> None:
        plan, tiles = self.piece.plan, self.piece.plan.grid.tiles
        entries = slice(*tiles.list_start[self.number : self.number + 2])
        shells, magnitudes = plan.shell_of[tiles.shells[entries]], tiles.magnitudes[entries]
        sizes, largest = self.operands.sizes[shells], magnitudes.max(initial=0)
        bounds = magnitudes @ sizes  # on the norm of each shell's F
        dropping, rounding = tolerance / plan.fineness, tolerance / np.sqrt(plan.fineness)
        self.criteria = criteria = Criteria(
            largest,
            max(np.sqrt(plan.grid.whole_tile_count), ENERGY_WEIGHT * plan.grid.whole_tile_count),
            PAIR_SHARE * dropping,
            SINGLE_PAIR_SHARE * rounding,
        )
        strongest = max(criteria.one_sided, criteria.two_sided * bounds.max())

        first, second, peaks = plan.columns
        chosen = np.flatnonzero(
            strongest * np.maximum(bounds[first], bounds[second]) * peaks > criteria.dropped
        )
        both, has_rows = plan.pairs.pairs.shells[chosen], np.zeros(len(bounds), bool)
        has_rows[both] = True
        self.slot_shells = np.flatnonzero(has_rows)
        self.rows, row_starts = _functions_of(self.slot_shells, plan.function_start)
        self._chosen = chosen, (np.cumsum(has_rows) - 1)[both], row_starts

        # A function meets the largest G in the matrix, and through F the largest function.
        effects = magnitudes * max(bounds.max(), strongest * sizes.max(initial=0))
        self.functions, starts = _functions_of(
            shells[effects > FUNCTION_SHARE * dropping], plan.function_start
        )
        self.doubles = int(starts[np.count_nonzero(effects > SINGLE_FUNCTION_SHARE * rounding)])
        if not len(self.functions):
            self.rows = self.rows[:0]

    def _norms(self, values: Array) -> Array:
        xp, starts = self.piece.xp, self._chosen[2]
        blocks = values.reshape(*values.shape[:2], -1, POINTS)
        squares = (
            xp.einsum("srbp,srbp->srb", blocks, blocks) if xp is np else (blocks * blocks).sum(axis=3)
        ).max(axis=0)
        steps, counts = np.arange(np.diff(starts).max()), np.diff(starts)[:, None]
        rows, used = starts[:-1, None] + np.minimum(steps, counts - 1), steps < counts
        by_slot = (squares[xp.asarray(rows)] * xp.asarray(used)[..., None]).sum(axis=1)
        return xp.ascontiguousarray(xp.sqrt(by_slot).T)


def _functions_of(shells: np.ndarray, function_start: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """And where each shell begins among them."""
    counts = function_start[shells + 1] - function_start[shells]
    starts = np.concatenate([[0], np.cumsum(counts)])
    return (function_start[shells] - starts[:-1]).repeat(counts) + np.arange(starts[-1]), starts
