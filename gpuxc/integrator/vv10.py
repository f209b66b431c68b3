"""Nonlocal correlation: a pointwise step that needs the density at all points at once.

O. A. Vydrov and T. Van Voorhis, J. Chem. Phys. 133, 244103 (2010):

    E = sum_i q_i (beta + 1/2 sum_j q_j Phi_ij),    Phi = -3 / (2 g g' (g + g')),    g = omega R^2 + kappa

where q is the density times the weight.
"""

from collections.abc import Iterable
from math import pi
from typing import NamedTuple

import numpy as np

from ..backends.stages import Limits
from ..functionals.family import Family
from .choice import pair_sums_on
from .engine import Engine

DENSITY_FLOOR = 1e-8  # PySCF's; a point below it takes no part
DROPPED_SHARE = 0.01  # of the tolerance: the most volume, or electrons, in all the points that are dropped

Term = tuple[tuple[float, float], float]  # (b, C), and the term's factor


class Nonlocal(NamedTuple):
    """The energy, the electron count, and the energy's derivatives at each point that takes part."""

    energy: float
    electrons: float
    potential: np.ndarray  # by the density and its gradient, without the weights: (4, points)
    by_weight: np.ndarray  # (points,)
    by_position: np.ndarray | None  # at a fixed density: (3, points)


def vv10(
    engine: Engine, terms: Iterable[Term], matrix: np.ndarray, moving: bool, tolerance: float, limits: Limits
) -> Nonlocal:
    """For a symmetric total density matrix. Only a grid that is `moving` needs derivatives by position."""
    # Exact even at the floor: a point that an error took across it would bring its whole share.
    density = engine.density(Family.GGA, matrix[None], tolerance, limits)[0]
    kept = _points_that_matter(density[0], engine.weights, tolerance)
    rho, gradient = density[0, kept], density[1:, kept]
    sigma, q = (gradient**2).sum(axis=0), rho * engine.weights[kept]
    pair_sums = pair_sums_on(engine.backend)

    energy, count = 0.0, len(engine.weights)
    potential, by_weight, by_position = np.zeros((4, count)), np.zeros(count), np.zeros((3, count))
    for (b, c), factor in terms:
        beta = (3 / b**2) ** 0.75 / 32
        kappa = b * 1.5 * pi * (rho / (9 * pi)) ** (1 / 6)
        gap, plasma = c * sigma**2 / rho**4, 4 * pi * rho / 3  # both as squared frequencies
        omega = np.sqrt(gap + plasma)
        sums = pair_sums(np.vstack([engine.points[kept].T, omega, kappa, q]), moving, limits.threads)
        field, by_kappa, by_omega = -1.5 * sums[0], 1.5 * sums[1], 1.5 * sums[2]  # sum_j q_j Phi_ij

        energy += factor * (q * (beta + field / 2)).sum()
        by_rho = beta + field + by_kappa * kappa / 6 + by_omega * (plasma - 4 * gap) / (2 * omega)
        by_sigma = by_omega * c * sigma / (rho**3 * omega)
        potential[:, kept] += factor * np.vstack([by_rho, 2 * by_sigma * gradient])
        by_weight[kept] += factor * rho * (beta + field)
        if moving:
            by_position[:, kept] += factor * q * 1.5 * sums[3:]

    electrons = (density[0] * engine.weights).sum()
    return Nonlocal(energy, electrons, potential, by_weight, by_position if moving else None)


def _points_that_matter(rho: np.ndarray, weights: np.ndarray, tolerance: float) -> np.ndarray:
    """Those above the floor, less the lightest: the many that lie deep in the cell of another atom."""
    sizes = np.where(rho >= DENSITY_FLOOR, abs(weights) * np.maximum(rho, 1), 0)
    rising = np.argsort(sizes)
    return np.sort(rising[np.cumsum(sizes[rising]) > DROPPED_SHARE * tolerance])
