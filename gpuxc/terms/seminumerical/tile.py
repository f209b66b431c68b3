"""One tile: which functions and pairs matter there, and F. Every value carries the root of its |weight|."""

from itertools import pairwise
from typing import NamedTuple

import numpy as np

from ... import recording
from ...backends.stages import Array
from ...execution.job import Piece
from ...grid.tiles import TILE
from ...integrals.sources import POINTS, Criteria, TileSources
from .plan import GridAndPairs

# Of the tolerance: the size of a dropped pair, of a dropped function, and of the largest of each in FP32.
PAIR_SHARE, FUNCTION_SHARE, SINGLE_PAIR_SHARE, SINGLE_FUNCTION_SHARE = 3e-2, 1e-2, 6e5, 2e5
# The errors of all tiles add up in the energy, and those of a few atoms' only in a matrix element.
ENERGY_WEIGHT = 2.0  # for each tile
BAND_SHELLS, MOST_BANDS = 120, 6


class Step(NamedTuple):
    """How many of a tile's functions a band of rows takes in FP64, and how many at all."""

    doubles: int
    kept: int

    @property
    def singles(self) -> slice:
        return slice(self.doubles, self.kept)


class Operands(NamedTuple):
    matrices: Array  # M: (sets, n, n), on the device
    sizes: np.ndarray  # (shells, shells): the norm of each block of M, the largest over the sets
    ranges: np.ndarray

    @classmethod
    def of(cls, piece: Piece[GridAndPairs], matrices: np.ndarray, ranges: np.ndarray) -> "Operands":
        starts = piece.plan.function_start[:-1]
        blocks = (np.add.reduceat(np.add.reduceat(each * each, starts, axis=1), starts) for each in matrices)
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
        self._single_phi = self.phi[:, 0].astype(np.float32)
        self.where = xp.asarray(self.functions), xp.asarray(self.rows)
        self.blocks = [piece.device.block_of(matrix, *self.where) for matrix in operands.matrices]

    def sources(self) -> TileSources:
        product, values = (
            self.piece.device.product,
            self.piece.xp.empty((len(self.blocks), len(self.rows), TILE)),
        )
        for band, step in zip(self._bands, self._steps_of_f, strict=True):
            for f, block in zip(values[:, band], self.blocks, strict=True):
                f[...] = product(
                    block[step.singles, band].T.astype(np.float32), self._single_phi[step.singles]
                )
                if step.doubles:
                    f += product(block[: step.doubles, band].T, self.phi[: step.doubles, 0])
        with recording.timed_stage("screening and sums"):
            norms = self._norms(values)
        points = self.piece.plan.grid.tiles.points[self.number]
        return TileSources(*self._chosen, self.operands.ranges, points, values, norms, self.criteria)

    def contracted(self, g: Array) -> Array:
        """sum_g w phi G^T for one set: (functions, rows)."""
        product, block = self.piece.device.product, self.piece.xp.zeros((len(self.functions), len(self.rows)))
        g = g * self.signs if self._has_negative_weights else g
        for band, step in zip(self._bands, self._steps_of_g, strict=True):
            block[: step.doubles, band] = product(self.phi[: step.doubles, 0], g[band].T)
            block[step.singles, band] = product(self._single_phi[step.singles], g[band].astype(np.float32).T)
        return block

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
            ENERGY_WEIGHT * plan.grid.whole_tile_count,
            PAIR_SHARE * dropping,
            SINGLE_PAIR_SHARE * rounding,
        )

        chosen, potentials = self._pairs_that_matter(bounds)
        both, reach = plan.pairs.pairs.shells[chosen], np.zeros(len(bounds))
        for side in both.T:
            np.maximum.at(reach, side, potentials)  # the size of each shell's G

        # Each band of rows has a smaller G, so it needs fewer functions, and fewer of those in FP64.
        by_reach = np.argsort(-reach)[: np.count_nonzero(reach)]
        count = np.clip(-(-len(by_reach) // BAND_SHELLS), 1, MOST_BANDS)
        members = [np.sort(band) for band in np.array_split(by_reach, count)]
        self.slot_shells, slot_of = np.concatenate(members), np.empty(len(bounds), np.int64)
        slot_of[self.slot_shells] = np.arange(len(self.slot_shells))
        self.rows, row_starts = _functions_of(self.slot_shells, plan.function_start)
        self._chosen = chosen, slot_of[both], row_starts
        self._bands = [slice(*ends) for ends in pairwise(row_starts[np.cumsum([0, *map(len, members)])])]
        if not len(chosen):
            return

        functions, starts = _functions_of(shells, plan.function_start)

        def step(effects: np.ndarray) -> Step:
            least = SINGLE_FUNCTION_SHARE * rounding, FUNCTION_SHARE * dropping
            return Step(*(int(starts[np.flatnonzero(effects > x).max(initial=-1) + 1]) for x in least))

        self._steps_of_f, self._steps_of_g = [], []
        for own in members:
            # An error in F reaches the matrix through a potential and a function, and the energy through G.
            harm = max(criteria.one_sided, criteria.two_sided * reach[own].max())
            self._steps_of_f.append(step(magnitudes * harm * sizes.take(own, axis=1).max(axis=1)))
            self._steps_of_g.append(step(magnitudes * reach[own].max()))
        self.functions = functions[: max(s.kept for s in self._steps_of_f + self._steps_of_g)]
        if not len(self.functions):
            self.rows = self.rows[:0]

    def _pairs_that_matter(self, bounds: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Their numbers, and a bound on what each adds to G. The kernels look closer, for each block."""
        plan, (one_sided, two_sided, dropped, _) = self.piece.plan, self.criteria
        pairs, points = plan.columns, plan.grid.tiles.points[self.number]
        f_a, f_b = bounds[pairs.first], bounds[pairs.second]
        strengths = np.maximum(one_sided * np.maximum(f_a, f_b), two_sided * f_a * f_b)
        near = np.flatnonzero(strengths * pairs.peaks > dropped)

        outside = plan.centres - plan.centres.clip(points.min(axis=1), points.max(axis=1))
        apart = np.linalg.norm(outside, axis=1)[pairs.first[near]] - pairs.spans[near]
        potentials = np.minimum(pairs.peaks[near], pairs.charges[near] / apart.clip(1e-9))
        kept = strengths[near] * potentials > dropped
        return near[kept], (np.maximum(f_a[near], f_b[near]) * potentials)[kept]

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
