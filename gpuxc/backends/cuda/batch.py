"""The stages, as launches that each cover a whole batch of tiles. None of them waits for the device."""

from collections.abc import Callable
from contextlib import AbstractContextManager
from functools import partial
from typing import Any, TypeAlias

import numpy as np

from ...functionals.variables import Variables
from ...grid.screening import Cutoffs
from ...grid.tiles import TILE
from ...symbolic import Program
from .. import work
from ..stages import ALL, Array, DeferredWork, Gradients, checked_potential
from . import meter, sources
from .device_plan import DevicePlan
from .sources import BLOCK, CELL, POINT_THREADS, REALS, STEP, WARP, Source, components

STAGED_SHELLS, STAGED_BYTES = 32, 12 * 1024  # at most, in the shared memory of a walk down the shells
UNFOLDED = Variables(gradient=True)  # screens the whole square of a density matrix

Strided: TypeAlias = tuple[int, Array]  # the distance between rows, and their values


class Operands:
    """What all batches of a walk read."""

    def __init__(self, cupy: Any, matrices: Array) -> None:
        self.cupy = cupy
        self.matrices = {dtype: cupy.ascontiguousarray(matrices, dtype) for dtype in REALS}
        self.largest_elements = abs(matrices).max(axis=(1, 2)) if matrices.size else cupy.zeros(0)
        self._parameters: dict[bytes, Array] = {}

    def parameters(self, values: np.ndarray) -> Array:
        values = np.ascontiguousarray(values, dtype=np.float64)
        if (key := values.tobytes()) not in self._parameters:
            self._parameters[key] = self.cupy.asarray(values)
        return self._parameters[key]


class BasisValues:
    """A batch's values in both precisions. A row is evaluated when a product first needs it, and kept."""

    def __init__(self, batch: "CudaBatch", variables: Variables) -> None:
        self.batch, self.variables = batch, variables
        shape = batch.row_count, components(variables), TILE
        self.values = {dtype: batch.cupy.empty(shape, dtype) for dtype in REALS}
        self.evaluated = batch.no_rows()

    def extend(self, needed: Array) -> None:
        batch = self.batch
        for precision, dtype in enumerate(REALS):
            batch.for_each_shell(
                sources.basis_values,
                dtype,
                self.variables,
                self.evaluated[precision],
                needed[precision],
                self.values[dtype],
            )
        batch.cupy.maximum(self.evaluated, needed, out=self.evaluated)


class CudaBatch:
    def __init__(self, plan: DevicePlan, tiles: slice, operands: Operands, halves: Array) -> None:
        self.plan, self.tiles, self.operands, self.halves = plan, tiles, operands, halves
        self.cupy = operands.cupy
        self.weights, self.peaks = plan.weights[tiles], plan.peaks[tiles]
        self.bounds = slice(tiles.start, tiles.stop + 1)
        self.row_start = plan.row_start[self.bounds]
        counts = plan.row_counts[tiles]
        self.tile_count, self.row_count, self.most_rows = len(counts), int(counts.sum()), int(counts.max())
        self.row_blocks, self.steps = _blocks(self.most_rows, BLOCK), self.most_rows // STEP
        self._evaluations: list[meter.Evaluation] | None = None  # kept only for a profile

    def no_rows(self) -> Array:
        """A count of rows for each precision and tile."""
        return self.cupy.zeros((len(REALS), self.tile_count), np.int32)

    def for_each_shell(
        self, kernel: Callable[..., Source], dtype: str, variables: Variables, *others: object
    ) -> None:
        """Launch a kernel in which a thread for each point walks down its tile's shells."""
        plan, records = self.plan, self.plan.records[dtype]
        record_bytes = records.strides[0]
        group = max(1, min(STAGED_SHELLS, STAGED_BYTES // record_bytes))
        kernel(dtype, variables, int(plan.shells.angular_momenta.max()), plan.shells.cartesian).launch(
            (TILE // POINT_THREADS, self.tile_count),
            *(group, records.shape[1], records, plan.points[self.tiles], plan.entry_start[self.bounds]),
            *(plan.entry_shells, plan.entry_rows, self.row_start, *others),
            shared_bytes=group * record_bytes,
        )

    def basis_values(self, variables: Variables) -> BasisValues:
        return BasisValues(self, variables)

    def density(self, basis: BasisValues, cutoffs: Cutoffs, chosen: slice = ALL) -> Array:
        cupy, plan, variables = self.cupy, self.plan, basis.variables
        matrices = {dtype: stack[chosen] for dtype, stack in self.operands.matrices.items()}
        count, size, _ = matrices["float64"].shape
        masks, needed = self._screen_matrices(variables, cutoffs, chosen)
        self._extend(basis, needed, partial(meter.masked_pairs, masks))

        density = cupy.zeros((count, variables.rows, self.tile_count, TILE))
        point_blocks = TILE // (WARP if variables.tau else BLOCK)
        for precision, dtype in enumerate(REALS):
            sources.density_product(dtype, variables).launch(
                (self.row_blocks * point_blocks, self.tile_count, count),
                *(size, self.steps, matrices[dtype], self.row_start, plan.functions),
                *(masks, needed[precision], basis.values[dtype], density),
            )
        return density

    def pointwise(self, program: Program, inputs: Array, parameters: np.ndarray) -> Array:
        if len(inputs) != len(program.inputs) or len(parameters) != len(program.parameters):
            raise ValueError(
                f"the program takes {len(program.inputs)} inputs and {len(program.parameters)} parameters, "
                f"not {len(inputs)} and {len(parameters)}"
            )
        outputs = self.cupy.empty((len(program.outputs), *inputs.shape[1:]))
        count = inputs[0].size
        sources.pointwise(program).launch(
            _blocks(count, POINT_THREADS),
            *(count, self.cupy.ascontiguousarray(inputs), self.operands.parameters(parameters), outputs),
        )
        return outputs

    def contract(self, basis: BasisValues, potential: Array, cutoffs: Cutoffs) -> None:
        cupy, plan, variables = self.cupy, self.plan, basis.variables
        count, size, _ = self.halves.shape
        potential = self._checked(potential, count, variables)
        dropped, single = self._sizes(cutoffs, count)
        needed = self.no_rows()
        sources.screen_contraction().launch(
            (self.tile_count, count), self.row_start, plan.magnitudes, dropped, single, needed
        )
        self._extend(
            basis, needed, partial(meter.staircase_pairs, plan, self.tiles, variables, dropped, single)
        )

        room = cupy.empty(self.row_count * (4 if variables.tau else 1) * TILE)  # used in turns
        for precision, dtype in enumerate(REALS):
            values, factors = basis.values[dtype], room.view(dtype)
            for m in range(count):
                self._form_factors(variables, needed[precision], potential[m], values, factors)
                sources.contraction_product(dtype, variables).launch(
                    (self.row_blocks, self.row_blocks, self.tile_count),
                    *(size, self.row_start, plan.functions, plan.magnitudes, dropped[m], single[m]),
                    *(needed[precision], values, factors, self.halves[m]),
                )

    def nuclear_gradient(self, basis: BasisValues, potential: Array, cutoffs: Cutoffs) -> Gradients:
        cupy, variables, matrices = self.cupy, basis.variables, self.operands.matrices
        count, size, _ = matrices["float64"].shape
        potential = self._checked(potential, count, variables)
        masks, needed = self._screen_matrices(UNFOLDED, cutoffs, ALL)
        self._extend(basis, needed, partial(meter.masked_pairs, masks))

        gradients = Gradients(cupy.zeros((3, size)), cupy.zeros((3, self.tile_count, TILE)))
        length = work.products("forces", variables) * TILE  # as in kernels/gradient_sums.cu
        room = cupy.empty(self.row_count * length)  # used in turns
        factor_room = cupy.empty(self.row_count * TILE if not variables.triangular else 0)
        for precision, dtype in enumerate(REALS):
            values, products, factors = basis.values[dtype], room.view(dtype), factor_room.view(dtype)
            rows, value_length = needed[precision], components(variables) * TILE
            for m in range(count):
                multiply = partial(self._gradient_product, matrices[dtype][m], masks[m], rows)
                if not variables.triangular:
                    self._form_factors(variables, rows, potential[m], values, factors)
                    multiply(TILE, (value_length, values), (length, products))
                    multiply(TILE, (TILE, factors), (length, products[TILE:]))
                else:
                    multiply(length, (value_length, values), (length, products))
                arguments = size, self.plan.functions, rows, potential[m], products, *gradients
                self.for_each_shell(sources.gradient_sums, dtype, variables, *arguments)
        return gradients

    def meter(self, stage: str, arguments: tuple[Any, ...]) -> AbstractContextManager[DeferredWork]:
        self._evaluations = self._evaluations if self._evaluations is not None else []
        return meter.meter(self.cupy, stage, arguments, self._evaluations, self.plan)

    def _extend(self, basis: BasisValues, needed: Array, pairs: Callable[[], np.ndarray]) -> None:
        if self._evaluations is None:
            return basis.extend(needed)
        had = basis.evaluated.copy()
        with meter.timed(self.cupy, "basis values") as seconds:
            basis.extend(needed)
        self._evaluations.append(meter.Evaluation(seconds, had, needed, pairs))

    def _gradient_product(
        self, matrix: Array, masks: Array, rows: Array, columns: int, x: Strided, y: Strided
    ) -> None:
        """y = D x, in the first `columns` of each row."""
        sources.gradient_product(matrix.dtype.name).launch(
            (columns // BLOCK, self.row_blocks, self.tile_count),
            *(len(matrix), self.steps, matrix, self.row_start, self.plan.functions, masks, rows, *x, *y),
        )

    def _screen_matrices(self, variables: Variables, cutoffs: Cutoffs, chosen: slice) -> tuple[Array, Array]:
        """The masks of the density matrices' cells, and the rows that each precision needs."""
        plan, matrices = self.plan, self.operands.matrices["float64"][chosen]
        count, size, _ = matrices.shape
        masks = self.cupy.zeros((count, self.tile_count, self.row_blocks, self.steps), np.uint32)
        needed = self.no_rows()
        sources.screen_density(variables).launch(
            (self.row_blocks, self.tile_count, count),
            *(size, self.steps, matrices, self.operands.largest_elements[chosen].max()),
            *(self.row_start, plan.functions, plan.magnitudes, *self._sizes(cutoffs, count), masks, needed),
        )
        return masks, needed

    def _form_factors(
        self, variables: Variables, rows: Array, potential: Array, values: Array, factors: Array
    ) -> None:
        sources.contraction_factors(values.dtype.name, variables).launch(
            (TILE // POINT_THREADS, _blocks(self.most_rows, CELL), self.tile_count),
            *(self.row_start, rows, potential, values, factors),
        )

    def _checked(self, potential: Array, count: int, variables: Variables) -> Array:
        return self.cupy.ascontiguousarray(checked_potential(potential, count, variables, self.tile_count))

    def _sizes(self, cutoffs: Cutoffs, count: int) -> list[Array]:
        """The kernels cannot see shapes, so a wrong one must stop here."""
        cupy, shape = self.cupy, (count, self.tile_count)
        return [cupy.ascontiguousarray(cupy.broadcast_to(sizes, shape)) for sizes in cutoffs]


def _blocks(count: int, size: int) -> int:
    return -(-count // size)
