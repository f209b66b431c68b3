"""Potentials on the grid contracted to matrices.

    V_ij = sum_g [v phi_i phi_j + u . grad(phi_i phi_j) + t grad phi_i . grad phi_j / 2]

The kernel sums H, with V = H + H^T. For a GGA, H = phi B^T with B = v phi / 2 + u . grad phi. Otherwise H
is one triangle of V = phi B^T + grad phi . C^T, with B = v phi + u . grad phi, C = u phi + t grad phi / 2.
A potential l of the Laplacian adds 4 l to t, l lapl phi to B, and lapl phi (l phi)^T to V.
"""

from typing import NamedTuple

import numpy as np

from ...functionals.variables import LAPLACIAN, Variables
from ...grid.tiles import Tiles
from ...jit import kernel, simd, subroutine
from ...system.shells import Shells
from .basis_values import (
    BasisSpace,
    begin_kernel,
    end_kernel,
    evaluate_strip,
    list_functions,
    list_primitives,
)
from .blocks import (
    PANEL_ROWS,
    add_block,
    add_outer,
    is_triangular,
    multiplied_components,
    panel_block,
    panel_width,
    register_length,
    store_block,
    tau_row,
    transpose_square,
)
from .tally import PAIRS, TRANSFER_TICKS


class ContractionSpace(NamedTuple):
    """A tile's H is held as panels of adjacent columns, each with only the rows that matter."""

    rows: np.ndarray  # (matrices, panels, 3): a panel's first and last row, and its place in `panels`
    panels: np.ndarray  # (kept rows, panel width)
    potential: np.ndarray  # (6, strip)
    factors: np.ndarray  # (5, panel width, strip): B, C and l phi for one panel
    transposed: np.ndarray  # (5, strip, panel width)


@kernel
def add_contraction(
    shells: Shells,
    tiles: Tiles,
    first_tile: int,
    negligible: np.ndarray,
    smallest: np.ndarray,
    band: np.ndarray,
    variables: Variables,
    basis: BasisSpace,
    space: ContractionSpace,
    potential: np.ndarray,
    halves: np.ndarray,
) -> None:
    """To each H in `halves`, add the pairs with band[0] < size <= band[1]."""
    mode = begin_kernel(basis)
    length = simd.strip_length(basis.values)
    for t in range(len(smallest)):
        count = list_functions(shells, tiles, first_tile + t, smallest[t], basis.functions, basis.magnitudes)
        for m in range(len(halves)):
            _lay_out(m, count, is_triangular(variables), band[0, m, t], band[1, m, t], basis, space)
        listed = list_primitives(shells, tiles, first_tile + t, negligible[t], count, basis)
        for strip in range(0, potential.shape[3] if count else 0, length):
            evaluate_strip(tiles, first_tile + t, strip, listed, basis)
            for m in range(len(halves)):
                load_potential(potential, m, t, strip, variables, space.potential)
                _multiply_strip(m, count, variables, basis.values, space)
        basis.tally[TRANSFER_TICKS] -= simd.ticks()
        for m in range(len(halves)):
            _scatter(m, count, is_triangular(variables), band[0, m, t], band[1, m, t], basis, space, halves)
        basis.tally[TRANSFER_TICKS] += simd.ticks()
    end_kernel(basis, mode)


@subroutine
def load_potential(
    potential: np.ndarray, m: int, t: int, strip: int, variables: Variables, strips: np.ndarray
) -> None:
    """Copy one strip of a potential (matrices, variables, tiles, TILE), in the precision of `strips`.

    The Laplacian's own term in grad phi . grad phi goes to tau's row.
    """
    _, rows, tile_count, points = potential.shape
    for v in range(rows):
        place = ((m * rows + v) * tile_count + t) * points + strip
        simd.store(strips, v * simd.strip_length(strips), simd.load_rounded(potential, place, strips)[0])
    if variables.laplacian:
        length = simd.strip_length(strips)
        tau = tau_row(variables) * length
        simd.store(strips, tau, simd.load(strips, tau) + 4.0 * simd.load(strips, LAPLACIAN * length))


@subroutine
def _lay_out(
    m: int,
    count: int,
    triangle: bool,
    lower: float,
    upper: float,
    basis: BasisSpace,
    space: ContractionSpace,
) -> None:
    """Find each panel's rows, and clear them. Magnitudes fall, so a band of sizes is a staircase."""
    width, place = panel_width(space.panels), m * (len(space.panels) // len(space.rows))
    magnitudes, first, last = basis.magnitudes, count, count
    for panel in range((count + width - 1) // width):
        left = panel * width
        largest, smallest = magnitudes[left], magnitudes[min(left + width, count) - 1]
        while first > 0 and magnitudes[first - 1] * smallest <= upper:
            first -= 1
        while last > 0 and magnitudes[last - 1] * largest <= lower:
            last -= 1
        top = max(first, left) if triangle else first
        space.rows[m, panel, 0], space.rows[m, panel, 1], space.rows[m, panel, 2] = top, last, place
        for _ in range(top, last, PANEL_ROWS):
            store_block(space.panels, place * width, panel_block(space.panels))
            place += PANEL_ROWS
            basis.tally[PAIRS] += PANEL_ROWS * width


@subroutine
def _multiply_strip(
    m: int, count: int, variables: Variables, phi: np.ndarray, space: ContractionSpace
) -> None:
    length, width = simd.strip_length(phi), panel_width(phi)
    components = multiplied_components(variables)
    for panel in range((count + width - 1) // width):
        first, last, place = space.rows[m, panel, 0], space.rows[m, panel, 1], space.rows[m, panel, 2]
        if first >= last:
            continue
        _form_factors(panel * width, variables, phi, space)
        for top in range(first, last, PANEL_ROWS):
            product = panel_block(phi)
            for component in range(components):
                left, right = (component * phi.shape[1] + top) * length, component * length * width
                for point in range(length):
                    product = add_outer(
                        product, phi, left + point, length, space.transposed, right + point * width
                    )
            add_block(space.panels, (place + top - first) * width, product)


@subroutine
def _form_factors(left: int, variables: Variables, phi: np.ndarray, space: ContractionSpace) -> None:
    """Fill space.transposed with B, and for a meta-GGA with C, for the panel that starts at column `left`."""
    length, width, side = simd.strip_length(phi), panel_width(phi), register_length(phi)
    v = (1.0 if is_triangular(variables) else 0.5) * simd.load(space.potential, 0)
    for j in range(width):
        value = simd.load(phi, (left + j) * length)
        b = v * value
        for axis in range(1, 4 if variables.gradient else 1):
            u = simd.load(space.potential, axis * length)
            derivative = simd.load(phi, (axis * phi.shape[1] + left + j) * length)
            b += u * derivative
            if variables.tau:
                c = u * value + 0.5 * simd.load(space.potential, tau_row(variables) * length) * derivative
                simd.store(space.factors, (axis * width + j) * length, c)
        if variables.laplacian:
            l = simd.load(space.potential, LAPLACIAN * length)
            b += l * simd.load(phi, (4 * phi.shape[1] + left + j) * length)
            simd.store(space.factors, (4 * width + j) * length, l * value)
        simd.store(space.factors, j * length, b)
    for start in range(0, multiplied_components(variables) * width * length, width * length):
        for j in range(0, width, side):
            for point in range(0, length, side):
                transpose_square(
                    space.factors, start + j * length + point, space.transposed, start + point * width + j
                )


@subroutine
def _scatter(
    m: int,
    count: int,
    triangle: bool,
    lower: float,
    upper: float,
    basis: BasisSpace,
    space: ContractionSpace,
    halves: np.ndarray,
) -> None:
    """Panels overhang the band; only the elements inside it are taken, so no pair counts twice."""
    functions, magnitudes, width = basis.functions, basis.magnitudes, panel_width(space.panels)
    first = last = count
    for i in range(count):
        while first > 0 and magnitudes[i] * magnitudes[first - 1] <= upper:
            first -= 1
        while last > 0 and magnitudes[i] * magnitudes[last - 1] <= lower:
            last -= 1
        end, target = min(last, i + 1) if triangle else last, halves[m, functions[i]]
        following = halves[m, functions[min(i + 1, count - 1)]]
        for panel in range(first // width, (end + width - 1) // width):
            left = panel * width
            source = space.panels[space.rows[m, panel, 2] + i - space.rows[m, panel, 0]]
            if triangle and left <= i < left + width and first <= i < end:
                source[i - left] *= 0.5  # H + H^T doubles the diagonal
            for j in range(np.uint64(max(first, left)), np.uint64(min(end, left + width))):
                simd.prefetch(following, functions[j])
                target[functions[j]] += source[j - np.uint64(left)]
