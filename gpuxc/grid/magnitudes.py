"""How large each shell is in a tile.

A function's amplitude at a point is a = sqrt(phi^2 + LENGTH^2 |grad phi|^2). Its magnitude in a tile is
m = sqrt(sum_g |w_g| a_g^2), so m_i m_j bounds the tile's share of any integral over the pair. A shell takes
the root of the sum over its functions, which depends on the distance from its centre alone.
"""

import math

import numpy as np

from ..jit import kernel, simd
from ..system.radial import SINGLE_DEPTH, radial_part
from ..system.shells import Shells
from .tiles import TILE

LENGTH = 0.4  # bohr


def reaches(shells: Shells, amplitude: float) -> np.ndarray:
    """For each shell, a squared distance beyond which it stays under the amplitude."""
    if amplitude == 0:
        return np.full(len(shells.centres), np.inf)
    l = np.repeat(shells.angular_momenta, np.diff(shells.primitive_start))
    height = np.log(np.abs(shells.coefficients) * (1 + shells.exponents) / amplitude)
    r2 = np.maximum(height, 0) / shells.exponents
    for _ in range(4):  # solves c r^(l+1) exp(-a r^2) = amplitude
        r2 = np.maximum(height + (l + 1) / 2 * np.log1p(r2), 0) / shells.exponents
    return np.maximum.reduceat(r2, shells.primitive_start[:-1])


@kernel
def measure_tiles(
    shells: Shells,
    chosen: np.ndarray,
    reach: np.ndarray,
    points: np.ndarray,
    weights: np.ndarray,
    magnitudes: np.ndarray,
    peaks: np.ndarray,
) -> None:
    """Fill magnitudes (tiles, chosen), and raise peaks (tiles, TILE) to the largest squared amplitude."""
    mode = simd.flush_denormals()
    for tile in range(len(points)):
        for column in range(len(chosen)):
            shell = np.int64(chosen[column])
            l = shells.angular_momenta[shell]
            # Unsöld's theorem for harmonics; no monomial exceeds r^l.
            angular = 1.0 if shells.cartesian and l > 1 else (2 * l + 1) / (4 * math.pi)
            squared = simd.zeros(weights)
            for strip in range(0, TILE, simd.strip_length(weights)):
                x = simd.load(points, (3 * tile) * TILE + strip) - shells.centres[shell, 0]
                y = simd.load(points, (3 * tile + 1) * TILE + strip) - shells.centres[shell, 1]
                z = simd.load(points, (3 * tile + 2) * TILE + strip) - shells.centres[shell, 2]
                r2 = x * x + y * y + z * z
                if simd.smallest(r2) > reach[shell]:
                    continue
                radial, slope = radial_part(shells, shell, r2, SINGLE_DEPTH)
                a2 = radial * radial + LENGTH**2 * (slope * slope * r2 + 2 * l * radial * slope)
                if l > 0:
                    a2 = a2 * r2 + LENGTH**2 * l * (2 * l + 1) * radial * radial
                for _ in range(l - 1):
                    a2 *= r2
                a2 *= angular
                squared += simd.load(weights, tile * TILE + strip) * a2
                simd.store(peaks, tile * TILE + strip, max(simd.load(peaks, tile * TILE + strip), a2))
            magnitudes[tile, column] = math.sqrt(simd.total(squared))
    simd.restore_denormals(mode)
