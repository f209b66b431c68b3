"""Nonlocal correlation: a pointwise step that needs the density at all points at once.

O. A. Vydrov and T. Van Voorhis, J. Chem. Phys. 133, 244103 (2010):

    E = sum_i q_i (beta + 1/2 sum_j q_j Phi_ij),    Phi = -3 / (2 g g' (g + g')),    g = omega R^2 + kappa

where q is the density times the weight.
"""

from collections.abc import Iterable
from math import pi
from typing import NamedTuple

import numpy as np

from ..arrays import moved
from ..backends import self_check
from ..backends.stages import Array, Gradients
from ..execution.executor import Executor
from ..execution.job import Piece, job
from ..execution.kinds import BY_POINT, SETTING
from ..functionals.variables import GRADIENT, RHO, Variables
from ..grid.pair_sums import PointPairs
from ..grid.quadrature import Quadrature
from .xc.build import XCBuild
from .xc.density import density_variables, potential_matrices
from .xc.gradient import potential_gradient

VARIABLES = Variables(gradient=True)
DENSITY_FLOOR = 1e-8  # PySCF's; a point below it takes no part
DROPPED_SHARE = 0.01  # of the tolerance: the most volume, or electrons, in all the points that are dropped

Term = tuple[float, float, float]  # b, C and the term's factor


class Nonlocal(NamedTuple):
    """The energy, the electron count, and the energy's derivatives at each point that takes part."""

    energy: float
    electrons: float
    potential: np.ndarray  # by the density and its gradient, without the weights: (4, points)
    by_weight: np.ndarray  # (points,)
    by_position: np.ndarray  # at a fixed density, if the grid moves: (3, points)


def build(executor: Executor, quadrature: Quadrature, terms: Iterable[Term], matrix: Array) -> XCBuild:
    """For a total density matrix."""
    at = _at_points(executor, quadrature, terms, matrix, moving=False)
    [potential_matrix] = executor.run(potential_matrices, quadrature, VARIABLES, at.potential[None])
    return XCBuild(at.electrons, at.energy, potential_matrix)


def gradients(
    executor: Executor, quadrature: Quadrature, terms: Iterable[Term], matrix: Array, moving: bool
) -> tuple[Gradients, np.ndarray]:
    """At fixed weights, and by each weight. Those by the points are whole only if the grid is `moving`."""
    at = _at_points(executor, quadrature, terms, matrix, moving)
    by_function, by_point = executor.run(
        potential_gradient, quadrature, VARIABLES, matrix[None], at.potential[None]
    )
    return Gradients(by_function, by_point + at.by_position), at.by_weight


@job(part="XC", takes=(SETTING,), gives=BY_POINT, trials=lambda *_: [self_check.PAIR_SUMS])
def pair_sums(piece: Piece[PointPairs], with_gradient: bool) -> np.ndarray:
    """Those of `grid.pair_sums`."""
    return piece.device.pair_sums(piece.plan, with_gradient, piece.limits.threads)


def _at_points(
    executor: Executor, quadrature: Quadrature, terms: Iterable[Term], matrix: Array, moving: bool
) -> Nonlocal:
    points, weights = quadrature.points, quadrature.weights
    # Exact even at the floor: a point that an error took across it would bring its whole share.
    [density] = executor.run(density_variables, quadrature, VARIABLES, moved(matrix[None], np))
    kept = _points_that_matter(density[RHO], weights, executor.settings.tolerance)
    rho, gradient = density[RHO, kept], density[GRADIENT, kept]
    sigma, q = (gradient**2).sum(axis=0), rho * weights[kept]

    energy, count = 0.0, len(weights)
    potential, by_weight, by_position = np.zeros((4, count)), np.zeros(count), np.zeros((3, count))
    for b, c, factor in terms:
        beta = (3 / b**2) ** 0.75 / 32
        kappa = b * 1.5 * pi * (rho / (9 * pi)) ** (1 / 6)
        gap, plasma = c * sigma**2 / rho**4, 4 * pi * rho / 3  # both as squared frequencies
        omega = np.sqrt(gap + plasma)
        sums = executor.run(pair_sums, PointPairs.of(np.vstack([points[kept].T, omega, kappa, q])), moving)
        field, by_kappa, by_omega = -1.5 * sums[0], 1.5 * sums[1], 1.5 * sums[2]  # sum_j q_j Phi_ij

        energy += factor * (q * (beta + field / 2)).sum()
        by_rho = beta + field + by_kappa * kappa / 6 + by_omega * (plasma - 4 * gap) / (2 * omega)
        by_sigma = by_omega * c * sigma / (rho**3 * omega)
        potential[:, kept] += factor * np.vstack([by_rho, 2 * by_sigma * gradient])
        by_weight[kept] += factor * rho * (beta + field)
        if moving:
            by_position[:, kept] += factor * q * 1.5 * sums[3:]

    electrons = (density[RHO] * weights).sum()
    return Nonlocal(energy, electrons, potential, by_weight, by_position)


def _points_that_matter(rho: np.ndarray, weights: np.ndarray, tolerance: float) -> np.ndarray:
    """Those above the floor, less the lightest: the many that lie deep in the cell of another atom."""
    sizes = np.where(rho >= DENSITY_FLOOR, abs(weights) * np.maximum(rho, 1), 0)
    rising = np.argsort(sizes)
    return np.sort(rising[np.cumsum(sizes[rising]) > DROPPED_SHARE * tolerance])
