"""Density matrices as products of thin matrices, since exchange costs in proportion to their rank."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from scipy import linalg

RESIDUAL_SHARE = 2e-3  # of the tolerance, for the norm of what the factors leave out
ROUNDING = 2e-14  # times a matrix's own norm


class Use(NamedTuple):
    """With A = F G^T for a factor F, this adds direct A + mirrored A^T to one of the matrices."""

    matrix: int
    partner: np.ndarray | None  # G; None if that is F itself
    direct: float
    mirrored: float = 0.0


class Factor(NamedTuple):
    columns: np.ndarray  # (functions, rank)
    uses: list[Use]


def factored(matrices: np.ndarray, tolerance: float, orbitals: Sequence[np.ndarray]) -> list[Factor]:
    """Matrices that are made of products with one of the sets of `orbitals` share that factor."""
    own, shared = [], [Factor(np.linalg.qr(each)[0], []) for each in orbitals]
    for number, matrix in enumerate(matrices):
        allowed = _allowed(matrix, tolerance)
        parity = next((sign for sign in (1, -1) if _norm(matrix - sign * matrix.T) <= allowed), 0)
        if parity == 1 and (root := _root(matrix, allowed)) is not None:
            own.append(Factor(root, [Use(number, None, 1.0)]))
        elif any(_share(factor, number, matrix, parity, allowed) for factor in shared):
            continue
        elif parity == 1:
            columns, signs = _signed_roots(matrix, allowed)
            own += [Factor(columns[:, signs == sign], [Use(number, None, sign)]) for sign in (1.0, -1.0)]
        else:
            u, values, v = linalg.svd(matrix, check_finite=False, lapack_driver="gesvd")
            kept = _kept(values, allowed)
            own.append(Factor(u[:, kept], [Use(number, v[kept].T * values[kept], 1.0)]))
    return [factor for factor in (*shared, *own) if factor.uses and factor.columns.size]


def signed_orbitals(matrix: np.ndarray, tolerance: float) -> tuple[np.ndarray, np.ndarray]:
    """C and the signs s for which a symmetric matrix is sum_k s_k C_k C_k^T."""
    allowed = _allowed(matrix, tolerance)
    root = _root(matrix, allowed)
    return _signed_roots(matrix, allowed) if root is None else (root, np.ones(root.shape[1]))


def _allowed(matrix: np.ndarray, tolerance: float) -> float:
    return max(RESIDUAL_SHARE * tolerance, ROUNDING * _norm(matrix))


def _root(matrix: np.ndarray, allowed: float) -> np.ndarray | None:
    """By pivoted Cholesky, which is far quicker than diagonalising; None if that is not enough."""
    if _norm(matrix) <= allowed:
        return np.empty((len(matrix), 0))
    if matrix.diagonal().min() < -allowed:
        return None
    lower, pivots, rank, _ = linalg.lapack.dpstrf(matrix, tol=allowed / 8, lower=1)
    root = np.tril(lower[:, :rank])[np.argsort(pivots)]
    return root if _norm(matrix - root @ root.T) <= allowed else None


def _signed_roots(matrix: np.ndarray, allowed: float) -> tuple[np.ndarray, np.ndarray]:
    values, vectors = np.linalg.eigh(matrix)
    kept = _kept(values, allowed)
    return vectors[:, kept] * np.sqrt(abs(values[kept])), np.sign(values[kept])


def _kept(values: np.ndarray, allowed: float) -> np.ndarray:
    rising = np.argsort(abs(values))
    return rising[np.cumsum(values[rising] ** 2) > allowed**2]


def _share(factor: Factor, number: int, matrix: np.ndarray, parity: int, allowed: float) -> bool:
    """If the matrix is Q a^T + b Q^T for the factor's orthonormal Q, add those uses to it."""
    q = factor.columns
    a, b = matrix.T @ q, matrix @ q
    inner = q.T @ b
    outer_a, outer_b = a - q @ inner.T, b - q @ inner
    if _norm(matrix - q @ a.T - outer_b @ q.T) > allowed:
        return False
    if parity:
        factor.uses.append(Use(number, a - q @ inner.T / 2, 1.0, parity))
    elif _norm(outer_a) <= allowed:
        factor.uses.append(Use(number, b, 0.0, 1.0))
    else:
        factor.uses.append(Use(number, a, 1.0))
        if _norm(outer_b) > allowed:
            factor.uses.append(Use(number, outer_b, 0.0, 1.0))
    return True


def _norm(matrix: np.ndarray) -> float:
    return float(np.sqrt(np.einsum("ij,ij", matrix, matrix)))
