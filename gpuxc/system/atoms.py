"""The positions of atoms, and sums for each of them."""

import numpy as np
from numpy.typing import ArrayLike

SAME_PLACE = 1e-10  # bohr


def checked_positions(values: ArrayLike, name: str) -> np.ndarray:
    """A private copy."""
    array = np.asarray(values)
    if array.ndim != 2 or array.shape[1] != 3 or array.dtype.kind not in "fiu":
        raise ValueError(f"{name} must be real and of shape (n, 3), not {array.dtype} of shape {array.shape}")
    if not np.isfinite(array).all():
        raise ValueError(f"{name} must be finite")
    return np.array(array, dtype=np.float64, order="C")


def summed_by_atom(values: np.ndarray, owners: np.ndarray, atom_count: int) -> np.ndarray:
    """From (3, n) to the sums for each owner, (atoms, 3)."""
    return np.stack([np.bincount(owners, row, atom_count) for row in values], axis=1)
