"""Refuse a job that the machine's memory cannot hold. The sizes are the least that its steps take."""

import os
from contextlib import suppress
from pathlib import Path
from typing import Any

from .console import UserError
from .request import Request

BYTES_A_POINT = 250  # PySCF's grid, our copy, and the plan
SCF_MATRICES, FITTING_RATIO = 20, 2.5  # for each spin; auxiliary functions for each function
SURFACE_POINTS, SURFACE_MATRICES = 80, 5  # for each atom
VECTORS_A_STATE = 8
LIMIT_FILES = "/sys/fs/cgroup/memory.max", "/sys/fs/cgroup/memory/memory.limit_in_bytes"


def check_size(mf: Any, request: Request) -> None:
    sizes, there_is = _sizes(mf, request), machine_bytes()
    if (needed := sum(sizes.values())) > there_is:
        raise UserError(
            f"this job needs at least {needed / 1e9:,.0f} GB of memory, and the machine has "
            f"{there_is / 1e9:,.0f} GB; most is for {max(sizes, key=sizes.__getitem__)}"
        )


def machine_bytes() -> float:
    """Or a container's, if that is less."""
    limits = [float("inf")]
    with suppress(AttributeError, OSError, ValueError):
        limits.append(os.sysconf("SC_PHYS_PAGES") * os.sysconf("SC_PAGE_SIZE"))
    for name in LIMIT_FILES:
        with suppress(OSError, ValueError):
            limits.append(int(Path(name).read_text()))
    return min(limits)


def _sizes(mf: Any, request: Request) -> dict[str, float]:
    """In bytes, by what they are for and its cure."""
    mol, spins = mf.mol, 2 if mf.mol.spin else 1
    matrix, atomic_grids = 8.0 * int(mol.nao) ** 2, mf.grids.gen_atomic_grids(mol)
    points = sum(len(atomic_grids[mol.atom_symbol(atom)][1]) for atom in range(mol.natm))
    metric = 2 * FITTING_RATIO**2 * matrix * request.density_fit
    vector = 8.0 * sum(int(n) * int(mol.nao - n) for n in mol.nelec[:spins])
    surface = SURFACE_MATRICES * 8.0 * (SURFACE_POINTS * mol.natm) ** 2 * (request.solvent is not None)
    return {
        "the grid, so lower --grid-level": BYTES_A_POINT * points,
        "the matrices, so choose a smaller basis or molecule": SCF_MATRICES * spins * matrix + metric,
        "the excited states, so lower --excited": request.excited
        * (VECTORS_A_STATE * vector + 2 * spins * matrix),
        "the Hessian, so choose a smaller basis or molecule": request.needs_hessian
        * 3
        * mol.natm
        * spins
        * (matrix + 3 * vector),
        "the solvent's surface, so choose a smaller molecule": surface,
    }
