"""Batches of tiles dealt to threads."""

from collections.abc import Callable, Iterator
from contextlib import AbstractContextManager
from functools import reduce
from typing import Any

import numpy as np

from ...functionals.family import Family
from ...grid.plan import Plan
from ...grid.screening import Cutoffs
from ...grid.tiles import TILE
from ...jit import loops
from ...symbolic import Program
from ...threads import deal
from ..stages import ALL, Batch, Forces, Limits, Reading, Result
from .contraction import add_contraction
from .density import add_density
from .forces import add_forces
from .meter import meter, new_tallies
from .workspace import Workspace

BATCH_POINTS = 65536  # enough to dwarf a batch's Python, which holds the GIL
BATCH_COST = 3e6  # in the plan's units, times the matrices: keeps a batch, and so Ctrl-C, under a second
PYTHON_COST = 1e4  # of a batch. Its kernels must outlast every other thread's Python
BAND = 64  # rows
BYTES_A_POINT = 400  # of the pipeline's arrays, for each matrix; a response's kernel counts as three


class CpuBackend:
    xp: Any = np

    def __init__(self, plan: Plan) -> None:
        self.plan = plan

    def to_host(self, array: np.ndarray) -> np.ndarray:
        return array

    def room(self, limits: Limits) -> float:
        return limits.memory

    def walk(
        self, job: Callable[[Batch], Result], matrices: np.ndarray, output_count: int, limits: Limits
    ) -> tuple[list[Result], np.ndarray]:
        plan, size = self.plan, self.plan.shells.function_count
        matrix_count = max(len(matrices), output_count)
        row_maxima = np.maximum(matrices.max(axis=2), -matrices.min(axis=2))
        thread_bytes = 8 * output_count * size**2 + Workspace.size(plan, matrix_count)
        batches, threads = _divide(plan, matrix_count, thread_bytes, limits)
        results: dict[int, Result] = {}

        def work(my_batches: Iterator[slice]) -> np.ndarray:
            worker = _Worker(plan, matrices, row_maxima, np.zeros((output_count, size, size)))
            for tiles in my_batches:
                results[tiles.start] = job(worker.on(tiles))
            return worker.halves

        halves = deal(batches, work, threads)
        return [results[tiles.start] for tiles in batches], _sum_with_transposes(halves, threads)


def _sum_with_transposes(halves: list[np.ndarray], threads: int) -> np.ndarray:
    """Into the first, in bands of rows that the threads share."""
    total = halves[0]

    def sum_bands(tops: Iterator[int]) -> None:
        for top in tops:
            rows, columns = np.s_[:, top : top + BAND, top:], np.s_[:, top:, top : top + BAND]
            band = reduce(np.add, (half[rows] + half[columns].swapaxes(1, 2) for half in halves))
            total[rows], total[columns] = band, band.swapaxes(1, 2)

    deal(range(0, total.shape[1] if len(total) else 0, BAND), sum_bands, threads)
    return total


def _divide(plan: Plan, matrix_count: int, thread_bytes: int, limits: Limits) -> tuple[list[slice], int]:
    """The batches, and as many threads as the memory allows. One thread on one tile is the least."""
    tile_bytes = BYTES_A_POINT * TILE * (matrix_count + 3)
    threads = int(max(1, min(limits.threads, limits.memory / (thread_bytes + 4 * tile_bytes))))
    most_tiles = min(BATCH_POINTS / TILE, (limits.memory / threads - thread_bytes) / tile_bytes)
    done = np.concatenate([[0], np.cumsum(plan.costs)]) * max(1, matrix_count)
    batches, start = [], 0
    while start < plan.tile_count:
        # Batches shrink towards the end, so that the threads finish together.
        share = max(threads * PYTHON_COST, (done[-1] - done[start]) / (1.5 * threads - 0.5))
        end = min(
            start + most_tiles, done.searchsorted(done[start] + min(share, BATCH_COST)), plan.tile_count
        )
        batches.append(slice(start, max(start + 1, int(end))))
        start = batches[-1].stop
    return batches, threads


class _Worker:
    """One thread's stages, on one batch after another."""

    def __init__(self, plan: Plan, matrices: np.ndarray, row_maxima: np.ndarray, halves: np.ndarray) -> None:
        self.plan, self.matrices, self.row_maxima, self.halves = plan, matrices, row_maxima, halves
        self._tallies = new_tallies()
        self._workspaces: dict[tuple[int, type], Workspace] = {}

    def on(self, tiles: slice) -> "_Worker":
        self.tiles = tiles
        self.weights, self.peaks = self.plan.tiles.weights[tiles], self.plan.tiles.peaks[tiles]
        return self

    def basis_values(self, family: Family) -> Family:
        # Evaluating a strip anew in each product is faster than fetching stored values from memory.
        return family

    def density(self, basis: Family, cutoffs: Cutoffs, chosen: slice = ALL) -> np.ndarray:
        operands, where = (self.matrices[chosen], self.row_maxima[chosen]), self._pairs(cutoffs, chosen)
        density = np.zeros((len(operands[0]), basis.variables, *self.weights.shape))
        for band, space in self._precisions(basis.order, cutoffs):
            add_density(*where, band, space.basis, space.density, *operands, density)
        return density

    def pointwise(self, program: Program, inputs: np.ndarray, parameters: np.ndarray) -> np.ndarray:
        return loops.run(program, inputs, parameters)

    def contract(self, basis: Family, potential: np.ndarray, cutoffs: Cutoffs) -> None:
        potential, where = np.ascontiguousarray(potential), (*self._where(), cutoffs.dropped.min(axis=0))
        for band, space in self._precisions(basis.order, cutoffs):
            smallest = band[0].min(axis=0)
            add_contraction(*where, smallest, band, space.basis, space.contraction, potential, self.halves)

    def forces(self, basis: Family, potential: np.ndarray, cutoffs: Cutoffs) -> Forces:
        potential = np.ascontiguousarray(potential)
        operands, where = (self.matrices, self.row_maxima), self._pairs(cutoffs, ALL)
        forces = Forces(np.zeros((3, self.plan.shells.function_count)), np.zeros((3, *self.weights.shape)))
        for band, space in self._precisions(basis.order + 1, cutoffs):
            add_forces(*where, band, space.basis, space.forces, *operands, potential, *forces)
        return forces

    def meter(self, stage: str, arguments: tuple[Any, ...]) -> AbstractContextManager[Reading]:
        return meter(stage, arguments, self._tallies, self.plan.shells)

    def _pairs(self, cutoffs: Cutoffs, chosen: slice) -> tuple[Any, ...]:
        # Both precisions list the same functions, so that they split the same blocks between them.
        return *self._where(), cutoffs.dropped.min(axis=0) / self.row_maxima[chosen].max(initial=1e-100)

    def _where(self) -> tuple[Any, ...]:
        return self.plan.shells, self.plan.tiles, self.tiles.start

    def _precisions(self, order: int, cutoffs: Cutoffs) -> Iterator[tuple[np.ndarray, Workspace]]:
        """Each precision's band of pair sizes (lower, upper), and its workspace."""
        edges = np.full((3, *cutoffs.dropped.shape), np.inf)
        edges[0], edges[1] = cutoffs
        for dtype, tally, band in zip(
            (np.float64, np.float32), self._tallies, (edges[1:], edges[:2]), strict=True
        ):
            if np.count_nonzero(band[0] < band[1]):
                if (order, dtype) not in self._workspaces:
                    count = max(len(self.matrices), len(self.halves))
                    self._workspaces[order, dtype] = Workspace(self.plan, order, count, dtype, tally)
                yield band, self._workspaces[order, dtype]
