"""What a back end supplies. The order in which the kernels run is written once, in the terms."""

from collections.abc import Callable, Iterator, Sequence
from contextlib import AbstractContextManager
from dataclasses import dataclass, replace
from typing import Any, NamedTuple, Protocol, TypeAlias, TypeVar

import numpy as np

from ..functionals.variables import Variables
from ..grid.pair_sums import PointPairs
from ..grid.partition import Partition
from ..grid.plan import Plan
from ..grid.screening import Cutoffs
from ..grid.tiles import TILE
from ..integrals.auxiliary import ShellBlock
from ..integrals.clouds import Interaction, Potentials
from ..integrals.products import Products
from ..integrals.sources import PairPlan, TileSources
from ..recording import Work
from ..symbolic import Program, Recipe

Array: TypeAlias = Any  # of the back end's own array module
Item = TypeVar("Item")
Result = TypeVar("Result")
ALL = slice(None)
SPARE_FUNCTIONS = 6
DeferredWork: TypeAlias = Callable[[], list[Work]]  # to be called once the walk is over


@dataclass(frozen=True)
class Limits:
    threads: int
    memory: float  # bytes of main memory
    scratch: str | None = None  # the folder for what does not fit; by default the system's

    def less(self, size: float) -> "Limits":
        return replace(self, memory=self.memory - size)


class Gradients(NamedTuple):
    """Derivatives of an energy."""

    by_function: Array  # (3, functions): by the centre of each basis function
    by_point: Array  # (3, ...): by the position of each point, at a fixed weight


class Neighbours(NamedTuple):
    """For each function, the functions whose product with it counts, and the row of each product."""

    starts: Array  # (functions + 1,)
    partners: Array
    rows: Array


def checked_potential(potential: Array, count: int, variables: Variables, tiles: int) -> Array:
    """The kernels cannot see shapes, so a wrong one must stop here."""
    if potential.shape != (shape := (count, variables.rows, tiles, TILE)):
        raise ValueError(f"the potential is shaped {potential.shape}, not {shape}")
    return potential


class Batch(Protocol):
    """The stages, on a run of tiles. Values on the grid are shaped (..., tiles, TILE)."""

    tiles: slice
    weights: Array
    peaks: Array

    def basis_values(self, variables: Variables) -> Any:
        """The basis functions, with the derivatives that these variables need, for the stages below."""

    def density(self, basis: Any, cutoffs: Cutoffs, chosen: slice = ALL) -> Array:
        """(chosen matrices, variables, tiles, TILE). A tile with infinite cutoffs gives zeros, at no cost."""

    def pointwise(self, program: Program, inputs: Array, parameters: np.ndarray) -> Array:
        """The program's outputs (outputs, ...) from its inputs (inputs, ...)."""

    def contract(self, basis: Any, potential: Array, cutoffs: Cutoffs) -> None:
        """Add a potential (matrices, variables, tiles, TILE), weights included, to the walk's matrices."""

    def nuclear_gradient(self, basis: Any, potential: Array, cutoffs: Cutoffs) -> Gradients:
        """Of the energy sum(potential * density variables). Pairs have the same sizes as in `density`."""

    def meter(self, stage: str, arguments: tuple[Any, ...]) -> AbstractContextManager[DeferredWork]:
        """For a profile: measure the call of a stage with these arguments, or a whole job."""


class Device(Protocol):
    """All the kernels of one kind of hardware. What it keeps of a plan lasts as long as the plan."""

    name: str
    slab_width: int  # the columns of a tensor that `half_transform` takes at once
    batch_bytes: int  # of the integrals that a thread should form at once

    @property
    def xp(self) -> Any:
        """The array module."""

    def to_numpy(self, array: Array) -> np.ndarray: ...

    def free_memory(self, limits: Limits) -> float:
        """The bytes that are free where its arrays lie."""

    def walk(
        self, plan: Plan, step: Callable[[Batch], Result], matrices: Array, output_count: int, limits: Limits
    ) -> tuple[list[Result], Array]:
        """Run the step on every batch of the plan's tiles, with these symmetric density matrices.

        Returns the step's results in the order of the tiles, and the `output_count` contracted matrices.
        """

    def shares(self, cells: Partition, threads: int) -> np.ndarray:
        """The share of its owner in each point of the padded grid."""

    def share_derivatives(self, cells: Partition, values: np.ndarray, threads: int) -> tuple[np.ndarray, ...]:
        """Of sum(values * shares): by point, by atom and by pair, as `differentiate_share` gives them."""

    def pair_sums(self, pairs: PointPairs, with_gradient: bool, threads: int) -> np.ndarray:
        """VV10's three sums at each point, or with the gradient all six."""

    def held(self, plan: Any, array: Any) -> Any:
        """An array or a sparse matrix of a plan, on the device. A copy lasts as long as the plan."""

    def sparse_product(self, matrix: Any, vector: Array, transposed: bool = False) -> Array:
        """For a matrix of coordinates and values from `held`."""

    def blockwise(self, recipe: Recipe, inputs: Array, output_rows: int) -> Array:
        """A program's outputs (blocks, output_rows, BLOCK) from its inputs (blocks, rows, BLOCK)."""

    def interact(self, interaction: Interaction, limits: Limits) -> Potentials:
        """The potential of each cloud at the other."""

    def deal(
        self, items: Sequence[Item], work: Callable[[Iterator[Item]], Result], limits: Limits
    ) -> list[Result]:
        """Run work(items) on each of the threads that should call the kernels below."""

    def three_centre(
        self, products: Products, units: slice, coefficients: Array, block: ShellBlock, out: Array
    ) -> None:
        """Add (ij|P) for the units' rows and the block's functions to out (rows, auxiliary functions).

        The coefficients are the products' Hermite coefficients, times (-1)^|h|.
        """

    def three_centre_gradient(
        self, products: Products, units: slice, coefficients: Array, block: ShellBlock, weights: Array
    ) -> tuple[Array, Array]:
        """Of sum(weights * (ij|P)), for weights (rows, size, BLOCK): (atoms, 3) of i and j, and (3, BLOCK).

        Each coefficient is followed by its derivatives by A - B.
        """

    def half_transform(self, slab: Array, neighbours: Neighbours, orbitals: Array, room: Array) -> Array:
        """sum_j B_(ij)P C_jk, as (i, k, P), in the precision of the orbitals.

        It lies in the room: a flat array of (functions + SPARE_FUNCTIONS) * orbitals * slab_width such reals.
        """

    def product(self, a: Array, b: Array) -> Array:
        """a @ b, for matrices of one precision and any strides. a @ a.T costs half."""

    def block_of(self, matrix: Array, rows: Array, columns: Array) -> Array: ...

    def add_block(self, matrix: Array, rows: Array, columns: Array, block: Array) -> None:
        """No row or column comes twice."""

    def tile_values(self, plan: Plan, tile: int, count: int, order: int) -> Array:
        """The tile's first functions, in whole shells, and their derivatives: (count, components, TILE)."""

    def pair_potentials(self, plan: PairPlan, tile: TileSources) -> Array:
        """G_a = sum_b A_ab F_b, shaped like F."""

    def pair_slopes(self, plan: PairPlan, tile: TileSources, signs: np.ndarray) -> tuple[Array, Array]:
        """Of the sum of sign F A F / 2 over the sets, at fixed F: (3, slots) and (3, TILE)."""
