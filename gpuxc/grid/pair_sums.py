"""VV10's sums over all pairs of points, for a strip of points on the CPU and for one point a thread on CUDA.

With g = omega R^2 + kappa at a point, g' the same at the other point and q' that one's electrons,

    T = q' / (g g' (g + g'))

The sums over the other points are of T, -dT/dkappa, -dT/domega and, for forces, -dT/dx, -dT/dy and -dT/dz.
"""

from collections.abc import Iterator
from typing import Any

import numpy as np
from numpy import uint64

from ..jit import kernel, subroutine
from ..jit.simd import STRIP_BYTES, aligned_zeros, load, store, strip_length, zeros
from ..threads import deal

Array = np.ndarray
Strip = Any

X, Y, Z, OMEGA, KAPPA, ELECTRONS = range(6)  # the rows of a table of points
GROUP = 4  # other points whose distances are kept, for each lane of a strip; a GPU keeps them in registers
PADDING = 128  # points; a whole number of groups, of strips and of CUDA blocks
POINTS_PER_TASK = 2 * PADDING
OTHERS_AT_ONCE = 512  # they stay in the first-level cache


def pair_sums(table: Array, with_forces: bool, threads: int) -> Array:
    """For a table (6, points): the three sums at each point, or with forces all six."""
    points = padded(table)
    n = points.shape[1]
    sums = aligned_zeros((6 if with_forces else 3) * n)

    def work(starts: Iterator[int]) -> None:
        scratch = aligned_zeros(GROUP * (STRIP_BYTES // 8) ** 2)
        for start in starts:
            stop = min(start + POINTS_PER_TASK, n)
            _sums_on_cpu(points.ravel(), n, start, stop, with_forces, scratch, sums)

    deal(range(0, n, POINTS_PER_TASK), work, threads)
    return sums.reshape(6 if with_forces else 3, n)[:, : table.shape[1]]


def padded(table: Array) -> Array:
    """Filled up with points that hold no electrons."""
    count = table.shape[1]
    points = aligned_zeros(6 * (count + -count % PADDING)).reshape(6, -1)
    points[:, :count] = table
    points[KAPPA, count:] = 1
    return points


@subroutine
def offsets(points: Array, n: int, other: int, x: Strip, y: Strip, z: Strip) -> tuple[Strip, Strip, Strip]:
    # Indices are unsigned, or Numba would test for a negative one.
    return (
        points[uint64(X * n + other)] - x,
        points[uint64(Y * n + other)] - y,
        points[uint64(Z * n + other)] - z,
    )


@subroutine
def add_pairs(
    points: Array, n: int, p: int, first: int, last: int, with_forces: bool, scratch: Array, sums: Array
) -> None:
    """Add whole groups of points, from `first` to `last`, to the sums at point p. Rows are n long."""
    x, y, z = load(points, X * n + p), load(points, Y * n + p), load(points, Z * n + p)
    omega, kappa = load(points, OMEGA * n + p), load(points, KAPPA * n + p)
    total = by_kappa = by_omega = by_x = by_y = by_z = zeros(points)
    lanes = strip_length(points)
    for group in range(first, last, GROUP * lanes):
        # Distances first: a CPU overlaps the turns of two short loops better than those of one long one.
        for k in range(GROUP * lanes):
            dx, dy, dz = offsets(points, n, group + k, x, y, z)
            store(scratch, k * lanes, dx * dx + dy * dy + dz * dz)
        for k in range(GROUP * lanes):
            other, r2 = group + k, load(scratch, k * lanes)
            other_omega = points[uint64(OMEGA * n + other)]
            g, other_g = omega * r2 + kappa, other_omega * r2 + points[uint64(KAPPA * n + other)]
            g_product, g_sum = g * other_g, g + other_g
            inverse = 1.0 / (g_product * g_sum)  # the only division
            t = points[uint64(ELECTRONS * n + other)] * inverse
            by_g = t * inverse * (g_product + other_g * g_sum)
            total += t
            by_kappa += by_g
            by_omega += by_g * r2
            if with_forces:
                by_r2 = omega * by_g + other_omega * t * inverse * (g_product + g * g_sum)
                dx, dy, dz = offsets(points, n, other, x, y, z)
                by_x += by_r2 * dx
                by_y += by_r2 * dy
                by_z += by_r2 * dz
    store(sums, p, load(sums, p) + total)
    store(sums, n + p, load(sums, n + p) + by_kappa)
    store(sums, 2 * n + p, load(sums, 2 * n + p) + by_omega)
    if with_forces:
        store(sums, 3 * n + p, load(sums, 3 * n + p) - 2.0 * by_x)
        store(sums, 4 * n + p, load(sums, 4 * n + p) - 2.0 * by_y)
        store(sums, 5 * n + p, load(sums, 5 * n + p) - 2.0 * by_z)


@kernel
def _sums_on_cpu(
    points: Array, n: int, start: int, stop: int, with_forces: bool, scratch: Array, sums: Array
) -> None:
    for first in range(0, n, OTHERS_AT_ONCE):
        last = min(first + OTHERS_AT_ONCE, n)
        for p in range(start, stop, strip_length(points)):
            if with_forces:  # as a constant, so that the test leaves the inner loop
                add_pairs(points, n, p, first, last, True, scratch, sums)
            else:
                add_pairs(points, n, p, first, last, False, scratch, sums)
