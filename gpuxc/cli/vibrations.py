"""`--frequencies`: PySCF's harmonic analysis, and its ideal gas of rigid rotors."""

from itertools import product
from types import SimpleNamespace
from typing import Any

import numpy as np
from pyscf import lib
from pyscf.hessian import thermo
from scipy.spatial import KDTree
from scipy.spatial.transform import Rotation

from .console import logger
from .request import Request

ROOM_TEMPERATURE = 298.15
# PySCF's own tests for a line and for symmetry are far tighter than any optimisation.
SAME_PLACE = 0.03  # bohr
STATIONARY = 2e-3  # hartree/bohr
CM_AT_UNIT_CURVATURE = 5140.487  # of hartree / (bohr^2 dalton)
NOISY_GRID = 50  # cm^-1, for a translation


def analysis(mf: Any, request: Request) -> dict[str, Any]:
    mol, temperature = _straightened(mf.mol), request.temperature or ROOM_TEMPERATURE
    wavenumbers = frequencies = np.empty(0)
    rotations = symmetry_number(mol.atom_charges(), mol.atom_coords())
    with lib.temporary_env(
        thermo, rotation_const=_rotational_constants, rotational_symmetry_number=lambda _: rotations
    ):
        if mol.natm > 1:
            hessian = _hessian(mf, request)
            _warn_of_grid(mol, hessian)
            modes = thermo.harmonic_analysis(mol, hessian, imaginary_freq=False)
            wavenumbers, frequencies = modes["freq_wavenumber"], modes["freq_au"]
        gas = thermo.thermo(SimpleNamespace(mol=mol, e_tot=mf.e_tot), frequencies, temperature)
    return {
        "frequencies": wavenumbers.tolist(),
        "temperature": temperature,
        "symmetry_number": rotations,
        "zero_point_energy": float(gas["ZPE"][0]),
        "enthalpy": float(gas["H_tot"][0]),
        "free_energy": float(gas["G_tot"][0]),
    }


def warn_of_kind(wavenumbers: list[float], largest_force: float, request: Request) -> None:
    imaginary = sum(each < 0 for each in wavenumbers)
    found = f"{imaginary} imaginary frequenc{'y' if imaginary == 1 else 'ies'}"
    if largest_force > STATIONARY:
        cure = "let the search converge" if request.moves_atoms else "add --optimize"
        logger.warning(
            "a force is %.1e hartree/bohr, so the frequencies mean little; %s", largest_force, cure
        )
    elif request.transition_state and imaginary != 1:
        logger.warning("this is no transition state: it has %s; start nearer to the saddle", found)
    elif imaginary and not request.transition_state:
        logger.warning(
            "this is no minimum: it has %s, left out of the thermochemistry; distort it and optimise", found
        )


def symmetry_number(charges: np.ndarray, places: np.ndarray) -> int:
    """The rotations that map the molecule on itself. The images of two atoms fix each."""
    offsets = places - np.average(places, axis=0, weights=charges)
    radii, tree = np.linalg.norm(offsets, axis=1), KDTree(offsets)

    def is_same(moved: np.ndarray) -> bool:
        distances, images = tree.query(moved)
        return bool(distances.max() < 2 * SAME_PLACE and (charges[images] == charges).all())

    if len(places) == 1:
        return 1
    first = radii.argmax()
    off_axis = np.linalg.norm(np.cross(offsets, offsets[first] / radii[first]), axis=1)
    if off_axis.max() < SAME_PLACE:
        return 1 + is_same(-offsets)
    pair = offsets[[first, off_axis.argmax()]]
    alike = (offsets[abs(radii - np.linalg.norm(each)) < SAME_PLACE] for each in pair)
    images = (
        each
        for each in product(*alike)
        if abs(np.linalg.norm(each[0] - each[1]) - np.linalg.norm(pair[0] - pair[1])) < 2 * SAME_PLACE
    )
    return sum(is_same(Rotation.align_vectors(each, pair)[0].apply(offsets)) for each in images)


def _hessian(mf: Any, request: Request) -> np.ndarray:
    solver = mf.Hessian().set(grid_response=request.grid_response)
    if hasattr(solver, "auxbasis_response"):  # before 2.13, PySCF leaves its second order out
        solver.auxbasis_response = 2
    return solver.kernel()


def _rotational_constants(*arguments: Any, stock: Any = thermo.rotation_const, **options: Any) -> np.ndarray:
    """Older PySCF takes a line for bent if its moment about the axis is rounded to below zero."""
    return abs(stock(*arguments, **options))


def _straightened(mol: Any) -> Any:
    """Exactly on its axis if it nearly is, so that it has two rotations and both bends."""
    centre = mol.atom_coords().mean(axis=0)
    offsets = mol.atom_coords() - centre
    axis = np.linalg.svd(offsets, full_matrices=False)[2][0]
    on_axis = np.outer(offsets @ axis, axis)
    if abs(offsets - on_axis).max() > SAME_PLACE:
        return mol
    return mol.set_geom_(on_axis + centre, unit="bohr", inplace=False)


def _warn_of_grid(mol: Any, hessian: np.ndarray) -> None:
    curvature = abs(np.linalg.eigvalsh(hessian.sum(axis=(0, 1)))).max() / mol.atom_mass_list().sum()
    if (translation := CM_AT_UNIT_CURVATURE * np.sqrt(curvature)) > NOISY_GRID:
        logger.warning(
            "the grid gives a translation %.0f cm^-1, so soft modes are unsure; "
            "add --grid-response, or raise --grid-level",
            translation,
        )
