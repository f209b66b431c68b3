"""Fuzzy cells: how much of the space at a point belongs to the atom whose grid the point is on.

A. D. Becke, J. Chem. Phys. 88, 2547 (1988), with the adjustment for atomic size of its appendix.
R. E. Stratmann, G. E. Scuseria and M. J. Frisch, Chem. Phys. Lett. 257, 213 (1996).
"""

from collections.abc import Iterator
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from ..jit.simd import STRIP_BYTES, aligned_zeros
from ..threads import deal
from .partition_kernels import SLOTS, derivatives_on_cpu, shares_on_cpu

Array = NDArray[np.float64]

SCHEMES = ("becke", "stratmann")
SAME_PLACE = 1e-10
PADDING = 128  # points; a whole number of strips and of CUDA blocks
POINTS_PER_TASK = 32 * PADDING


def size_adjustments(radii: ArrayLike) -> Array:
    """Becke's a for each pair of atoms, which moves the boundary between their cells towards the smaller.

    Square roots of radii give Treutler and Ahlrichs's variant, which is PySCF's default.
    """
    sizes = np.asarray(radii, dtype=float)
    if sizes.ndim != 1 or not np.all((sizes > 0) & np.isfinite(sizes)):
        raise ValueError("radii must be positive numbers, one for each atom")
    ratios = sizes[:, None] / sizes
    return np.clip((ratios.T - ratios) / 4, -0.5, 0.5)


class Partition:
    """The cells of a molecule, at points that each belong to one atom. This class computes on the CPU.

    Args:
        points: Shape (points, 3).
        owners: For each point, the index of its atom.
        centres: The positions of the atoms, shape (atoms, 3), in the unit of the points.
        scheme: "becke" or "stratmann".
        adjustments: What `size_adjustments` gives, or None for atoms of one size.
    """

    def __init__(
        self,
        points: ArrayLike,
        owners: ArrayLike,
        centres: ArrayLike,
        scheme: str = "becke",
        adjustments: ArrayLike | None = None,
    ) -> None:
        if scheme not in SCHEMES:
            raise ValueError(f"unknown partition scheme {scheme!r}; choose one of {', '.join(SCHEMES)}")
        self.stratmann = scheme == "stratmann"
        self.centres = _positions(centres, "centres")
        self.pairs = _pair_table(self.centres, adjustments)
        positions = _positions(points, "points")
        self.owners = _checked_owners(owners, len(positions), len(self.centres))
        self.grid = self._padded(*positions.T, self.owners)

    def shares(self, threads: int = 1) -> Array:
        """The share, from 0 to 1, of each point's owner. It multiplies the point's atomic weight."""
        return self._shares(threads)[: len(self.owners)]

    def gradient(self, values: ArrayLike, threads: int = 1) -> Array:
        """The derivative of sum(values * shares) by the centres, with each point moving with its owner."""
        factors = np.asarray(values)
        if factors.shape != self.owners.shape or factors.dtype.kind not in "fiu":
            raise ValueError(f"values must be {len(self.owners)} real numbers, one for each point")
        by_point, by_atom, by_pair = self._derivatives(self._padded(factors)[0], threads)

        gradient = by_atom.reshape(-1, 3)
        for axis, row in enumerate(by_point.reshape(3, -1)):
            gradient[:, axis] += np.bincount(self.owners, row[: len(self.owners)], len(gradient))
        i, j = np.tril_indices(len(gradient), -1)
        along_bond = (by_pair * self.pairs[:, 0] ** 2)[:, None] * (self.centres[i] - self.centres[j])
        np.subtract.at(gradient, i, along_bond)
        np.add.at(gradient, j, along_bond)
        return gradient

    def _shares(self, threads: int) -> Array:
        shares = np.empty(self.grid.shape[1])
        self._deal(shares_on_cpu, (shares,), (), threads)
        return shares

    def _derivatives(self, values: Array, threads: int) -> tuple[Array, Array, Array]:
        by_point, sizes = np.empty(3 * len(values)), (self.centres.size, len(self.pairs))
        by_atom, by_pair = zip(
            *self._deal(derivatives_on_cpu, (values, by_point), sizes, threads), strict=True
        )
        return by_point, np.sum(by_atom, axis=0), np.sum(by_pair, axis=0)

    def _deal(
        self, kernel: Any, arrays: tuple[Array, ...], sizes: tuple[int, ...], threads: int
    ) -> list[Any]:
        """Run a kernel on all points. Returns each thread's own sums, which have the given sizes."""
        count = self.grid.shape[1]
        tables = self.centres.ravel(), self.pairs.ravel(), self.stratmann

        def work(starts: Iterator[int]) -> list[Array]:
            scratch = aligned_zeros(SLOTS * len(self.centres) * STRIP_BYTES // 8)
            sums = [np.zeros(size) for size in sizes]
            for start in starts:
                stop = min(start + POINTS_PER_TASK, count)
                kernel(self.grid.ravel(), start, stop, *tables, scratch, *arrays, *sums)
            return sums

        return deal(range(0, count, POINTS_PER_TASK), work, threads)

    def _padded(self, *rows: np.ndarray) -> Array:
        count = len(self.owners)
        padded = np.zeros((len(rows), count + -count % PADDING))
        for target, row in zip(padded, rows, strict=True):
            target[:count] = row
        return padded


def _pair_table(centres: Array, adjustments: ArrayLike | None) -> Array:
    """1 / R and the size adjustment, for each pair i > j."""
    if not len(centres):
        raise ValueError("a partition needs at least one atom")
    i, j = np.tril_indices(len(centres), -1)
    separations = np.linalg.norm(centres[i] - centres[j], axis=1)
    for pair in np.flatnonzero(separations < SAME_PLACE):
        raise ValueError(f"atoms {j[pair]} and {i[pair]} are in the same place; remove one of them")
    shape = len(centres), len(centres)
    table = np.zeros(shape) if adjustments is None else np.asarray(adjustments, dtype=float)
    if table.shape != shape or not np.all(abs(table) <= 0.5):
        raise ValueError(f"size adjustments must lie between -1/2 and 1/2, and be of shape {shape}")
    return np.column_stack([1 / separations, table[i, j]])


def _checked_owners(owners: ArrayLike, n_points: int, n_atoms: int) -> NDArray[np.int64]:
    indices = np.asarray(owners)
    if indices.shape != (n_points,) or (n_points and indices.dtype.kind not in "iu"):
        raise ValueError(f"owners must be {n_points} integers, one for each point")
    if n_points and not 0 <= indices.min() <= indices.max() < n_atoms:
        raise ValueError(f"owners must be indices of atoms, from 0 to {n_atoms - 1}")
    return indices.astype(np.int64, copy=False)


def _positions(values: ArrayLike, name: str) -> Array:
    array = np.asarray(values)
    if array.ndim != 2 or array.shape[1] != 3 or array.dtype.kind not in "fiu":
        raise ValueError(f"{name} must be real and of shape (n, 3), not {array.dtype} of shape {array.shape}")
    if not np.isfinite(array).all():
        raise ValueError(f"{name} must be finite")
    return np.ascontiguousarray(array, dtype=np.float64)
