"""Our fitted exchange matrix and its gradient, for PySCF's objects."""

from typing import Any

import numpy as np

from ..api import Integrator
from ..api.repulsion import tensor_megabytes
from . import convergence, fitting
from .coulomb import of_complex, require_stock_build
from .handover import LeftByDesign, LeftToPySCF
from .integrators import coulomb_integrator_for
from .options import numint_of
from .overrides import pyscfs_method

WHAT = "exact exchange"
NOT_FITTED = "it is not density-fitted"


def matrices(mf: Any, with_df: Any, dm: Any, omega: float | None) -> np.ndarray:
    require_ours(mf, with_df)
    integrator, auxmol = _integrator(mf, with_df.mol, mf.max_memory)
    if not mf.direct_scf:  # with it, PySCF adds up the matrices of each change, and an early error would stay
        integrator = integrator.with_options(tolerance=convergence.exchange_tolerance_now(numint_of(mf)))
    fitting.leave_auxmol(with_df, auxmol)
    fitting.tie_tensors(with_df, integrator._tensor_release())
    omega, hints = with_df.mol.omega if omega is None else omega, _occupied(mf, with_df.mol.nao_nr())
    return of_complex(lambda dms: integrator.exchange(dms, omega, hints), dm)


def require_ours(mf: Any, with_df: Any) -> None:
    _require_fitted(mf, with_df)
    require_stock_build(mf, with_df.mol, with_df, "get_k")
    if isinstance(with_df._cderi_to_save, str):
        raise LeftByDesign("with_df._cderi_to_save asks for its tensor in a file")
    for name in ("build", "loop"):
        pyscfs_method(with_df, name)


def gradient(mf_grad: Any, mol: Any, dm: np.ndarray, omega: float | None) -> np.ndarray:
    """What this object's `get_k` would add to the gradient, summed over the spins."""
    _require_fitted(mf_grad.base, with_df := vars(mf_grad.base).get("with_df") or None)
    for name in ("get_k", "get_jk"):
        if (module := pyscfs_method(mf_grad, name).__module__) != "pyscf.df.grad.rhf":
            raise LeftToPySCF(f"its {name} is that of {module}")
    fitting.require_plain(with_df)
    integrator, auxmol = _integrator(mf_grad.base, mol, mf_grad.max_memory)
    fitting.require_named_basis(with_df, auxmol)
    return integrator.exchange_gradient(dm, mol.omega if omega is None else omega, mf_grad.auxbasis_response)


def _require_fitted(mf: Any, with_df: Any) -> None:
    numint_of(mf)._require_wanted("exchange")
    if with_df is None or getattr(mf, "only_dfj", False):
        raise LeftByDesign(NOT_FITTED)


def _integrator(mf: Any, mol: Any, max_memory: float) -> tuple[Integrator, Any]:
    # Our tensors are part of the process's size, and exchange counts them itself.
    memory = min(max_memory, mf.with_df.max_memory) + (0 if numint_of(mf)._cluster else tensor_megabytes())
    return coulomb_integrator_for(numint_of(mf), mol, mf.with_df, memory)


def _occupied(mf: Any, size: int) -> list[np.ndarray]:
    """Each spin's occupied orbitals, of which response theory makes its trials. They are only a hint."""
    try:
        occupations = np.atleast_2d(np.asarray(mf.mo_occ, dtype=float))
        orbitals = np.asarray(mf.mo_coeff).reshape(len(occupations), size, occupations.shape[1])
    except (TypeError, ValueError):  # there are none yet, or they are another molecule's
        return []
    if orbitals.dtype.kind != "f" or not np.isfinite(orbitals).all():
        return []
    return [own[:, occupied > 0] for own, occupied in zip(orbitals, occupations, strict=True)]
