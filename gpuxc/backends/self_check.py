"""Before a GPU is trusted with some kernels, it must reproduce the CPU's results on a small case.

A job names its trials, so only the kernels that are about to run get compiled and checked.
"""

import importlib.util
from collections.abc import Callable, Iterable, Iterator
from functools import cache
from itertools import product
from typing import Any, NamedTuple

import numpy as np

from .. import functionals
from ..functionals import Family
from ..functionals.variables import Variables
from ..grid.pair_sums import PointPairs
from ..grid.partition import Partition, size_adjustments
from ..grid.plan import make_plan
from ..grid.screening import Cutoffs
from ..integrals import expansion
from ..integrals.clouds import BLOCK, Centres, Interaction, Lanes, boxed
from ..integrals.expansion import PairClass
from ..integrals.hermite import Orders
from ..integrals.pairs import make_pairs
from ..integrals.screening import uses_single
from ..symbolic import Recipe
from ..system.basis import make_basis
from ..system.shells import pack_shells
from .cpu.device import CPU
from .cuda.availability import INSTALL, Problem, unwritable_cache
from .cuda.device import CUDA
from .stages import Array, Batch, Device, Gradients, Limits

FUNCTIONALS = {Family.LDA.reads: "SLATER", Family.GGA.reads: "PBE", Family.MGGA.reads: "M05"}
ROUNDING = {"FP64": 1e-11, "FP32": 2e-5}
LARGEST_SINGLE = {"FP64": 0.0, "FP32": 1e30}  # as a cutoff; no tolerance is sure to send all pairs to FP32
REPORT = "please report this with the output of `gpuxc selftest`"


class Trial(NamedTuple):
    what: str  # that would be wrong
    run: Callable[..., np.ndarray]  # from a device, a precision and the arguments
    arguments: tuple[Any, ...] = ()
    precisions: tuple[str, ...] = ("FP64",)
    needs_numba: bool = False


def problem(trials: Iterable[Trial]) -> Problem | None:
    """What is wrong with the current GPU. A verdict is remembered, but not an error, which may pass."""
    import cupy

    try:
        gpu = cupy.cuda.runtime.getDevice()
        return next(filter(None, (_verdict(gpu, trial) for trial in trials)), None)
    except MemoryError as error:
        return Problem("device error", f"the GPU is full ({error})", "see with nvidia-smi what is using it")
    except (RuntimeError, cupy.cuda.compiler.CompileException) as error:
        return Problem("device error", f"the GPU could not run gpuxc's kernels ({error})", REPORT)
    except OSError as error:
        return unwritable_cache(error)


@cache
def _verdict(gpu: int, trial: Trial) -> Problem | None:
    if trial.needs_numba and not importlib.util.find_spec("numba_cuda"):
        return Problem("mismatched versions", f"{trial.what} on a GPU need numba-cuda", INSTALL)
    expected = trial.run(CPU, "FP64", *trial.arguments)
    for precision in trial.precisions:
        error = abs(trial.run(CUDA, precision, *trial.arguments) - expected).max() / abs(expected).max()
        if not error <= ROUNDING[precision]:
            cause = (
                f"GPU {gpu} gave wrong {trial.what} on a small case in {precision}: "
                f"it differs from the CPU by a relative {error:.1e}"
            )
            return Problem("wrong results", cause, REPORT)
    return None


def of_matrices(variables: Variables) -> Iterator[Trial]:
    """Basis values, the density, the pointwise step and the contraction."""
    yield Trial(f"results for {variables}", _matrices, (variables,), ("FP64", "FP32"))


def of_gradients(variables: Variables) -> Iterator[Trial]:
    yield from of_matrices(variables)
    yield Trial(f"forces for {variables}", _gradients, (variables,), ("FP64", "FP32"))


def _matrices(device: Device, precision: str, variables: Variables) -> np.ndarray:
    program, parameters = functionals.functional(FUNCTIONALS[variables]).potential(spins=1)

    def step(batch: Batch) -> Array:
        phi, density, cutoffs = _density(device, batch, variables, precision)
        batch.contract(phi, batch.weights * density, cutoffs)
        return batch.weights * batch.pointwise(program, density[0], parameters)

    values, matrix = _walk(device, step, output_count=1)
    return np.concatenate([device.to_numpy(part).ravel() for part in (matrix, *values)])


def _gradients(device: Device, precision: str, variables: Variables) -> np.ndarray:
    def step(batch: Batch) -> Gradients:
        phi, density, cutoffs = _density(device, batch, variables, precision)
        return batch.nuclear_gradient(phi, batch.weights * density, cutoffs)

    [gradients], _ = _walk(device, step, output_count=0)
    return np.concatenate([device.to_numpy(part).ravel() for part in gradients])


def _density(
    device: Device, batch: Batch, variables: Variables, precision: str
) -> tuple[Any, Array, Cutoffs]:
    zeros = device.xp.zeros((1, len(batch.weights)))
    phi, cutoffs = batch.basis_values(variables), Cutoffs(zeros, zeros + LARGEST_SINGLE[precision])
    return phi, batch.density(phi, cutoffs), cutoffs


def _walk(device: Device, step: Callable[[Batch], Any], output_count: int) -> tuple[list[Any], Array]:
    """Over one tile, with forty-five functions, which take several warps and steps."""
    random = np.random.default_rng(0)
    centres = random.normal(size=(5, 3))
    shells = pack_shells([(c, l, [0.4, 1.5], [0.6, 0.5]) for c in centres for l in range(3)], cartesian=False)
    points, weights = random.normal(size=(300, 3)), random.uniform(0, 0.1, 300)
    orbitals = random.normal(scale=0.1, size=(shells.function_count, 5))
    plan = make_plan(shells, points, weights, complete=True, threads=1)
    matrices = device.xp.asarray((orbitals @ orbitals.T)[None])
    return device.walk(plan, step, matrices, output_count, Limits(threads=1, memory=np.inf))


def _small_partition() -> Partition:
    random = np.random.default_rng(0)
    points, owners, centres = random.normal(size=(256, 3)), np.arange(256) % 4, random.normal(size=(4, 3))
    return Partition(points, owners, centres, "becke", size_adjustments([1, 2, 3, 4]))


def _shares(device: Device, precision: str) -> np.ndarray:
    return device.shares(_small_partition(), 1)


def _share_derivatives(device: Device, precision: str) -> np.ndarray:
    return np.concatenate(device.share_derivatives(_small_partition(), np.linspace(-1, 2, 256), 1))


def _pair_sums(device: Device, precision: str) -> np.ndarray:
    pairs = PointPairs.of(0.5 + np.random.default_rng(0).random((6, 150)))
    return np.vstack([device.pair_sums(pairs, with_gradient, 1) for with_gradient in (False, True)])


SHARES = Trial("grid weights", _shares, needs_numba=True)
SHARE_DERIVATIVES = Trial("derivatives of grid weights", _share_derivatives, needs_numba=True)
PAIR_SUMS = Trial("VV10 sums", _pair_sums, needs_numba=True)


def of_pairs(kinds: list[PairClass], others: list[Orders], sets: int, for_gradient: bool) -> Iterator[Trial]:
    """The expansion of each class of pairs, and its meeting with each group of centres."""
    yield Trial("sparse products", _sparse_products)
    for kind in kinds:
        for trace in (expansion.moments, expansion.gradient if for_gradient else expansion.elements):
            yield Trial(
                f"expansions of shell pairs ({kind.la}, {kind.lb})", _blockwise, (Recipe(trace, (kind,)),)
            )
    for order, other in product(sorted({kind.order + for_gradient for kind in kinds}), dict.fromkeys(others)):
        precisions = ("FP64", "FP32") if uses_single(other.meeting(order), 0, 1) else ("FP64",)
        what = f"Coulomb integrals of the orders {order} and {other.highest}"
        yield Trial(what, _interaction, (order, other, min(sets, 2)), precisions)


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


def of_tensor(products, blocks, for_gradient):
    yield from ()
