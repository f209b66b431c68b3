"""The engine's jobs as sums over shards. The pipeline itself runs on the workers."""

import contextlib
import threading
from collections.abc import Callable, Iterator
from functools import lru_cache, wraps
from typing import Any, ParamSpec, TypeVar

import numpy as np
from numpy.typing import ArrayLike

from .. import recording
from ..backends.stages import Array, Forces, Limits
from ..functionals import Functional
from ..functionals.family import Family
from ..grid.plan import Plan
from ..integrator.checks import array_module, checked_values, moved
from ..integrator.engine import Engine
from ..integrator.pipeline import XCBuild
from ..integrator.potential import AnyFunctional, HostFunctional
from ..system.shells import Shells
from . import host_step
from .dealing import Dealing
from .errors import ClusterError
from .handle import Cluster
from .link import StrandedError
from .resident import Reply, Request
from .shards import Footprint
from .tasks import pickled

_reported: set[str] = set()
Arguments = ParamSpec("Arguments")
Result = TypeVar("Result")
ATTEMPTS = 4  # as many as Dask gives one task


def _begun_again_if_stranded(job: Callable[Arguments, Result]) -> Callable[Arguments, Result]:
    """A job overwrites its matrices only when it has every shard's part, so it can start from nothing."""

    @wraps(job)
    def attempts(*arguments: Arguments.args, **options: Arguments.kwargs) -> Result:
        for _ in range(ATTEMPTS):
            with contextlib.suppress(StrandedError):
                return job(*arguments, **options)
        raise ClusterError(
            f"one build has lost all its workers {ATTEMPTS} times; see their logs, and if they ran out of "
            "memory lower max_memory"
        )

    return attempts


class ClusterEngine(Engine):
    """`backend` is for what stays in this process, and `worker_backend` for the shards."""

    def __init__(
        self,
        shells: Shells,
        points: ArrayLike,
        weights: ArrayLike,
        backend: str,
        cluster: Cluster,
        worker_backend: str,
    ) -> None:
        super().__init__(shells, points, weights, backend)
        self.cluster, self.worker_backend = cluster, worker_backend
        self._plans: dict[tuple[bool, bool], Plan] = {}
        self._dealings: dict[tuple[bool, bool], Dealing] = {}
        self._epoch = 0
        self._lock = threading.Lock()

    def forget_history(self) -> None:
        self._epoch += 1

    @_begun_again_if_stranded
    def xc_build(
        self, functional: AnyFunctional, matrices: Array, tolerance: float, limits: Limits
    ) -> XCBuild:
        if isinstance(functional, HostFunctional):
            _report_host_step(functional)
            return host_step.xc_build(self, functional, matrices, tolerance, limits)
        electrons, energy = np.zeros(matrices.shape[:2]), np.zeros(matrices.shape[1])
        total = _MatrixSum(matrices.shape)
        arguments = dict(functional=_pickled_functional(functional), matrices=matrices)
        for footprint, part in self._parts("xc_build", tolerance, limits, **arguments):
            electrons += part.electrons
            energy += part.energy
            total.add(footprint, part.matrix)
        matrices[...] = moved(total.symmetric(), array_module(matrices))
        return XCBuild(electrons, energy, matrices)

    @_begun_again_if_stranded
    def density(self, family: Family, matrices: Array, tolerance: float, limits: Limits) -> Array:
        density = np.empty((len(matrices), family.variables, len(self.weights)))
        for footprint, part in self._parts("density", tolerance, limits, family=family, matrices=matrices):
            density[..., footprint.points] = part
        return moved(density, array_module(matrices))

    @_begun_again_if_stranded
    def response(self, kernel: Array, trials: Array, tolerance: float, limits: Limits) -> Array:
        kernel, total = self._checked(kernel, "XC kernel"), _MatrixSum(trials.shape)
        for footprint, part in self._parts("response", tolerance, limits, kernel, trials=trials):
            total.add(footprint, part)
        trials[...] = moved(total.symmetric(), array_module(trials))
        return trials

    @_begun_again_if_stranded
    def contract(self, potential: Array, tolerance: float, limits: Limits) -> Array:
        size, checked = self.shells.function_count, self._checked(potential, "potential")
        total = _MatrixSum((len(checked), size, size))
        for footprint, part in self._parts("contract", tolerance, limits, potential=checked):
            total.add(footprint, part)
        return moved(total.symmetric(), array_module(potential))

    @_begun_again_if_stranded
    def xc_forces(
        self, functional: AnyFunctional, matrices: Array, tolerance: float, limits: Limits
    ) -> tuple[Forces, np.ndarray]:
        if isinstance(functional, HostFunctional):
            _report_host_step(functional)
            return host_step.xc_forces(self, functional, matrices, tolerance, limits)
        forces, energy = self._no_forces(), np.zeros(len(self.weights))
        arguments = dict(functional=_pickled_functional(functional), matrices=matrices)
        for footprint, (part, own_energy) in self._parts("xc_forces", tolerance, limits, **arguments):
            _add_forces(forces, footprint, part)
            energy[footprint.points] = own_energy
        return forces, energy

    @_begun_again_if_stranded
    def potential_forces(self, matrices: Array, potential: Array, tolerance: float, limits: Limits) -> Forces:
        forces = self._no_forces()
        arguments = dict(matrices=matrices, potential=self._checked(potential, "potential"))
        for footprint, part in self._parts("potential_forces", tolerance, limits, **arguments):
            _add_forces(forces, footprint, part)
        return forces

    def _parts(
        self, job: str, tolerance: float, limits: Limits, kernel: np.ndarray | None = None, **arguments: Any
    ) -> Iterator[tuple[Footprint, Any]]:
        """What `Engine`'s method of that name gives on each shard, for its share of the arguments."""
        size = self.shells.function_count
        matrices = {name: moved(arguments[name], np) for name in arguments.keys() & {"matrices", "trials"}}

        def request_for(footprint: Footprint) -> Request:
            own = dict(arguments)
            for name, whole in matrices.items():
                own[name] = whole.reshape(*whole.shape[:-2], size**2).take(footprint.elements(size), axis=-1)
            if "potential" in own:
                own["potential"] = own["potential"].take(footprint.points, axis=-1)
            return Request(job, own, tolerance, limits.memory, self.worker_backend, self._epoch)

        dealing = self._dealing((tolerance == 0, job == "density"), limits.threads)
        recording.note(backend="cluster")
        with recording.span("XC", "on the cluster"):
            for footprint, reply in dealing.run(request_for, kernel):
                _report_backend(reply)
                yield footprint, reply.value

    def _dealing(self, kind: tuple[bool, bool], threads: int) -> Dealing:
        """For the workers that there are now."""
        with self._lock:
            link = self.cluster.link()
            speeds = link.workers()
            if kind not in self._dealings or not self._dealings[kind].suits(link, speeds):
                with recording.span("plan"):
                    if kind not in self._plans:
                        self._plans[kind] = self.new_plan(*kind, threads)
                    self._dealings[kind] = Dealing(link, self._plans[kind], speeds)
            return self._dealings[kind]

    def _checked(self, values: Array, name: str) -> np.ndarray:
        return np.asarray(checked_values(moved(values, np), name, len(self.weights)))

    def _no_forces(self) -> Forces:
        return Forces(np.zeros((3, self.shells.function_count)), np.zeros((3, len(self.weights))))


class _MatrixSum:
    """Of the lower triangles of the shards' blocks."""

    def __init__(self, shape: tuple[int, ...]) -> None:
        self._lower = np.zeros(shape)

    def add(self, footprint: Footprint, triangles: np.ndarray) -> None:
        elements = footprint.elements(self._lower.shape[-1])
        for index in np.ndindex(triangles.shape[:-1]):
            self._lower[index].ravel()[elements] += triangles[index]

    def symmetric(self) -> np.ndarray:
        return self._lower + np.tril(self._lower, -1).swapaxes(-1, -2)


def _add_forces(total: Forces, footprint: Footprint, part: Forces) -> None:
    total.by_function[:, footprint.functions] += part.by_function
    total.by_point[:, footprint.points] = part.by_point


@lru_cache(maxsize=16)
def _pickled_functional(functional: Functional) -> bytes:
    return pickled(functional)


def _report_host_step(functional: HostFunctional) -> None:
    recording.report_fallback(
        f"gpuxc runs the pointwise step of {functional.name!r} in this process, not on the cluster, so each "
        "build also moves the density and the potential at every point",
        _reported,
    )


def _report_backend(reply: Reply) -> None:
    if problem := reply.why_not_gpu:
        recording.report_fallback(
            f"gpuxc runs on a worker's CPU, because {problem}", _reported, problem.log_level
        )
