"""Partition weights and their derivatives on the GPU, from the same Python functions as on the CPU."""

import functools
from collections.abc import Callable
from typing import Any

import numpy as np

from ...grid import partition_kernels
from ...grid.partition import PADDING, Array, Partition
from .compiler import pointer, scalar
from .launch import Kernel, numba_kernel
from .strips import device_function

THREADS = PADDING  # so no block is short, and whole warps can add up their lanes
SCRATCH_BYTES = 256 << 20  # at most, for what the points of a batch keep of all atoms

SHARE_PARAMETERS = (*4 * (scalar(np.int64),), scalar(np.bool_), *5 * (pointer(np.float64),))
DERIVATIVE_PARAMETERS = (*SHARE_PARAMETERS, *3 * (pointer(np.float64),))


def shares(cells: Partition, threads: int) -> Array:
    import cupy

    shares = cupy.empty(cells.grid.shape[1])
    _launch(cupy, cells, numba_kernel(share_kernel(), SHARE_PARAMETERS), shares)
    return shares.get()


def share_derivatives(cells: Partition, values: Array, threads: int) -> tuple[Array, Array, Array]:
    import cupy

    by_point, by_atom, by_pair = map(cupy.zeros, (3 * len(values), cells.centres.size, len(cells.pairs)))
    kernel = numba_kernel(derivative_kernel(), DERIVATIVE_PARAMETERS)
    _launch(cupy, cells, kernel, cupy.asarray(values), by_point, by_atom, by_pair)
    return by_point.get(), by_atom.get(), by_pair.get()


def _launch(cupy: Any, cells: Partition, kernel: Kernel, *arrays: Any) -> None:
    count, n_atoms = cells.grid.shape[1], len(cells.centres)
    tables = [cupy.asarray(table) for table in (cells.grid, cells.centres, cells.pairs)]
    scratch = _scratch(cupy, partition_kernels.SLOTS * n_atoms, count)
    batch = scratch.shape[1]
    for start in range(0, count, batch):
        blocks = min(batch, count - start) // THREADS
        kernel(blocks, THREADS, count, start, batch, n_atoms, cells.stratmann, *tables, scratch, *arrays)


def _scratch(cupy: Any, rows: int, n_points: int) -> Any:
    blocks = max(1, min(n_points, SCRATCH_BYTES // (8 * rows)) // THREADS)
    while True:
        try:
            return cupy.empty((rows, blocks * THREADS))
        except cupy.cuda.memory.OutOfMemoryError:
            if blocks == 1:
                raise
            blocks //= 2


@functools.cache
def share_kernel() -> Callable[..., None]:
    from numba import cuda

    fill_cells = device_function(partition_kernels.fill_cells)

    def partition(
        n: int,
        start: int,
        batch: int,
        n_atoms: int,
        stratmann: bool,
        grid: Any,
        atoms: Any,
        pairs: Any,
        scratch: Any,
        shares: Any,
    ) -> None:
        lane = cuda.grid(1)  # neighbouring threads keep their scratch in neighbouring words
        cells = fill_cells(grid, n, start + lane, atoms, n_atoms, pairs, stratmann, scratch, lane, batch)
        shares[start + lane] = cells[0] / cells[1]

    return partition


@functools.cache
def derivative_kernel() -> Callable[..., None]:
    from numba import cuda

    differentiate = device_function(partition_kernels.differentiate_share)

    def partition_derivatives(
        n: int,
        start: int,
        batch: int,
        n_atoms: int,
        stratmann: bool,
        grid: Any,
        atoms: Any,
        pairs: Any,
        scratch: Any,
        values: Any,
        by_point: Any,
        by_atom: Any,
        by_pair: Any,
    ) -> None:
        lane = cuda.grid(1)
        p = start + lane
        differentiate(
            grid,
            n,
            p,
            atoms,
            n_atoms,
            pairs,
            stratmann,
            scratch,
            lane,
            batch,
            values,
            by_point,
            by_atom,
            by_pair,
        )

    return partition_derivatives
