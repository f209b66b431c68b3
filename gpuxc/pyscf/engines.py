"""The engine for a PySCF molecule and grid, found by content: PySCF edits both in place, and tells no one."""

import weakref
from collections.abc import Iterator
from typing import Any

import numpy as np
from pyscf import gto

from ..integrator.engine import Engine
from ..system.shells import Shell, pack_shells, primitive_norm

ENGINES_KEPT = 3  # one NumInt serves `grids`, `nlcgrids` and `second_grids`

# Held outside the NumInt, so that pickles and copies carry none of it. Each tuple is replaced, never edited.
_engines: weakref.WeakKeyDictionary[Any, tuple[tuple[Any, Engine], ...]] = weakref.WeakKeyDictionary()


def engine_for(owner: Any, mol: gto.Mole, grids: Any, backend: str) -> Engine:
    if is_periodic(mol):
        raise NotImplementedError(
            "gpuxc integrates molecules only; keep PySCF's own NumInt for a periodic cell"
        )
    if grids.coords is None:
        grids.build(with_non0tab=True)
    key = (
        backend,
        owner._cluster,
        bool(mol.cart),
        mol._atm.tobytes(),
        mol._bas.tobytes(),
        mol._env[gto.PTR_ENV_START :].tobytes(),
    )
    kept = _engines.get(owner, ())
    for kept_key, engine in kept:
        if (
            kept_key == key
            and np.array_equal(engine.weights, grids.weights)
            and np.array_equal(engine.points, grids.coords)
        ):
            break
    else:
        engine = new_engine(owner, mol, grids.coords, grids.weights, backend)
    others = [entry for entry in kept if entry[1] is not engine]
    _engines[owner] = ((key, engine), *others[: ENGINES_KEPT - 1])
    return engine


def new_engine(owner: Any, mol: gto.Mole, points: np.ndarray, weights: np.ndarray, backend: str) -> Engine:
    shells = pack_shells(shells_of(mol), mol.cart)
    if owner._cluster is None:
        return Engine(shells, points, weights, backend)
    owner._cluster.link()  # for its error, if an unpickled owner finds no Dask
    from ..cluster.engine import ClusterEngine

    return ClusterEngine(shells, points, weights, owner._local_backend, owner._cluster, backend)


def forget_history(owner: Any) -> None:
    """Keep the plans, but make the next build a whole one."""
    for _, engine in _engines.get(owner, ()):
        engine.forget_history()


def is_periodic(mol: Any) -> bool:
    return hasattr(type(mol), "lattice_vectors")  # a miss on a Mole itself imports all of PySCF


def shells_of(mol: gto.Mole) -> Iterator[Shell]:
    for shell in range(mol.nbas):
        l, exponents = int(mol.bas_angular(shell)), mol.bas_exp(shell)
        coefficients = mol._libcint_ctr_coeff(shell) / primitive_norm(l, exponents)[:, None]
        yield mol.bas_coord(shell), l, exponents, coefficients
