"""Exact Coulomb: the pairs meet the pairs."""

from collections.abc import Iterator

import numpy as np

from ...backends import self_check
from ...backends.stages import Array
from ...execution.job import Piece, job
from ...execution.kinds import BY_ATOM, SYMMETRIC_MATRICES, WHOLE
from ...integrals import screening
from ...integrals.clouds import Interaction, Lanes
from ...integrals.hermite import Orders
from ...integrals.pairs import PairsOnPairs
from .one_centre import PART, groups
from .pairs import Expansion

MATRIX_SHARE, GRADIENT_SHARE = 5e-4, 1e-2  # the size that may be dropped, over the tolerance


def _trials(plan: PairsOnPairs, sets: int, for_gradient: bool) -> Iterator[self_check.Trial]:
    kinds = [group.kind for group in plan.pairs.groups]
    return self_check.of_pairs(kinds, [Orders(0, kind.order) for kind in kinds], sets, for_gradient)


@job(
    part=PART,
    takes=(WHOLE, SYMMETRIC_MATRICES),
    gives=SYMMETRIC_MATRICES,
    trials=lambda plan, _, sets: _trials(plan, len(sets), False),
)
def exact_coulomb(piece: Piece[PairsOnPairs], width: float, matrices: Array) -> Array:
    """sum_kl (ij|kl) D_kl for density matrices (sets, n, n), on the device."""
    result, cutoffs = piece.xp.empty(matrices.shape), screening.cutoffs(MATRIX_SHARE * piece.tolerance)
    for sets in groups(piece, piece.plan.pairs, len(matrices)):
        pairs = Expansion(piece.device, piece.plan.pairs, matrices[sets])
        lanes, runs = _own(piece, pairs.lanes(for_matrices=True))
        interaction = Interaction(lanes, pairs.centres(True, width), *cutoffs, symmetric=True)
        at_lanes, at_centres = piece.device.interact(interaction, piece.limits)
        potentials = pairs.from_centres(at_centres)
        for potential, run, part in zip(potentials, runs, at_lanes, strict=True):
            potential[:, run] += part
        result[sets] = pairs.matrices(potentials, len(matrices[sets]))
    return result


@job(
    part=PART,
    takes=(WHOLE, SYMMETRIC_MATRICES),
    gives=BY_ATOM,
    trials=lambda plan, *_: _trials(plan, 1, True),
)
def exact_coulomb_gradient(piece: Piece[PairsOnPairs], width: float, matrix: Array) -> np.ndarray:
    """The derivative of (D|D) / 2 by the atoms."""
    pairs = Expansion(piece.device, piece.plan.pairs, matrix[None])
    every_lane = pairs.lanes_for_gradient(with_field=False)
    lanes, runs = _own(piece, every_lane)
    interaction = Interaction(
        lanes, pairs.centres(False, width), *screening.cutoffs(GRADIENT_SHARE * piece.tolerance)
    )
    potentials = [piece.xp.zeros((1, *each.moments.shape[1:])) for each in every_lane]
    at_lanes = piece.device.interact(interaction, piece.limits).at_lanes
    for potential, run, part in zip(potentials, runs, at_lanes, strict=True):
        potential[:, run] = part
    return pairs.gradient(potentials)


def _own(piece: Piece[PairsOnPairs], every_lane: list[Lanes]) -> tuple[list[Lanes], list[slice]]:
    """The blocks of this piece, and which of each group they are."""
    lanes, runs = [], []
    for order, first, geometry, boxes, moments, strengths, weights in every_lane:
        start, stop = (
            min(max(end - first, 0), len(boxes)) for end in (piece.plan.run.start, piece.plan.run.stop)
        )
        own = piece.xp.ascontiguousarray(moments[:, (run := slice(start, stop))])
        lanes.append(
            Lanes(order, first + start, geometry[run], boxes[run], own, strengths[run], weights[run])
        )
        runs.append(run)
    return lanes, runs
