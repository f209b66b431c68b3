"""What `gpuxc run` reads off a converged SCF."""

from typing import Any

import numpy as np

from .request import Request

EV_A_HARTREE = 27.211386245988


def gradient(mf: Any, request: Request) -> np.ndarray:
    return mf.nuc_grad_method().set(grid_response=request.grid_response).kernel()


def of_orbitals(mf: Any) -> dict[str, Any]:
    """The dipole, about the centre of the nuclear charge; the gap, where there is an empty orbital; <S^2>."""
    mol, energies, occupied = mf.mol, np.asarray(mf.mo_energy), np.asarray(mf.mo_occ) > 0
    centre = np.average(mol.atom_coords(), axis=0, weights=mol.atom_charges())
    empty = ~occupied & occupied.any(axis=-1, keepdims=True)  # a spin with no density has no sound potential
    gap = float(energies[empty].min() - energies[occupied].max()) if empty.any() else None
    return {
        "dipole": mf.dip_moment(unit="Debye", origin=centre, verbose=0).tolist(),
        "gap": gap,
        "gap_ev": gap and gap * EV_A_HARTREE,
    } | ({"s_squared": float(mf.spin_square()[0])} if mol.spin else {})
