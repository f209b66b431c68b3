"""The stages, as calls of kernels that release the GIL."""

from collections.abc import Iterator
from contextlib import AbstractContextManager
from typing import Any

import numpy as np

from ...functionals.variables import Variables
from ...grid.moving_functions import components_of
from ...grid.plan import Plan
from ...grid.screening import Cutoffs
from ...jit import loops
from ...symbolic import Program
from ...system.angular import Components
from ..stages import ALL, DeferredWork, Gradients, checked_potential
from .contraction import add_contraction
from .density import add_density
from .gradient import add_gradient
from .meter import meter
from .tally import new_tallies
from .workspace import Workspace


class CpuBatch:
    """One thread's stages, on one batch after another."""

    def __init__(self, plan: Plan, matrices: np.ndarray, row_maxima: np.ndarray, halves: np.ndarray) -> None:
        self.plan, self.matrices, self.row_maxima, self.halves = plan, matrices, row_maxima, halves
        self._tallies = new_tallies()
        self._workspaces: dict[tuple[Components, type], Workspace] = {}

    def on(self, tiles: slice) -> "CpuBatch":
        self.tiles = tiles
        self.weights, self.peaks = self.plan.tiles.weights[tiles], self.plan.tiles.peaks[tiles]
        return self

    def basis_values(self, variables: Variables) -> Variables:
        # Evaluating a strip anew in each product is faster than fetching stored values from memory.
        return variables

    def density(self, basis: Variables, cutoffs: Cutoffs, chosen: slice = ALL) -> np.ndarray:
        operands, where = (self.matrices[chosen], self.row_maxima[chosen]), self._pairs(cutoffs, chosen)
        density = np.zeros((len(operands[0]), basis.rows, *self.weights.shape))
        for band, space in self._precisions(components_of(basis), cutoffs):
            add_density(*where, band, basis, space.basis, space.density, *operands, density)
        return density

    def pointwise(self, program: Program, inputs: Any, parameters: np.ndarray) -> np.ndarray:
        return loops.run(program, np.concatenate(inputs) if isinstance(inputs, tuple) else inputs, parameters)

    def contract(self, basis: Variables, potential: np.ndarray, cutoffs: Cutoffs) -> None:
        potential = self._checked(potential, len(self.halves), basis)
        where = (*self._where(), cutoffs.dropped.min(axis=0))
        for band, space in self._precisions(components_of(basis), cutoffs):
            smallest = band[0].min(axis=0)
            add_contraction(
                *where, smallest, band, basis, space.basis, space.contraction, potential, self.halves
            )

    def nuclear_gradient(self, basis: Variables, potential: np.ndarray, cutoffs: Cutoffs) -> Gradients:
        potential = self._checked(potential, len(self.matrices), basis)
        operands, where = (self.matrices, self.row_maxima), self._pairs(cutoffs, ALL)
        gradients = Gradients(
            np.zeros((3, self.plan.shells.function_count)), np.zeros((3, *self.weights.shape))
        )
        for band, space in self._precisions(components_of(basis, 1), cutoffs):
            add_gradient(*where, band, basis, space.basis, space.gradient, *operands, potential, *gradients)
        return gradients

    def meter(self, stage: str, arguments: tuple[Any, ...]) -> AbstractContextManager[DeferredWork]:
        return meter(stage, arguments, self._tallies, self.plan.shells)

    def _checked(self, potential: np.ndarray, count: int, variables: Variables) -> np.ndarray:
        return np.ascontiguousarray(checked_potential(potential, count, variables, len(self.weights)))

    def _pairs(self, cutoffs: Cutoffs, chosen: slice) -> tuple[Any, ...]:
        # Both precisions list the same functions, so that they split the same blocks between them.
        return *self._where(), cutoffs.dropped.min(axis=0) / self.row_maxima[chosen].max(initial=1e-100)

    def _where(self) -> tuple[Any, ...]:
        return self.plan.shells, self.plan.tiles, self.tiles.start

    def _precisions(self, components: Components, cutoffs: Cutoffs) -> Iterator[tuple[np.ndarray, Workspace]]:
        """Each precision's band of pair sizes (lower, upper), and its workspace."""
        edges = np.full((3, *cutoffs.dropped.shape), np.inf)
        edges[0], edges[1] = cutoffs
        for dtype, tally, band in zip(
            (np.float64, np.float32), self._tallies, (edges[1:], edges[:2]), strict=True
        ):
            if np.count_nonzero(band[0] < band[1]):
                if (components, dtype) not in self._workspaces:
                    count = max(len(self.matrices), len(self.halves))
                    self._workspaces[components, dtype] = Workspace(
                        self.plan, components, count, dtype, tally
                    )
                yield band, self._workspaces[components, dtype]
