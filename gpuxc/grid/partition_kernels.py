"""The arithmetic of fuzzy cells, for a strip of points on the CPU and for one point a thread on CUDA.

Arrays are flat, because a CUDA kernel gets bare pointers:

    grid      rows x, y, z and owner, each of `n` points
    atoms     x, y and z of each atom
    pairs     1 / R and the size adjustment a, for each pair i > j in turn
    scratch   a few numbers for each atom, `stride` apart, from `first` on
"""

from typing import Any

import numpy as np

from ..jit import subroutine
from ..jit.simd import add_total, load, sqrt, store, zeros

Array = np.ndarray
Strip = Any

STRATMANN_WIDTH = 0.64
DISTANCE, CELL, PULL = range(3)  # the numbers kept for each atom
SLOTS = 3


@subroutine
def switch(nu: Strip, stratmann: bool) -> tuple[Strip, Strip]:
    """The function g, which rises from -1 at one atom to 1 at the other, and its slope."""
    if stratmann:
        t = min(max(nu * (1 / STRATMANN_WIDTH), -1.0), 1.0)
        tt = t * t
        g = t * (35 / 16 + tt * (-35 / 16 + tt * (21 / 16 - 5 / 16 * tt)))
        return g, 35 / 16 / STRATMANN_WIDTH * (1.0 - tt) * (1.0 - tt) * (1.0 - tt)
    # Becke's p(p(p(nu))) with p(x) = x (3 - x^2) / 2, for 2 p and 16 p(p), which saves the halving.
    once = nu * (3.0 - nu * nu)
    twice = once * (12.0 - once * once)
    g = twice * (3 / 32 - 1 / 8192 * twice * twice)
    return g, 27 / 8192 * (1.0 - nu * nu) * (4.0 - once * once) * (256.0 - twice * twice)


@subroutine
def is_owner(owner: Strip, atom: int) -> Strip:
    return max(1.0 - (owner - atom) * (owner - atom), 0.0)


@subroutine
def fill_cells(
    grid: Array,
    n: int,
    p: int,
    atoms: Array,
    n_atoms: int,
    pairs: Array,
    stratmann: bool,
    scratch: Array,
    first: int,
    stride: int,
) -> tuple[Strip, Strip]:
    """Keep each atom's distance and cell function at point p. Returns the owner's cell and the sum of all."""
    distances, cells, step = first + DISTANCE * stride, first + CELL * stride, SLOTS * stride
    pair = 0
    for i in range(n_atoms):
        dx = load(grid, p) - atoms[3 * i]
        dy = load(grid, n + p) - atoms[3 * i + 1]
        dz = load(grid, 2 * n + p) - atoms[3 * i + 2]
        distance, cell = sqrt(dx * dx + dy * dy + dz * dz), zeros(grid) + 1.0
        store(scratch, distances + i * step, distance)
        for j in range(i):
            mu = (distance - load(scratch, distances + j * step)) * pairs[pair]
            g = switch(mu + pairs[pair + 1] * (1.0 - mu * mu), stratmann)[0]
            cell *= 0.5 - 0.5 * g
            store(scratch, cells + j * step, load(scratch, cells + j * step) * (0.5 + 0.5 * g))
            pair += 2
        store(scratch, cells + i * step, cell)

    own_cell = all_cells = zeros(grid)
    for i in range(n_atoms):
        cell = max(load(scratch, cells + i * step), 0.0)  # rounding can take a vanishing step below zero
        own_cell += cell * is_owner(load(grid, 3 * n + p), i)
        all_cells += cell
    return own_cell, all_cells


@subroutine
def differentiate_share(
    grid: Array,
    n: int,
    p: int,
    atoms: Array,
    n_atoms: int,
    pairs: Array,
    stratmann: bool,
    scratch: Array,
    first: int,
    stride: int,
    values: Array,
    by_point: Array,
    by_atom: Array,
    by_pair: Array,
) -> None:
    """The derivatives of value * share at point p, taken backwards through `fill_cells`.

    That by the point's position is stored. Those by the atoms' positions at fixed separations, and by the
    logarithm of each 1 / R, are added up over points.
    """
    own_cell, all_cells = fill_cells(grid, n, p, atoms, n_atoms, pairs, stratmann, scratch, first, stride)
    share, scale = own_cell / all_cells, load(values, p) / all_cells
    distances, cells, pulls = first + DISTANCE * stride, first + CELL * stride, first + PULL * stride
    step = SLOTS * stride

    pair = 0
    for i in range(n_atoms):
        # The derivative by the logarithm of the cell takes the cell's place.
        by_i = scale * (is_owner(load(grid, 3 * n + p), i) - share) * load(scratch, cells + i * step)
        store(scratch, cells + i * step, by_i)
        distance, pull = load(scratch, distances + i * step), zeros(grid)
        for j in range(i):
            inverse_separation, a = pairs[2 * pair], pairs[2 * pair + 1]
            mu = (distance - load(scratch, distances + j * step)) * inverse_separation
            g, slope = switch(mu + a * (1.0 - mu * mu), stratmann)
            by_j = load(scratch, cells + j * step)
            # Where a step is lost to rounding, so are its cell and its slope.
            by_g = (by_j * (1.0 - g) - by_i * (1.0 + g)) / max(1.0 - g * g, 1e-15)
            by_mu = by_g * slope * (1.0 - 2 * a * mu)
            pull += by_mu * inverse_separation
            store(scratch, pulls + j * step, load(scratch, pulls + j * step) - by_mu * inverse_separation)
            add_total(by_pair, pair, by_mu * mu)
            pair += 1
        store(scratch, pulls + i * step, pull)

    for axis in range(3):
        on_point = zeros(grid)
        for i in range(n_atoms):
            offset = atoms[3 * i + axis] - load(grid, axis * n + p)
            distance = max(load(scratch, distances + i * step), 1e-100)
            on_atom = load(scratch, pulls + i * step) * offset / distance
            add_total(by_atom, 3 * i + axis, on_atom)
            on_point -= on_atom
        store(by_point, axis * n + p, on_point)
