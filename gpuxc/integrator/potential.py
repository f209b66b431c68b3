"""From basis values to the potential on one batch: the density stage and the pointwise step."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cache
from typing import Any, NamedTuple

import numpy as np

from ..backends.stages import ALL, Array, Backend, Batch
from ..functionals import Functional
from ..functionals.family import Family
from ..grid import screening
from ..grid.tiles import TILE
from ..symbolic import Program, lift, variable
from .history import ROUNDING, History

# Rounds of tightening a tile's density before it is formed with nothing dropped.
REFINEMENTS = 3


@dataclass(frozen=True)
class HostFunctional:
    """A pointwise step that is other code's: from density variables (spins, variables, points), in NumPy, to
    the energy per volume (points,) and its derivatives (spins, variables, points)."""

    name: str
    family: Family
    evaluate: Callable[[np.ndarray], tuple[np.ndarray, np.ndarray]]


AnyFunctional = Functional | HostFunctional


class AtPoints(NamedTuple):
    """On one batch. All but the energy have a row for each set and spin."""

    density: Array  # (rows, variables, tiles, TILE)
    energy: Array  # per volume: (sets, tiles, TILE)
    potential: Array  # like the density, without weights
    strength: Array  # (rows, tiles)
    sensitivity: Array  # (rows, tiles): what the density is exact enough for


def screened_potential(
    backend: Backend,
    batch: Batch,
    phi: Any,
    functional: AnyFunctional,
    sets: int,
    spins: int,
    tolerance: float,
    earlier: History | None = None,
) -> AtPoints:
    """With `earlier`, the walk's density matrices are followed by their change since then.

    How exact the density must be shows only in the potential. So it is formed for an expected sensitivity,
    and again, more exactly, in the tiles that turn out to have a higher one.
    """
    xp, variables, tiles, rows = backend.xp, functional.family.variables, len(batch.weights), sets * spins
    error_scales, all_tiles = screening.error_scales(spins, variables), backend.plan.whole_tile_count

    def density_of(chosen: slice, tolerance: float, tiles: Any = ALL) -> Array:
        cutoffs = screening.density_cutoffs(tolerance, assumed, all_tiles)
        return batch.density(phi, cutoffs if tiles is ALL else cutoffs.only(tiles, xp), chosen)[:, :, tiles]

    def functional_on(tiles: Any) -> tuple[Array, Array]:
        """(sets, energy and potential, tiles, TILE) and (sets, strength and sensitivity, tiles)."""
        own = density[:, :, tiles].reshape(sets, spins * variables, -1, TILE)
        xc = _pointwise_step(backend, batch, functional, spins, own)
        grid = batch.weights[None, tiles], batch.peaks[None, tiles]
        inputs = (xp.concatenate([*grid, own[s], xc[s]]) for s in range(sets))
        scales = [batch.pointwise(error_scales, x, np.array([tolerance])).max(axis=-1) for x in inputs]
        return xc, xp.stack(scales)

    if earlier:
        assumed = earlier.sensitivity[:, batch.tiles]
        density = density_of(slice(rows, None), earlier.step_tolerance)
        # Where a thick density turns thin, the rounding of the change is what remains.
        rounding = ROUNDING * abs(density[:, 0] * batch.weights).sum(axis=-1)
        bearable = screening.bearable_sensitivity(earlier.step_tolerance, rounding, all_tiles)
        assumed = xp.minimum(assumed, bearable)
        density += earlier.density[:, :, batch.tiles]
    else:
        # A second round would send the density across a GPU's bus again, so there the first drops nothing.
        crosses_bus = isinstance(functional, HostFunctional) and xp is not np
        assumed = xp.full((rows, tiles), np.inf)
        if not crosses_bus:
            assumed[:] = screening.expected_sensitivity(tolerance, batch.weights, batch.peaks, all_tiles, xp)
        density = density_of(slice(rows), tolerance)
    xc, scales = functional_on(ALL)

    for refinement in range(REFINEMENTS if tolerance else 0):
        sensitivity = scales[:, spins:].reshape(rows, tiles)
        too_sensitive = ~(sensitivity <= assumed).all(axis=0)  # NaN counts too
        if not len(pending := xp.flatnonzero(too_sensitive)):
            break
        hopeless = (refinement == REFINEMENTS - 1) | xp.isnan(sensitivity)
        raised = xp.where(hopeless, np.inf, xp.maximum(assumed, 4 * sensitivity))
        assumed = xp.where(too_sensitive, raised, assumed)
        density[:, :, pending] = density_of(slice(rows), tolerance, pending)
        xc[:, :, pending], scales[:, :, pending] = functional_on(pending)

    strength = scales[:, :spins].reshape(rows, tiles)
    require_finite(xp, strength, functional)  # a NaN cutoff would drop the tile in silence
    return AtPoints(density, xc[:, 0], xc[:, 1:].reshape(density.shape), strength, assumed)


def _pointwise_step(
    backend: Backend, batch: Batch, functional: AnyFunctional, spins: int, density: Array
) -> Array:
    """For each set, the energy per volume, then its derivative by each row of the density."""
    sets, rows, tiles, _ = density.shape
    if isinstance(functional, HostFunctional):
        on_host = np.empty((sets, 1 + rows, tiles * TILE))
        for s, variables in enumerate(backend.to_host(density).reshape(sets, spins, rows // spins, -1)):
            energy, potential = functional.evaluate(variables)
            on_host[s, 0], on_host[s, 1:] = energy, potential.reshape(rows, -1)
        return backend.xp.asarray(on_host).reshape(sets, -1, tiles, TILE)
    program, parameters = functional.potential(spins)
    values = [batch.pointwise(program, variables, parameters) for variables in density]
    return values[0][None] if sets == 1 else backend.xp.stack(values)


def require_finite(xp: Any, values: Array, functional: AnyFunctional) -> None:
    if not xp.isfinite(values).all():
        raise ValueError(
            f"the functional {functional.name!r} is not finite for this density; "
            "check the density matrix's scale and, for a functional of your own, its formula"
        )


def response_potential(
    backend: Backend, batch: Batch, phi: Any, kernel: Array, spins: int, sets: int, tolerance: float
) -> Array:
    """The change of the potential, (sets * spins, variables, tiles, TILE), under the walk's trial matrices.

    The kernel is shaped (rows, rows, tiles, TILE), with a row for each spin and variable.
    """
    xp, rows, shape = backend.xp, len(kernel), batch.weights.shape
    inputs = xp.empty((2 + rows * rows + rows, *shape))
    inputs[0], inputs[1], inputs[2:-rows] = batch.weights, batch.peaks, kernel.reshape(-1, *shape)
    scales = screening.kernel_sensitivity(spins, rows // spins)
    sensitivity = batch.pointwise(scales, inputs[:-rows], np.array([tolerance])).max(axis=-1)
    cutoffs = screening.density_cutoffs(
        tolerance, xp.tile(sensitivity, (sets, 1)), backend.plan.whole_tile_count
    )
    density = batch.density(phi, cutoffs)
    for channels in density.reshape(sets, rows, *shape):
        inputs[-rows:] = channels
        channels[...] = batch.pointwise(_kernel_times_density(rows, spins), inputs[2:], np.empty(0))
    return density


@cache
def _kernel_times_density(rows: int, spins: int) -> Program:
    """A given kernel need not be symmetric. As in PySCF, one spin meets its second axis and two its first."""
    kernel = [variable(f"kernel {i}") for i in range(rows * rows)]
    density = [variable(f"density {x}") for x in range(rows)]
    lines = [kernel[i * rows : (i + 1) * rows] if spins == 1 else kernel[i::rows] for i in range(rows)]
    potential = [sum((d * k for d, k in zip(density, line, strict=True)), lift(0)) for line in lines]
    return Program([*kernel, *density], potential)


def strength_of(backend: Backend, batch: Batch, potential: Array, tolerance: float) -> Array:
    """(matrices, tiles), for a potential (matrices, variables, tiles, TILE) without weights."""
    xp, program = backend.xp, screening.potential_strength(potential.shape[1])
    grid = xp.stack([batch.weights, batch.peaks])
    at_points = [
        batch.pointwise(program, xp.concatenate([grid, v]), np.array([tolerance])) for v in potential
    ]
    return xp.concatenate(at_points).max(axis=-1)
