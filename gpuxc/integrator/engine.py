"""A basis on a grid: keeps the plans, and feeds stacks of matrices to the pipeline."""

from collections.abc import Iterator

import numpy as np
from numpy.typing import ArrayLike

from .. import backends, recording
from ..backends.stages import Array, Backend, Forces, Limits
from ..functionals.family import Family
from ..grid.plan import Plan, make_plan
from ..system.shells import Shells
from . import first_use, pipeline
from .checks import array_module, checked_grid, checked_values, moved
from .history import History, blank_history
from .metered import MeteredBackend
from .pipeline import XCBuild
from .potential import AnyFunctional

MATRICES_AT_ONCE = 8  # they share basis values; more would crowd the cache


class Engine:
    """Safe to call from several threads: plans are only added, and a history is replaced whole."""

    def __init__(self, shells: Shells, points: ArrayLike, weights: ArrayLike, backend: str) -> None:
        self.shells = shells
        self.points, self.weights = checked_grid(points, weights)
        backends.validate(backend)
        self.backend = backend
        self._loaded: dict[tuple[str, bool, bool], Backend] = {}
        self.history: History | None = None

    def __getstate__(self) -> dict[str, object]:
        return {**self.__dict__, "_loaded": {}, "history": None}

    def forget_history(self) -> None:
        """Keep the plans, but make the next build a whole one."""
        self.history = None

    def new_plan(self, complete: bool, every_point: bool, threads: int) -> Plan:
        weights = 1 + abs(self.weights) if every_point else self.weights
        return make_plan(self.shells, self.points, weights, complete, threads)

    def load(
        self,
        family: Family,
        tolerance: float,
        limits: Limits,
        every_point: bool = False,
        forces: bool = False,
    ) -> Backend:
        """The back end with its plan. Integrals skip what has no weight; `every_point` treats all alike."""
        # Chosen anew for each call: a fork, a pickle or another current device may change the answer.
        name = backends.choose(self.backend, lambda: first_use.problem(family, forces))
        key = (name, tolerance == 0, every_point)
        if key not in self._loaded:
            with recording.span("plan"):
                plan = self.new_plan(tolerance == 0, every_point, limits.threads)
                self._loaded[key] = backends.load(name, plan)
        recording.note(backend=name)
        return MeteredBackend(self._loaded[key]) if recording.recordings else self._loaded[key]

    def xc_build(
        self, functional: AnyFunctional, matrices: Array, tolerance: float, limits: Limits
    ) -> XCBuild:
        """For symmetric matrices (spins, sets, n, n) of NumPy or CuPy, which the XC matrices overwrite."""
        spins, sets = matrices.shape[:2]
        known = len(self._loaded)
        backend = self.load(functional.family, tolerance, limits)
        new_plan = self.points.nbytes + self.weights.nbytes + backend.plan.nbytes
        limits = limits.less(matrices.nbytes + new_plan * (len(self._loaded) > known))
        electrons, energy = np.empty((spins, sets)), np.empty(sets)
        for group in self._groups(sets, spins, limits):
            stack = backend.xp.ascontiguousarray(moved(matrices[:, group].swapaxes(0, 1), backend.xp))
            integrate = self._remembered_build if sets == 1 else pipeline.xc_build
            build = integrate(backend, functional, stack, tolerance, limits)
            electrons[:, group], energy[group] = build.electrons.T, build.energy
            matrices[:, group] = moved(build.matrix, array_module(matrices)).swapaxes(0, 1)
        return XCBuild(electrons, energy, matrices)

    def density(self, family: Family, matrices: Array, tolerance: float, limits: Limits) -> Array:
        """For symmetric matrices (sets, n, n): (sets, variables, points), in the caller's order of points."""
        backend, xp = self.load(family, tolerance, limits, every_point=True), array_module(matrices)
        density = xp.empty((len(matrices), family.variables, len(self.weights)))
        for group in self._groups(len(matrices), 1, limits):
            stack = moved(matrices[group], backend.xp)
            in_tiles = pipeline.density_variables(backend, family, stack, tolerance, limits)
            density[group][..., backend.plan.order] = moved(in_tiles, xp)
        return density

    def response(self, kernel: Array, trials: Array, tolerance: float, limits: Limits) -> Array:
        """For symmetric trial matrices (spins, sets, n, n), which their responses overwrite.

        The kernel is shaped (spins, variables, spins, variables, points).
        """
        spins, sets = trials.shape[:2]
        rows = spins * kernel.shape[1]
        kernel = checked_values(kernel, "XC kernel", len(self.weights)).reshape(rows, rows, -1)
        backend, limits = self.load(Family(rows // spins), tolerance, limits), limits.less(trials.nbytes)
        xp = backend.xp
        for group in self._groups(sets, spins, limits):
            stack = xp.ascontiguousarray(moved(trials[:, group].swapaxes(0, 1), xp))
            # Solvers send ever smaller trials, and expect the same relative error of each.
            scales = abs(stack).max(axis=(1, 2, 3), keepdims=True).clip(1e-200, 1)
            matrices = pipeline.response(backend, kernel, stack / scales, tolerance, limits)
            matrices *= scales
            trials[:, group] = moved(matrices, array_module(trials)).swapaxes(0, 1)
        return trials

    def contract(self, potential: Array, tolerance: float, limits: Limits) -> Array:
        """The matrices (sets, n, n) of potentials (sets, variables, points), given without weights."""
        potential = checked_values(potential, "potential", len(self.weights))
        backend = self.load(Family(potential.shape[1]), tolerance, limits)
        matrices = pipeline.potential_matrices(backend, potential, tolerance, limits)
        return moved(matrices, array_module(potential))

    def xc_forces(
        self, functional: AnyFunctional, matrices: Array, tolerance: float, limits: Limits
    ) -> tuple[Forces, np.ndarray]:
        """For symmetric matrices (spins, n, n): the energy's derivatives, and its density where w != 0."""
        backend = self.load(functional.family, tolerance, limits, forces=True)
        forces, energy = pipeline.xc_forces(
            backend, functional, moved(matrices, backend.xp), tolerance, limits
        )
        return Forces(forces.by_function, self._unsorted(backend, forces.by_point)), self._unsorted(
            backend, energy
        )

    def potential_forces(self, matrices: Array, potential: Array, tolerance: float, limits: Limits) -> Forces:
        """For symmetric matrices (sets, n, n) in potentials (sets, variables, points) without weights."""
        potential = checked_values(potential, "potential", len(self.weights))
        backend = self.load(Family(potential.shape[1]), tolerance, limits, forces=True)
        forces = pipeline.potential_forces(backend, moved(matrices, backend.xp), potential, tolerance, limits)
        return Forces(forces.by_function, self._unsorted(backend, forces.by_point))

    def _remembered_build(
        self, backend: Backend, functional: AnyFunctional, matrices: Array, tolerance: float, limits: Limits
    ) -> XCBuild:
        case = backend, functional.family, matrices[0], tolerance
        earlier, self.history = self.history, None
        if earlier and not earlier.helps(*case):
            earlier = None
        record, left = blank_history(*case, limits, earlier)
        build = pipeline.xc_build(
            backend, functional, matrices, tolerance, left, earlier if record else None, record
        )
        self.history = record
        return build

    def _unsorted(self, backend: Backend, values: np.ndarray) -> np.ndarray:
        """In the caller's order of points, with zeros at those that the plan leaves out."""
        unsorted = np.zeros((*values.shape[:-1], len(self.weights)))
        unsorted[..., backend.plan.order] = values
        return unsorted

    def _groups(self, sets: int, spins: int, limits: Limits) -> Iterator[slice]:
        """Runs of sets small enough to leave memory for every thread."""
        set_bytes = 4 * 8 * spins * self.shells.function_count**2 * limits.threads
        step = int(max(1, min(MATRICES_AT_ONCE / spins, limits.memory / set_bytes)))
        return (slice(start, start + step) for start in range(0, sets, step))
