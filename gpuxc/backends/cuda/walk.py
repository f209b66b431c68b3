"""Batches of tiles, as large as free memory allows, on the caller's current device and stream."""

from collections.abc import Callable
from typing import Any

import numpy as np

from ...grid.plan import Plan
from ...grid.tiles import TILE
from ..stages import Array, Batch, Limits, Result
from .availability import is_out_of_memory
from .batch import CudaBatch, Operands
from .device_plan import DevicePlan, on_current_device

FREE_SHARE = 0.7  # of the free memory; the rest is for the pool's fragments and for other programs
MOST_BYTES = 8 << 30  # fills any card with work, and CuPy's pool keeps what a batch took
MOST_TILES = 65535  # blocks along a grid's y or z
BYTES_A_VALUE = 80  # for a meta-GGA: four components in both precisions, and four factors
BYTES_A_POINT = 400  # of a job's arrays, for each matrix


def walk(
    plan: Plan, step: Callable[[Batch], Result], matrices: Array, output_count: int, limits: Limits
) -> tuple[list[Result], Array]:
    import cupy

    on_device = on_current_device(DevicePlan, plan, cupy)
    operands = Operands(cupy, cupy.asarray(matrices))
    halves = cupy.zeros((output_count, *matrices.shape[1:]))
    # A batch contracts into matrices of its own, so one that runs out of memory leaves nothing behind.
    batch_halves = cupy.empty_like(halves)

    matrix_count = max(len(matrices), output_count)
    tile_bytes = TILE * (BYTES_A_VALUE * on_device.row_counts + BYTES_A_POINT * matrix_count)
    budget = min(FREE_SHARE * free_bytes(cupy), MOST_BYTES)
    results, start = [], 0
    while start < len(tile_bytes):
        running_bytes = np.cumsum(tile_bytes[start : start + MOST_TILES])
        count = max(1, int(np.searchsorted(running_bytes, budget, side="right")))
        batch_halves.fill(0)
        try:
            result = step(CudaBatch(on_device, slice(start, start + count), operands, batch_halves))
        except (MemoryError, RuntimeError) as error:
            if not is_out_of_memory(error):
                raise
            if count == 1:
                raise MemoryError(
                    f"the GPU has no room for one tile, which may take {tile_bytes[start] / 1e6:.0f} MB "
                    f'({error}); free some of its memory, or use backend="cpu"'
                ) from None
            budget = running_bytes[count // 2 - 1]
            continue
        halves += batch_halves
        results.append(result)
        start += count

    outputs = cupy.add(halves, halves.swapaxes(1, 2), out=batch_halves)
    cupy.cuda.get_current_stream().synchronize()  # a kernel's fault is raised by the call that caused it
    return results, outputs


def free_bytes(cupy: Any) -> int:
    """What the driver has left and what CuPy's pool holds unused, within the pool's limit."""
    pool = cupy.get_default_memory_pool()
    free = cupy.cuda.runtime.memGetInfo()[0] + pool.free_bytes()
    return int(min(free, pool.get_limit() - pool.used_bytes()) if pool.get_limit() else free)
