"""The `Integrator` for a PySCF molecule and grid. PySCF edits both in place, so it is found by content."""

import weakref
from collections.abc import Iterator
from typing import Any

import numpy as np
from pyscf import gto, lib

from ..api import Integrator
from ..system.shells import Shell, primitive_norm
from .options import Accelerated
from .scope import is_periodic

INTEGRATORS_KEPT = 3  # one NumInt serves `grids`, `nlcgrids` and `second_grids`
LEAST_MEMORY = 1e-6  # MB. PySCF passes what is left of max_memory, which may be less than nothing

# Held outside the NumInt, so that pickles and copies carry none of it. Each tuple is replaced, never edited.
_kept: weakref.WeakKeyDictionary[Any, tuple[tuple[Any, Integrator], ...]] = weakref.WeakKeyDictionary()


def integrator_for(ni: Accelerated, mol: gto.Mole, grids: Any, max_memory: float | None) -> Integrator:
    if is_periodic(mol):
        raise NotImplementedError(
            "gpuxc integrates molecules only; keep PySCF's own NumInt for a periodic cell"
        )
    if grids.coords is None:
        grids.build(with_non0tab=True)
    key = ni.backend, ni._cluster, content_of(mol)
    kept = _kept.get(ni, ())
    for kept_key, integrator in kept:
        if (
            kept_key == key
            and np.array_equal(integrator.weights, grids.weights)
            and np.array_equal(integrator.points, grids.coords)
        ):
            break
    else:
        integrator = new_integrator(ni, mol, grids.coords, grids.weights)
    others = [entry for entry in kept if entry[1] is not integrator]
    _kept[ni] = ((key, integrator), *others[: INTEGRATORS_KEPT - 1])
    return for_this_call(integrator, ni, max_memory)


def new_integrator(ni: Accelerated, mol: gto.Mole, *grid: Any) -> Integrator:
    shells = [(mol.bas_atom(number), *shell[1:]) for number, shell in enumerate(shells_of(mol))]
    return Integrator(
        shells, *grid, atoms=mol.atom_coords(), cartesian=mol.cart, backend=ni.backend, cluster=ni._cluster
    )


def for_this_call(integrator: Integrator, ni: Accelerated, max_memory: float | None) -> Integrator:
    memory = max(2000 if max_memory is None else float(max_memory), LEAST_MEMORY)
    return integrator.with_options(tolerance=ni.tolerance, threads=lib.num_threads(), max_memory=memory)


def forget_previous_builds(ni: Accelerated) -> None:
    """Keep the plans, but make the next build a whole one."""
    for _, integrator in _kept.get(ni, ()):
        integrator._forget_previous_builds()


def content_of(mol: gto.Mole) -> tuple[Any, ...]:
    """All that its atoms and shells depend on."""
    return bool(mol.cart), mol._atm.tobytes(), mol._bas.tobytes(), mol._env[gto.PTR_ENV_START :].tobytes()


def shells_of(mol: gto.Mole) -> Iterator[Shell]:
    for shell in range(mol.nbas):
        l, exponents = int(mol.bas_angular(shell)), mol.bas_exp(shell)
        coefficients = mol._libcint_ctr_coeff(shell) / primitive_norm(l, exponents)[:, None]
        yield mol.bas_coord(shell), l, exponents, coefficients
