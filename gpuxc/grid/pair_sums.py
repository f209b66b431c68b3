"""VV10's sums over all pairs of points, for a strip of points on the CPU and for one point a thread on CUDA.

With g = omega R^2 + kappa at a point, g' the same at the other point and q' that one's electrons,

    T = q' / (g g' (g + g'))

The sums over the others are of T, -dT/dkappa, -dT/domega and, for a gradient, -dT/dx, -dT/dy and -dT/dz.
"""

from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy import uint64

from ..footprint import Axis, Footprint
from ..jit import subroutine
from ..jit.simd import aligned_zeros, load, store, strip_length, zeros

Array = np.ndarray
Strip = Any

X, Y, Z, OMEGA, KAPPA, ELECTRONS = range(6)  # the rows of a table of points
GROUP = 4  # other points whose distances are kept, for each lane of a strip; a GPU keeps them in registers
PADDING = 128  # points; a whole number of groups, of strips and of CUDA blocks


@dataclass(frozen=True, eq=False)
class PointPairs:
    """The plan: the sums at the points from `start` to `stop`, over all points of a padded table."""

    table: Array
    start: int
    stop: int

    @classmethod
    def of(cls, table: Array) -> "PointPairs":
        return cls(padded(table), 0, table.shape[1])

    @property
    def costs(self) -> Array:
        """Of each block of PADDING points."""
        return np.full(self.table.shape[1] // PADDING, float(self.table.shape[1]))

    @property
    def nbytes(self) -> int:
        return self.table.nbytes

    def cut(self, run: slice) -> tuple["PointPairs", Footprint]:
        start, stop = run.start * PADDING, min(run.stop * PADDING, self.stop)
        return PointPairs(self.table, start, stop), Footprint(points=Axis(np.arange(start, stop), self.stop))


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
    points: Array, n: int, p: int, first: int, last: int, with_gradient: bool, scratch: Array, sums: Array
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
            if with_gradient:
                by_r2 = omega * by_g + other_omega * t * inverse * (g_product + g * g_sum)
                dx, dy, dz = offsets(points, n, other, x, y, z)
                by_x += by_r2 * dx
                by_y += by_r2 * dy
                by_z += by_r2 * dz
    store(sums, p, load(sums, p) + total)
    store(sums, n + p, load(sums, n + p) + by_kappa)
    store(sums, 2 * n + p, load(sums, 2 * n + p) + by_omega)
    if with_gradient:
        store(sums, 3 * n + p, load(sums, 3 * n + p) - 2.0 * by_x)
        store(sums, 4 * n + p, load(sums, 4 * n + p) - 2.0 * by_y)
        store(sums, 5 * n + p, load(sums, 5 * n + p) - 2.0 * by_z)
