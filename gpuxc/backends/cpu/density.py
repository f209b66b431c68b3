"""Density variables from density matrices.

With Y = D phi:  rho = phi . Y,  grad rho = grad phi . Y + phi . grad Y,  tau = grad phi . grad Y / 2.
These hold too when D's upper triangle is folded onto the lower, which halves the products. A GGA does as well
without: for the whole, symmetric D the two terms of the gradient are equal, and grad Y is not needed.
The Laplacian is lapl phi . Y + phi . lapl Y + 4 tau.
"""

from typing import NamedTuple

import numpy as np

from ...functionals.variables import LAPLACIAN, Variables
from ...grid.tiles import Tiles
from ...jit import kernel, simd, subroutine
from ...system.shells import Shells
from .basis_values import BasisSpace, begin_kernel, end_kernel, evaluate_strip, list_primitives
from .blocks import STRIP_ROWS, is_triangular, multiplied_components, tau_row
from .gather import Gathered, gather_tile, is_empty, multiply_block


class DensitySpace(NamedTuple):
    gathered: Gathered
    y: np.ndarray  # (5, STRIP_ROWS, strip)
    sums: np.ndarray  # (6, strip)


@kernel
def add_density(
    shells: Shells,
    tiles: Tiles,
    first_tile: int,
    smallest: np.ndarray,
    band: np.ndarray,
    variables: Variables,
    basis: BasisSpace,
    space: DensitySpace,
    matrices: np.ndarray,
    row_maxima: np.ndarray,
    density: np.ndarray,
) -> None:
    """To density (matrices, variables, tiles, TILE), add the pairs with band[0] < size <= band[1]."""
    mode = begin_kernel(basis)
    length = simd.strip_length(basis.values)
    for t in range(len(smallest)):
        tile = first_tile + t
        needed = gather_tile(
            shells,
            tiles,
            tile,
            smallest[t],
            band[:, :, t],
            is_triangular(variables),
            matrices,
            row_maxima,
            basis,
            space.gathered,
        )
        listed = list_primitives(shells, tiles, tile, smallest[t], needed, basis)
        for strip in range(0, density.shape[3] if needed else 0, length):
            evaluate_strip(tiles, tile, strip, listed, basis)
            for m in range(len(matrices)):
                _sum_strip(m, needed, variables, basis.values, space)
                for v in range(density.shape[1]):
                    place = ((m * density.shape[1] + v) * len(smallest) + t) * density.shape[3] + strip
                    simd.add_widened(density, place, simd.load(space.sums, v * length))
    end_kernel(basis, mode)


@subroutine
def _sum_strip(m: int, count: int, variables: Variables, phi: np.ndarray, space: DensitySpace) -> None:
    """Fill space.sums with one matrix's density variables on the current strip."""
    y, length, tau = space.y, simd.strip_length(phi), tau_row(variables)
    phi_axis, y_axis = phi.shape[1] * length, STRIP_ROWS * length
    for variable in range(len(space.sums)):
        simd.store(space.sums, variable * length, simd.zeros(phi))
    for block in range((count + STRIP_ROWS - 1) // STRIP_ROWS):
        if is_empty(space.gathered, m, block):
            continue
        for component in range(multiplied_components(variables)):
            multiply_block(space.gathered, m, block, phi, component * phi_axis, y, component * y_axis)

        top = block * y_axis
        _add_dot(space.sums, 0, 1.0, phi, top, y, 0)
        for axis in range(1, 4 if variables.gradient else 1):
            _add_dot(
                space.sums, axis, 1.0 if is_triangular(variables) else 2.0, phi, top + axis * phi_axis, y, 0
            )
            if variables.tau:
                _add_dot(space.sums, axis, 1.0, phi, top, y, axis * y_axis)
                _add_dot(space.sums, tau, 0.5, phi, top + axis * phi_axis, y, axis * y_axis)
        if variables.laplacian:
            _add_dot(space.sums, LAPLACIAN, 1.0, phi, top + 4 * phi_axis, y, 0)
            _add_dot(space.sums, LAPLACIAN, 1.0, phi, top, y, 4 * y_axis)
    if variables.laplacian:
        whole = simd.load(space.sums, LAPLACIAN * length) + 4.0 * simd.load(space.sums, tau * length)
        simd.store(space.sums, LAPLACIAN * length, whole)


@subroutine
def _add_dot(
    sums: np.ndarray, variable: int, factor: float, a: np.ndarray, at: int, b: np.ndarray, bt: int
) -> None:
    length, dot = simd.strip_length(sums), simd.zeros(sums)
    for i in range(STRIP_ROWS):
        dot += simd.load(a, at + i * length) * simd.load(b, bt + i * length)
    simd.store(sums, variable * length, simd.load(sums, variable * length) + factor * dot)
