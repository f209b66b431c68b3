"""What one XC build leaves for the next, which then has to integrate only the change.

The density is linear in the density matrix, and the XC matrix in the potential. Cutoffs are absolute, so the
smaller the change, the more of it is dropped or runs in FP32. The energy is summed anew every time.
"""

import math
from dataclasses import dataclass

import numpy as np

from ...backends.stages import Array, report_shortage
from ...functionals.variables import Variables
from ...grid.tiles import TILE
from .walk import TilePiece, less_memory

# A build errs by up to about a third of the tolerance that it is given. The steps' shares fall geometrically
# to a sum of 1.5, so the total holds even if every error has the same sign.
FIRST_SHARE, DECAY = 0.3, 0.8
MOST_STEPS = 20  # bounds the rounding that they add
MEMORY_SHARE = 0.25  # for one record; two exist during a build
ROUNDING = 1e-15


@dataclass(frozen=True, eq=False)
class PreviousBuild:
    """One build fills it, and later ones only read it. Each array has a row for each spin."""

    variables: Variables
    tolerance: float
    steps: int  # since the last whole build
    matrices: Array
    xc_matrices: Array
    density: Array  # (spins, variables, tiles, TILE)
    potential: Array  # the same, without weights
    sensitivity: np.ndarray  # (spins, tiles): what the density is exact enough for

    @property
    def step_tolerance(self) -> float:
        return self.tolerance * FIRST_SHARE * DECAY**self.steps

    def helps(self, tolerance: float, variables: Variables, matrices: Array) -> bool:
        """Whether the change to these matrices is cheaper to integrate than they are, at its tolerance."""
        if not (
            (self.tolerance, self.variables, len(self.matrices)) == (tolerance, variables, len(matrices))
            and getattr(self.matrices, "device", None) == getattr(matrices, "device", None)
            and self.steps < MOST_STEPS
        ):
            return False
        is_small = tolerance * abs(matrices - self.matrices).sum() < self.step_tolerance * abs(matrices).sum()
        return bool(is_small & (ROUNDING * abs(self.xc_matrices).max() < tolerance))  # one wait for a GPU


def room_for_build(
    piece: TilePiece, variables: Variables, matrices: Array, earlier: PreviousBuild | None
) -> tuple[PreviousBuild | None, TilePiece]:
    """A blank record for matrices (spins, n, n), if memory allows; and the piece with what is left."""
    xp, shape = piece.xp, (len(matrices), variables.rows, piece.plan.tile_count, TILE)
    size = 2 * (8 * math.prod(shape) + 2 * matrices.nbytes)
    if piece.tolerance == 0:
        return None, piece
    if size > MEMORY_SHARE * piece.device.free_memory(piece.limits):
        if xp is np:
            report_shortage("integrates the whole density in each cycle, not only its change")
        return None, piece
    record = PreviousBuild(
        variables=variables,
        tolerance=piece.tolerance,
        steps=earlier.steps + 1 if earlier else 0,
        matrices=matrices.copy(),
        xc_matrices=xp.empty_like(matrices),
        density=xp.empty(shape),
        potential=xp.empty(shape),
        sensitivity=np.empty(shape[::2]),
    )
    return record, less_memory(piece, 2 * size)
