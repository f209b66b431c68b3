"""Jobs whose pointwise step is other code's, such as libxc's or a function given to `define_xc_`.

That code may depend on anything in this process, so it stays here. The workers form the density before it,
and the matrix or the forces after it.
"""

from collections.abc import Iterator

import numpy as np

from ..backends.stages import Array, Forces, Limits
from ..integrator.checks import array_module, moved
from ..integrator.engine import Engine
from ..integrator.pipeline import XCBuild
from ..integrator.potential import HostFunctional, require_finite
from ..threads import deal

POINTS_AT_ONCE = 16384


def xc_build(
    engine: Engine, functional: HostFunctional, matrices: Array, tolerance: float, limits: Limits
) -> XCBuild:
    electrons, energies = np.empty(matrices.shape[:2]), np.empty(matrices.shape[1])
    for s in range(len(energies)):
        density, energy, potential = _at_points(engine, functional, matrices[:, s], tolerance, limits)
        electrons[:, s], energies[s] = density[:, 0] @ engine.weights, energy @ engine.weights
        matrices[:, s] = moved(engine.contract(potential, tolerance, limits), array_module(matrices))
    return XCBuild(electrons, energies, matrices)


def xc_forces(
    engine: Engine, functional: HostFunctional, matrices: Array, tolerance: float, limits: Limits
) -> tuple[Forces, np.ndarray]:
    _, energy, potential = _at_points(engine, functional, matrices, tolerance, limits)
    return engine.potential_forces(matrices, potential, tolerance, limits), energy


def _at_points(
    engine: Engine, functional: HostFunctional, matrices: Array, tolerance: float, limits: Limits
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """For matrices (spins, n, n): the density and, where the weight is not zero, the energy and potential."""
    density = engine.density(functional.family, moved(matrices, np), tolerance, limits)
    energy, potential = np.zeros(len(engine.weights)), np.zeros_like(density)
    weighted = np.flatnonzero(engine.weights)

    def evaluate(starts: Iterator[int]) -> None:
        for start in starts:
            points = weighted[start : start + POINTS_AT_ONCE]
            energy[points], derivatives = functional.evaluate(density.take(points, axis=-1))
            potential[..., points] = derivatives.reshape(*density.shape[:2], -1)

    deal(range(0, len(weighted), POINTS_AT_ONCE), evaluate, limits.threads)
    require_finite(np, energy, functional)
    require_finite(np, potential, functional)
    return density, energy, potential
