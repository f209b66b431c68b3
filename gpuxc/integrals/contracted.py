"""The pairs of contracted shells whose product is not negligible, for their potentials at points."""

from itertools import combinations_with_replacement
from math import pi
from typing import NamedTuple

import numpy as np
from scipy.sparse import csr_array

from ..system.basis import Basis
from .expansion import PairClass
from .pairs import PrimitiveShells, charge_bounds, significant
from .potentials import FAR_CHARGE, HALF_WIDTH, angular_norm

# A primitive pair's record begins like its parameters, but with the true P. It ends in its charge, a bound
# on that, and the logarithm of its share of the pair's bound.
CHARGE, SIZE, LOG_SHARE, RECORD = range(FAR_CHARGE, FAR_CHARGE + 4)
# A pair's bounds: a sphere around each P, its charge and its potential at most, and how much the horizontal
# recurrence multiplies rounding errors.
MIDDLE, RADIUS, WHOLE_SIZE, PEAK, ROUNDING, BOUNDS = 0, 3, 4, 5, 6, 7
RUN_OF_SHELLS = 64


class ContractedPairs(NamedTuple):
    """By run of first shells, so that their rows stay in a cache, and then by class.

    A pair's primitives come by falling size.
    """

    kinds: np.ndarray  # (pairs,): the number of its class
    shells: np.ndarray  # (pairs, 2)
    bounds: np.ndarray  # (pairs, BOUNDS)
    primitive_starts: np.ndarray  # (pairs + 1,)
    primitives: np.ndarray  # (primitive pairs, RECORD). That of a primitive with itself has half its charge


def make_contracted_pairs(basis: Basis) -> tuple[list[PairClass], ContractedPairs]:
    shells = basis.shells
    of_primitive = np.arange(len(shells.centres)).repeat(np.diff(shells.primitive_start))
    by_momentum = [
        np.flatnonzero(shells.angular_momenta[of_primitive] == l) for l in np.unique(shells.angular_momenta)
    ]

    def primitive_shells(chosen: np.ndarray) -> PrimitiveShells:
        own, largest = of_primitive[chosen], abs(shells.coefficients[chosen])
        places = basis.owners[own], shells.centres[own], shells.exponents[chosen]
        return PrimitiveShells(int(shells.angular_momenta[own[0]]), *places, largest, csr_array((0, 0)))

    classes, parts = list[PairClass](), []
    for second, first in combinations_with_replacement(by_momentum, 2):
        a = primitive_shells(first)
        b = a if first is second else primitive_shells(second)
        i, j = map(np.concatenate, zip(*significant(a, b, shells.cartesian), strict=True))
        if len(i):
            coefficients = shells.coefficients[first[i]] * shells.coefficients[second[j]]
            coefficients /= 1 + (first[i] == second[j])
            records, rounding = _records(a, b, i, j, coefficients, shells.cartesian)
            keys = np.array([np.full(len(i), len(classes)), of_primitive[first[i]], of_primitive[second[j]]])
            parts.append((keys.T, records, rounding))
            classes.append(PairClass(a.l, b.l, shells.cartesian))
    keys, records, rounding = map(np.concatenate, zip(*parts, strict=True))
    order = np.lexsort([-records[:, SIZE], *keys.T[::-1], keys[:, 1] // RUN_OF_SHELLS])
    keys, records, rounding = keys[order], records[order], rounding[order]
    starts = np.flatnonzero(np.diff(keys, axis=0, prepend=-1).any(axis=1))
    kinds, both = keys[starts, 0], np.ascontiguousarray(keys[starts, 1:])
    ends = np.append(starts, len(keys))
    bounds = _bounds(records, rounding, ends)
    shares = records[:, SIZE] / bounds[:, WHOLE_SIZE].repeat(np.diff(ends))
    return classes, ContractedPairs(kinds, both, bounds, ends, np.column_stack([records, np.log(shares)]))


def _records(
    a: PrimitiveShells,
    b: PrimitiveShells,
    i: np.ndarray,
    j: np.ndarray,
    coefficients: np.ndarray,
    cartesian: bool,
) -> tuple[np.ndarray, np.ndarray]:
    alpha, beta, separation = a.exponents[i], b.exponents[j], a.centres[i] - b.centres[j]
    width, r = 1 / (alpha + beta), np.linalg.norm(separation, axis=1)
    share, to_centre = beta * width, -(beta * width)[:, None] * separation
    charges = angular_norm(a.l) * angular_norm(b.l) * (pi * width) ** 1.5 * np.exp(-alpha * share * r * r)
    sizes = abs(coefficients) * charge_bounds(a, b, i, j, cartesian)
    columns = width / 2, share, 2 * alpha * share, separation, coefficients * charges, sizes
    spread = np.sqrt(width)
    rounding = (((1 + share) * r + spread) / ((1 - share) * r + spread)) ** b.l
    return np.column_stack([a.centres[i] + to_centre, to_centre, *columns]), rounding


def _bounds(records: np.ndarray, rounding: np.ndarray, ends: np.ndarray) -> np.ndarray:
    starts, centres, sizes = ends[:-1], records[:, :3], records[:, SIZE]
    middles = (np.minimum.reduceat(centres, starts) + np.maximum.reduceat(centres, starts)) / 2
    radii = np.maximum.reduceat(
        np.linalg.norm(centres - middles.repeat(np.diff(ends), axis=0), axis=1), starts
    )
    peaks = sizes * np.sqrt(2 / (pi * records[:, HALF_WIDTH]))
    size, peak, rounded = (np.add.reduceat(each, starts) for each in (sizes, peaks, sizes * rounding))
    return np.column_stack([middles, radii, size, peak, rounded / size])
