"""Two clouds of Hermite Gaussians interact, with runs of blocks dealt to threads."""

import math
from collections.abc import Iterator
from functools import cache

import numpy as np

from ... import recording
from ...integrals import screening
from ...integrals.clouds import BLOCK, BOX, Centres, Interaction, Potentials
from ...integrals.hermite import Orders, integrals, sum_positions
from ...jit.loops import block_loop_address
from ...jit.simd import aligned_zeros
from ...symbolic.elementary import DOUBLE, SINGLE
from ...threads import deal
from ..stages import Limits
from ..work import interaction_work
from . import interaction_kernel
from .interaction_kernel import COUNTS, Programs, Space
from .workspace import CACHE_LINE

# In integrals of one block. A task takes a few milliseconds, which dwarf its Python.
TASK_COST, BOYS_COST = 1.2e5, 10


def interact(interaction: Interaction, limits: Limits) -> Potentials:
    lanes, centres, dropped, single, _ = interaction
    at_lanes, at_centres = zeros = interaction.no_potentials(np)
    if not (meetings := interaction.meetings()):
        return zeros
    programs = {(i, j): _programs(lanes[i].order, centres[j].orders, dropped, single) for i, j in meetings}
    largest = [other.chunks[:, 4:].max(axis=2) for other in centres]

    def work(tasks: Iterator[tuple[int, int, int]]) -> list[np.ndarray]:
        sums, counts = [_own_zeros(each.shape) for each in at_centres], _own_zeros((2, COUNTS), np.int64)
        scratch = _own_zeros((BOX + 7,)), _own_zeros((2, BLOCK)), *_spaces(interaction, counts)
        for i, start, stop in tasks:
            for j, other in ((j, other) for j, other in enumerate(centres) if (i, j) in meetings):
                counts.fill(0)
                with recording.span("stage", "Coulomb integrals") as span:
                    interaction_kernel.interact(
                        *(start, stop, meetings[i, j], *lanes[i][2:], at_lanes[i]),
                        *(other.chunks, largest[j], *other[3:], sums[j], programs[i, j], *scratch),
                    )
                if span:
                    span.work = [interaction_work(span.seconds, lanes[i].order, other.orders, counts)]
        return sums

    recording.note(threads=limits.threads)
    threads = limits.threads_with(sum(each.nbytes for each in at_centres))
    for sums in deal(_tasks(interaction), work, threads):
        for total, part in zip(at_centres, sums, strict=True):
            total += part
    return zeros


def _tasks(interaction: Interaction) -> list[tuple[int, int, int]]:
    """(group, first block, end), the costliest groups first."""
    tasks = []
    for i, own in reversed(list(enumerate(interaction.lanes))):
        cost = sum(
            len(other.widths) * (BOYS_COST + _integral_count(own.order, other))
            for other in interaction.centres
        )
        step = 1 + int(TASK_COST / cost)
        tasks += [(i, start, min(start + step, len(own.boxes))) for start in range(0, len(own.boxes), step)]
    return tasks


def _integral_count(order: int, other: Centres) -> int:
    return other.orders.meeting(order).size


def _programs(order: int, others: Orders, dropped: float, single: float) -> Programs:
    orders = others.meeting(order)
    in_single, limits = (
        screening.uses_single(orders, dropped, single),
        screening.limits_of(orders, dropped, single),
    )
    screen = block_loop_address(screening.SCREEN, BLOCK)
    return Programs(screen, _addresses(orders, in_single), BLOCK * sum_positions(order, others), limits)


@cache
def _addresses(orders: Orders, in_single: bool) -> np.ndarray:
    precisions = (DOUBLE, SINGLE) if in_single else (DOUBLE,)
    return np.array(
        [
            [block_loop_address(integrals(orders, p, far), BLOCK, p) for far in (False, True)]
            for p in precisions
        ]
    )


def _spaces(interaction: Interaction, counts: np.ndarray) -> list[Space]:
    lanes, centres = interaction.lanes, interaction.centres
    highest, sets = max(own.order for own in lanes), max(len(lanes[0].moments), centres[0].moments.shape[2])
    rows = 4, *2 * [sets * Orders(0, highest).size], max(_integral_count(highest, other) for other in centres)

    def space(dtype: type, own_counts: np.ndarray) -> Space:
        return Space._make(
            [*(_own_zeros((size,), dtype) for size in (4, *BLOCK * np.array(rows))), own_counts]
        )

    return [space(np.float64, counts[0]), space(np.float32, counts[1])]


def _own_zeros(shape: tuple[int, ...], dtype: type = np.float64) -> np.ndarray:
    """In cache lines of their own. Small arrays of two threads would share one, and pass it to and fro."""
    size, margin = math.prod(shape), 2 * CACHE_LINE // 8
    return aligned_zeros(size + 2 * margin)[margin:].view(dtype)[:size].reshape(shape)
