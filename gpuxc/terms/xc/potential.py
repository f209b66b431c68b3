"""From basis values to the potential on one batch: the density stage and the pointwise step."""

from typing import Any, NamedTuple

import numpy as np

from ...backends.stages import ALL, Array, Batch
from ...functionals.external import AnyFunctional, ExternalFunctional
from ...functionals.variables import RHO, Variables
from ...grid import screening
from ...grid.tiles import TILE
from .incremental import ROUNDING, PreviousBuild
from .walk import TilePiece

# Rounds of tightening a tile's density before it is formed with nothing dropped.
REFINEMENTS = 3


class AtPoints(NamedTuple):
    """On one batch. All but the energy have a row for each set and spin."""

    density: Array  # (rows, variables, tiles, TILE)
    energy: Array  # per volume: (sets, tiles, TILE)
    potential: Array  # like the density, without weights
    strength: Array  # (rows, tiles)
    sensitivity: Array  # (rows, tiles): what the density is exact enough for


def screened_potential(
    piece: TilePiece,
    batch: Batch,
    phi: Any,
    functional: AnyFunctional,
    sets: int,
    spins: int,
    earlier: PreviousBuild | None = None,
) -> AtPoints:
    """With `earlier`, the walk's density matrices are followed by their change since then.

    How exact the density must be shows only in the potential. So it is formed for an expected sensitivity,
    and again, more exactly, in the tiles that turn out to have a higher one.
    """
    xp, tolerance, variables = piece.xp, piece.tolerance, functional.family.reads
    tiles, rows = len(batch.weights), sets * spins
    error_scales, all_tiles = screening.error_scales(spins, variables), piece.plan.whole_tile_count

    def density_of(chosen: slice, tolerance: float, tiles: Any = ALL) -> Array:
        cutoffs = screening.density_cutoffs(tolerance, assumed, all_tiles)
        return batch.density(phi, cutoffs if tiles is ALL else cutoffs.only(tiles, xp), chosen)[:, :, tiles]

    def functional_on(tiles: Any) -> tuple[Array, Array]:
        """(sets, energy and potential, tiles, TILE) and (sets, strength and sensitivity, tiles)."""
        own = density[:, :, tiles].reshape(sets, spins * variables.rows, -1, TILE)
        xc = _pointwise_step(piece, batch, functional, spins, own)
        grid = batch.weights[None, tiles], batch.peaks[None, tiles]
        inputs = (xp.concatenate([*grid, own[s], xc[s]]) for s in range(sets))
        scales = [batch.pointwise(error_scales, x, np.array([tolerance])).max(axis=-1) for x in inputs]
        return xc, xp.stack(scales)

    if earlier:
        assumed = earlier.sensitivity[:, batch.tiles]
        density = density_of(slice(rows, None), earlier.step_tolerance)
        # Where a thick density turns thin, the rounding of the change is what remains.
        rounding = ROUNDING * abs(density[:, RHO] * batch.weights).sum(axis=-1)
        bearable = screening.bearable_sensitivity(earlier.step_tolerance, rounding, all_tiles)
        assumed = xp.minimum(assumed, bearable)
        density += earlier.density[:, :, batch.tiles]
    else:
        # A second round would send the density across a GPU's bus again, so there the first drops nothing.
        crosses_bus = isinstance(functional, ExternalFunctional) and xp is not np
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
    piece: TilePiece, batch: Batch, functional: AnyFunctional, spins: int, density: Array
) -> Array:
    """For each set, the energy per volume, then its derivative by each row of the density."""
    sets, rows, tiles, _ = density.shape
    if isinstance(functional, ExternalFunctional):
        in_numpy = np.empty((sets, 1 + rows, tiles * TILE))
        for s, variables in enumerate(piece.device.to_numpy(density).reshape(sets, spins, rows // spins, -1)):
            energy, potential = functional.evaluate(variables)
            in_numpy[s, 0], in_numpy[s, 1:] = energy, potential.reshape(rows, -1)
        return piece.xp.asarray(in_numpy).reshape(sets, -1, tiles, TILE)
    program, parameters = functional.potential(spins)
    values = [batch.pointwise(program, variables, parameters) for variables in density]
    return values[0][None] if sets == 1 else piece.xp.stack(values)


def require_finite(xp: Any, values: Array, functional: AnyFunctional) -> None:
    if not xp.isfinite(values).all():
        raise ValueError(
            f"the functional {functional.name!r} is not finite for this density; "
            "check the density matrix's scale and, for a functional of your own, its formula"
        )


def strength_of(piece: TilePiece, batch: Batch, variables: Variables, potential: Array) -> Array:
    """(matrices, tiles), for a potential (matrices, variables, tiles, TILE) without weights."""
    xp, program, tolerance = piece.xp, screening.potential_strength(variables), np.array([piece.tolerance])
    grid = xp.stack([batch.weights, batch.peaks])
    at_points = [batch.pointwise(program, xp.concatenate([grid, v]), tolerance) for v in potential]
    return xp.concatenate(at_points).max(axis=-1)
