"""The semilocal and the VV10 part of a nuclear gradient, shaped (atoms, 3), from PySCF's arguments."""

from typing import Any

import numpy as np

from ..api import Integrator
from .grids import moving_grid
from .handover import LeftToPySCF
from .integrators import for_this_call, integrator_for, new_integrator
from .layouts import vv10_parameters
from .pointwise import functional_for


def semilocal(
    ni: Any, mol: Any, grids: Any, xc_code: Any, dms: Any, moving: bool, max_memory: float
) -> np.ndarray:
    functional: Any = functional_for(ni, xc_code)
    if functional is None:
        return np.zeros((mol.natm, 3))
    return integrator_in_motion(ni, mol, grids, moving, max_memory).gradient(functional, dms, moving)


def vv10(ni: Any, mol: Any, grids: Any, xc_code: Any, dm: Any, moving: bool, max_memory: float) -> np.ndarray:
    integrator = integrator_in_motion(ni, mol, grids, moving, max_memory)
    return integrator.vv10_gradient(dm, *vv10_parameters(ni, xc_code), moving)


def integrator_in_motion(ni: Any, mol: Any, grids: Any, moving: bool, max_memory: float) -> Integrator:
    if not moving:
        return integrator_for(ni, mol, grids, max_memory)
    grid = moving_grid(grids, ni.backend, ni._cluster)
    if not np.array_equal(grid.atoms, mol.atom_coords()):
        raise LeftToPySCF("the grid belongs to other atoms than the basis")
    return for_this_call(new_integrator(ni, mol, grid), ni, max_memory)
