"""A PySCF grid's settings as a partition of ours, and the grid as it moves with the atoms."""

import functools
import logging
from typing import Any, NamedTuple

import numpy as np
from pyscf import gto
from pyscf.dft import gen_grid, radi

from ..grid.partition import size_adjustments
from ..molecular_grid import MolecularGrid
from ..system.atoms import SAME_PLACE
from .handover import LeftToPySCF
from .resources import thread_count
from .scope import is_periodic

log = logging.getLogger("gpuxc")

SCHEMES = {gen_grid.original_becke: "becke", gen_grid.stratmann: "stratmann"}
if hasattr(gen_grid, "becke_lko"):
    SCHEMES[gen_grid.becke_lko] = "lko"
RADIUS_POWERS = {radi.becke_atomic_radii_adjust: 1.0, radi.treutler_atomic_radii_adjust: 0.5}


class Cells(NamedTuple):
    """How space is divided among the atoms."""

    scheme: str
    adjustments: np.ndarray | None


def molecular_grid(
    mol: Any, atomic_grids: dict[str, Any], cells: Cells, backend: str, cluster: Any = None
) -> MolecularGrid:
    """Every point of every atom's grid, unsorted and unpadded."""
    return MolecularGrid(
        mol.atom_coords(),
        [atomic_grids[mol.atom_symbol(atom)] for atom in range(mol.natm)],
        scheme=cells.scheme,
        adjustments=cells.adjustments,
        backend=backend,
        threads=thread_count(),
        cluster=cluster,
    )


def moving_grid(grids: Any, backend: str, cluster: Any = None) -> MolecularGrid:
    """The points and weights of PySCF's `grids_response_cc`."""
    if not isinstance(grids, gen_grid.Grids):
        raise LeftToPySCF(f"the grid is a {type(grids).__name__}, not PySCF's Grids")
    cells = cells_of(grids.mol, grids.radii_adjust, grids.atomic_radii, grids.becke_scheme)
    convention = _response_convention(grids.becke_scheme, grids.radii_adjust)
    if convention is None:
        raise LeftToPySCF("gpuxc does not recognise the grid response of this PySCF release")
    response_cells = convention.cells(grids, cells)
    if response_cells.scheme != cells.scheme or not same(response_cells.adjustments, cells.adjustments):
        _warn_of_other_cells()
    return molecular_grid(grids.mol, _atomic_grids(grids), response_cells, backend, cluster)


def cells_of(mol: Any, radii_adjust: Any, atomic_radii: Any, becke_scheme: Any) -> Cells:
    """What PySCF's `get_partition` makes of these settings."""
    if is_periodic(mol):
        raise LeftToPySCF("the grid is periodic")
    if not any(becke_scheme is known for known in SCHEMES):
        raise LeftToPySCF(
            f"the partition scheme {_name(becke_scheme)} is neither Becke's nor Stratmann's nor LKO"
        )
    if not mol.natm or np.count_nonzero(gto.inter_distance(mol) < SAME_PLACE) > mol.natm:
        raise LeftToPySCF("the atoms do not each have a place of their own")
    if not callable(radii_adjust) or atomic_radii is None:
        return Cells(SCHEMES[becke_scheme], None)
    if not any(radii_adjust is known for known in RADIUS_POWERS):
        raise LeftToPySCF(f"the radii adjustment {_name(radii_adjust)} is neither Becke's nor Treutler's")
    # PySCF's own table, since its releases differ in the radius of a ghost.
    adjustments = radii_adjust(mol, atomic_radii)(*np.indices((mol.natm, mol.natm)), 0.0)
    if not np.isfinite(adjustments).all():
        raise LeftToPySCF("the atomic radii are not all finite and positive")
    return Cells(SCHEMES[becke_scheme], adjustments)


def sample_grids(becke_scheme: Any, radii_adjust: Any) -> Any:
    """A few points on which to compare a PySCF release with gpuxc."""
    return gen_grid.Grids(_sample_molecule()).set(
        atom_grid=(8, 14),
        prune=None,
        becke_scheme=becke_scheme,
        radii_adjust=radii_adjust,
        atomic_radii=radi.BRAGG_RADII,
    )


@functools.cache
def _sample_molecule() -> Any:
    """With what PySCF's releases treat differently: a ghost, and an atom that lacks its core."""
    atoms = [("H", (0, 0.3, 2.1)), ("ghost-O", (1.9, 0.2, -0.4)), ("Na", (0, -1, 0))]
    basis = {symbol: [[0, [1.0, 1.0]]] for symbol, _ in atoms}
    ecp = {"Na": [10, [[-1, [[], [], [[1.0, 0.0]]]]]]}
    return gto.M(atom=atoms, unit="bohr", basis=basis, ecp=ecp, verbose=0, parse_arg=False)


class _Convention(NamedTuple):
    """Where a release's grid response departs from the grid that it builds. PySCF 2.10 does in both ways."""

    always_becke: bool
    radii_by_charge: bool  # the nuclear charge, which an ECP lowers, picks an atom's radius

    def cells(self, grids: Any, built: Cells) -> Cells:
        scheme, adjustments = built
        if self.radii_by_charge and adjustments is not None:
            radii = grids.atomic_radii[grids.mol.atom_charges()] ** RADIUS_POWERS[grids.radii_adjust]
            adjustments = size_adjustments(radii + 1e-200)
        return Cells("becke" if self.always_becke else scheme, adjustments)


@functools.cache
def _response_convention(becke_scheme: Any, radii_adjust: Any) -> _Convention | None:
    """Found by trial on a small grid, so that a release that does something else again is noticed."""
    from pyscf.grad import rks

    grids = sample_grids(becke_scheme, radii_adjust)
    built = cells_of(grids.mol, radii_adjust, grids.atomic_radii, becke_scheme)
    try:
        points, weights, slopes = zip(*rks.grids_response_cc(grids), strict=True)
    except (AttributeError, TypeError, ValueError, NotImplementedError, AssertionError):
        return None
    for departures in ((False, False), (True, False), (False, True), (True, True)):
        convention = _Convention(*departures)
        ours = molecular_grid(grids.mol, _atomic_grids(grids), convention.cells(grids, built), "cpu")
        if same(ours.points, np.vstack(points)) and same(ours.weights, np.hstack(weights)):
            values = np.exp(-np.linalg.norm(ours.points, axis=1))
            if same(ours.weight_gradient(values), np.concatenate(slopes, axis=-1) @ values):
                return convention
    return None


@functools.cache
def _warn_of_other_cells() -> None:
    log.warning(
        "This PySCF release takes the grid response of other weights than its SCF uses, for Stratmann's "
        "scheme or an ECP, and gpuxc follows it. For forces that match finite differences, update PySCF."
    )


def _atomic_grids(grids: Any) -> dict[str, Any]:
    return grids.gen_atomic_grids(grids.mol, grids.atom_grid, grids.radi_method, grids.level, grids.prune)


def same(a: Any, b: Any) -> bool:
    return a is b or (np.shape(a) == np.shape(b) and np.allclose(a, b, rtol=1e-10, atol=1e-10))


def _name(setting: Any) -> str:
    return getattr(setting, "__name__", repr(setting))
