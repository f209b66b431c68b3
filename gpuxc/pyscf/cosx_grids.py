"""The grid of a `COSX()` object: PySCF's, without the points at which every weighted function is small."""

from contextlib import AbstractContextManager
from functools import partial
from typing import Any

import numpy as np

from ..molecular_grid import MolecularGrid
from .grid_building import adopting
from .grids import cells_of
from .handover import LeftToPySCF
from .resources import thread_count

VALUES_AT_ONCE = 1 << 22


def built_and_thinned(backend: str, threshold: float) -> AbstractContextManager[None]:
    """Around PySCF's making of a grid with no threshold. Its own test takes all functions at all points."""
    return adopting(backend, partial(_thin, threshold=threshold))


def _thin(grids: Any, threshold: float) -> None:
    if threshold <= 0:
        return
    mol, kept = grids.mol, np.zeros(len(grids.weights), bool)

    def test(points: np.ndarray, shells: tuple[int, int]) -> None:
        for part in np.array_split(points, 1 + len(points) * mol.nao_nr() // VALUES_AT_ONCE):
            if len(part) and shells[1] > shells[0]:
                values = mol.eval_gto("GTOval", grids.coords[part], shls_slice=shells)
                kept[part] = abs(values).max(axis=1) * abs(grids.weights[part]) > threshold

    # Its own atom's functions settle nearly every point that has any weight.
    for points, (first, last, *_) in zip(_by_atom(grids), mol.aoslice_by_atom(), strict=True):
        test(points, (first, last))
    test(np.flatnonzero(~kept & (grids.weights != 0)), (0, mol.nbas))
    grids._select_grids(kept)
    grids._add_padding()


def moving_grid(grids: Any, backend: str, cluster: Any) -> MolecularGrid:
    """The same points, each moving with its atom."""
    mol = grids.mol
    if any(
        np.shape(getattr(grids, name, ())) != grids.weights.shape
        for name in ("atm_idx", "quadrature_weights")
    ):
        raise LeftToPySCF("its grid does not say to which atom each point belongs")
    cells, by_atom = (
        cells_of(mol, grids.radii_adjust, grids.atomic_radii, grids.becke_scheme),
        _by_atom(grids),
    )
    atomic = [
        (grids.coords[points] - atom, grids.quadrature_weights[points])
        for points, atom in zip(by_atom, mol.atom_coords(), strict=True)
    ]
    options: dict[str, Any] = dict(backend=backend, threads=thread_count(), cluster=cluster)
    grid = MolecularGrid(
        mol.atom_coords(), atomic, scheme=cells.scheme, adjustments=cells.adjustments, **options
    )
    if not np.allclose(grid.weights, grids.weights[np.concatenate(by_atom)], rtol=1e-9, atol=1e-10):
        raise LeftToPySCF("the weights of its grid are not those of its settings")
    return grid


def _by_atom(grids: Any) -> list[np.ndarray]:
    """The points of each. The padding has the atom -1."""
    order = np.argsort(grids.atm_idx, kind="stable")
    return np.split(order, grids.atm_idx[order].searchsorted(np.arange(grids.mol.natm)))[1:]
