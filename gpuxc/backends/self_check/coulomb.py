"""The trials of the Coulomb kernels."""

from collections.abc import Callable, Iterator, Sequence
from itertools import product

import numpy as np

from ...integrals import expansion
from ...integrals.clouds import BLOCK, Centres, Interaction, Lanes, boxed
from ...integrals.expansion import PairClass
from ...integrals.hermite import Orders
from ...integrals.pairs import make_pairs
from ...integrals.screening import uses_single
from ...symbolic import Program, Recipe
from ...system.basis import make_basis
from ..stages import Device, Limits
from .trial import LARGEST_SINGLE, Trial


def of_pairs(kinds: list[PairClass], others: list[Orders], sets: int, for_gradient: bool) -> Iterator[Trial]:
    """The expansion of each class of pairs, and its meeting with each group of centres."""
    yield Trial("sparse products", _sparse_products)
    yield from of_expansions(
        kinds, [expansion.moments, expansion.gradient if for_gradient else expansion.elements]
    )
    for order, other in product(sorted({kind.order + for_gradient for kind in kinds}), dict.fromkeys(others)):
        precisions = ("FP64", "FP32") if uses_single(other.meeting(order), 0, 1) else ("FP64",)
        what = f"Coulomb integrals of the orders {order} and {other.highest}"
        yield Trial(what, _interaction, (order, other, min(sets, 2)), precisions)


def of_expansions(
    kinds: list[PairClass], traces: Sequence[Callable[[PairClass], Program]]
) -> Iterator[Trial]:
    for kind, trace in product(kinds, traces):
        yield Trial(
            f"expansions of shell pairs ({kind.la}, {kind.lb})", _blockwise, (Recipe(trace, (kind,)),)
        )


def _sparse_products(device: Device, precision: str) -> np.ndarray:
    plan = make_pairs(make_basis([((0, 0, z), 1, [0.4, 1.5], [0.6, 0.5]) for z in (0, 1)], False, None))
    matrix, random = device.held(plan, plan.gather), np.random.default_rng(0)
    gathered = device.sparse_product(matrix, device.xp.asarray(random.normal(size=plan.function_count**2)))
    return np.concatenate(
        [device.to_numpy(x) for x in (gathered, device.sparse_product(matrix, gathered, True))]
    )


def _blockwise(device: Device, precision: str, recipe: Recipe) -> np.ndarray:
    program = recipe.program()
    inputs = 0.5 + np.random.default_rng(0).random((2, len(program.inputs), BLOCK))
    return device.to_numpy(device.blockwise(recipe, device.xp.asarray(inputs), len(program.outputs)))


def _interaction(device: Device, precision: str, order: int, others: Orders, sets: int) -> np.ndarray:
    """One block meets a centre nearby and one far off, each with two entries."""
    random, one = np.random.default_rng(0), np.ones(1)
    geometry, boxes = boxed(0.5 + random.random((1, 4, BLOCK)))
    moments = random.normal(size=(1, 1, Orders(0, order).size, BLOCK))
    chunks, starts = np.zeros((1, 6, BLOCK)), np.arange(0, 2 * BLOCK + 1, 2).clip(max=4)
    chunks[0, :, :2] = np.transpose([[0.3, 1, 2, 0.4, 1, 1], [1, 20, 3, 0.4, 1, 1]])
    widths, other_moments = np.array([1.5, 0.4, 1.5, 0.4]), random.normal(size=(2, 4, sets, others.size))

    lanes = Lanes(order, 0, *map(device.xp.asarray, (geometry, boxes, moments, one, one)))
    centres = Centres(others, 0, *map(device.xp.asarray, (chunks, starts, widths, other_moments)))
    interaction = Interaction([lanes], [centres], 0.0, LARGEST_SINGLE[precision])
    potentials = device.interact(interaction, Limits(threads=1, memory=np.inf))
    return np.concatenate([device.to_numpy(each).ravel() for [each] in potentials])
