"""The core Hamiltonian's part of a gradient. PySCF forms a matrix for each atom; we form none."""

from typing import Any

import numpy as np
from pyscf import gto

from .coulomb import require_large
from .handover import LeftByDesign
from .integrators import charges_integrator_for
from .options import numint_of
from .overrides import pyscfs_method


def require_plain_core(mf_grad: Any, mol: Any) -> None:
    numint_of(mf_grad.base)._require_wanted("nuclear_attraction")
    require_large(mol)
    for name in ("hcore_generator", "get_hcore", "extra_force"):
        if (module := pyscfs_method(mf_grad, name).__module__) != "pyscf.grad.rhf" and name != "extra_force":
            raise LeftByDesign(f"its {name} is that of {module}")
    finite_nuclei = np.any(mol._atm[:, gto.NUC_MOD_OF] == gto.NUC_GAUSS)
    if getattr(mf_grad.base, "with_x2c", None) or mol.has_ecp() or mol._pseudo or finite_nuclei or mol.omega:
        raise LeftByDesign("the nuclei are more than point charges")


def core_gradient(mf_grad: Any, mol: Any, dm: np.ndarray) -> np.ndarray:
    """Of the kinetic energy and the nuclear attraction of a total density."""
    integrator = charges_integrator_for(numint_of(mf_grad.base), mol, mf_grad.max_memory)
    by_basis, by_nucleus = integrator.potential_gradient(dm, -mol.atom_charges(), mol.atom_coords())
    by_function = -2 * np.einsum("xij,ij->ix", mol.intor("int1e_ipkin", comp=3), dm)
    kinetic = [by_function[start:stop].sum(axis=0) for *_, start, stop in mol.aoslice_by_atom()]
    return kinetic + by_basis + by_nucleus
