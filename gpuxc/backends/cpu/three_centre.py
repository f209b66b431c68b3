"""Three-centre integrals and their gradient, on the calling thread."""

from functools import cache

import numpy as np

from ...integrals import hermite
from ...integrals.auxiliary import ShellBlock, ShellClass, term_tables
from ...integrals.clouds import BLOCK
from ...integrals.hermite import Orders
from ...integrals.products import Products
from ...jit.loops import block_loop_address
from ...jit.simd import aligned_zeros
from ...recording import timed_stage
from ...symbolic.elementary import DOUBLE
from ..work import THREE_CENTRE
from . import three_centre_kernels as kernels


def three_centre(
    products: Products, units: slice, coefficients: np.ndarray, block: ShellBlock, out: np.ndarray
) -> None:
    row_starts, pair_starts = (
        s[units.start : units.stop + 1] for s in (products.row_starts, products.pair_starts)
    )
    meeting, sums = (
        _meeting(products, block, 0),
        aligned_zeros(np.diff(row_starts).max() * block.kind.size * BLOCK),
    )
    with timed_stage(THREE_CENTRE):
        kernels.integrals(
            row_starts, pair_starts, products.primitives, coefficients, meeting, block.functions, sums, out
        )


def three_centre_gradient(
    products: Products, units: slice, coefficients: np.ndarray, block: ShellBlock, weights: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    by_atom, by_lane = np.zeros((products.atom_count, 3)), np.zeros((3, BLOCK))
    meeting, raised = _meeting(products, block, 1), hermite.raised_positions(products.classes[-1][0].order)
    with timed_stage(THREE_CENTRE):
        kernels.gradient(
            *(products.rows(units).start, *products.pair_starts[[units.start, units.stop]].tolist()),
            *(
                products.primitives,
                coefficients,
                meeting,
                raised,
                np.ascontiguousarray(weights),
                by_atom,
                by_lane,
            ),
        )
    return by_atom, by_lane


def _meeting(products: Products, block: ShellBlock, raised: int) -> kernels.Meeting:
    orders = tuple(sorted({kind.order + raised for kind, _ in products.classes}))
    rows = block.kind.orders.meeting(orders[-1]).size, block.kind.size * Orders(0, orders[-1]).size
    room = (aligned_zeros(BLOCK * count) for count in rows)
    return kernels.Meeting._make([block.geometry, block.moments, *_programs(block.kind, orders), *room])


@cache
def _programs(kind: ShellClass, orders: tuple[int, ...]) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    addresses, (term_starts, positions) = np.zeros(orders[-1] + 1, np.int64), term_tables(kind, orders[-1])
    for order in orders:
        addresses[order] = block_loop_address(
            hermite.integrals(kind.orders.meeting(order), DOUBLE), BLOCK, DOUBLE
        )
    return addresses, term_starts, BLOCK * positions
