"""VV10's pair sums on the GPU, from the same Python function as on the CPU."""

import functools
from collections.abc import Callable
from typing import Any

import numpy as np

from ...grid.pair_sums import GROUP, PADDING, PointPairs, add_pairs
from .compiler import pointer, scalar
from .launch import numba_kernel
from .strips import device_function

THREADS = PADDING  # so no block is short
PAIRS_PER_LAUNCH = 1 << 30  # few enough for Ctrl-C, and for the watchdog of a GPU that drives a display

PARAMETERS = (*4 * (scalar(np.int64),), scalar(np.bool_), *2 * (pointer(np.float64),))


def pair_sums(pairs: PointPairs, with_gradient: bool, threads: int) -> np.ndarray:
    import cupy

    points, n, count = cupy.asarray(pairs.table), pairs.table.shape[1], pairs.stop - pairs.start
    sums = cupy.zeros((6 if with_gradient else 3, n))
    kernel = numba_kernel(pair_kernel(), PARAMETERS)
    blocks, step = -(-count // THREADS), GROUP * (1 + PAIRS_PER_LAUNCH // (GROUP * count + 1))
    for first in range(0, n, step):
        kernel(blocks, THREADS, n, pairs.start, first, min(first + step, n), with_gradient, points, sums)
        cupy.cuda.get_current_stream().synchronize()
    return sums.get()[:, pairs.start : pairs.stop]


@functools.cache
def pair_kernel() -> Callable[..., None]:
    from numba import cuda

    add = device_function(add_pairs)

    def pair_sums(
        n: int, start: int, first: int, last: int, with_gradient: bool, points: Any, sums: Any
    ) -> None:
        p = start + cuda.grid(1)
        add(points, n, p, first, last, with_gradient, cuda.local.array(GROUP, np.float64), sums)

    return pair_sums
