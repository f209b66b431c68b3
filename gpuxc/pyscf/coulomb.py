"""Our Coulomb matrix and its gradient, where PySCF asks an accelerated object for one without exchange."""

from typing import Any

import numpy as np
from pyscf import df, gto

from ..api import Integrator
from . import patches
from .handover import LeftByDesign, LeftToPySCF, or_left
from .integrators import content_of, coulomb_integrator_for
from .options import Accelerated
from .overrides import pyscfs_method
from .scope import require_molecular

WHAT = "the Coulomb matrix"
# Below this, PySCF computes all integrals and then a whole SCF's matrices from them sooner than we do.
FEWEST_FUNCTIONS = 100


def watch_coulomb() -> None:
    patches.install("Coulomb matrix", get_jk=_exact)
    patches.install("fitted Coulomb matrix", get_jk=_fitted)


def is_all_ours(mf: Any) -> bool:
    """Whether no part of an SCF's Coulomb and exchange is PySCF's. If Coulomb is, this says why."""
    with or_left(mf._numint, WHAT):
        _require_ours(mf, mf.mol, vars(mf).get("with_df") or None)
        return not getattr(mf._numint, "is_hybrid_xc", mf._numint.libxc.is_hybrid_xc)(mf.xc)
    return False


def _exact(stock: patches.Function) -> patches.Function:
    def get_jk(
        mf: Any, mol: Any = None, dm: Any = None, hermi: int = 1, with_j: bool = True, with_k: bool = True,
        omega: float | None = None,
    ) -> Any:  # fmt: skip
        if with_j and isinstance(getattr(mf, "_numint", None), Accelerated):
            with or_left(mf._numint, WHAT):
                if with_k:
                    raise LeftByDesign("it comes with exact exchange, from the same integrals")
                return _matrices(mf, mf.mol if mol is None else mol, None, dm, omega), None
        return stock(mf, mol, dm, hermi, with_j, with_k, omega)

    return get_jk


def _fitted(stock: patches.Function) -> patches.Function:
    def get_jk(
        mf: Any, mol: Any = None, dm: Any = None, hermi: int = 1, with_j: bool = True, with_k: bool = True,
        omega: float | None = None,
    ) -> Any:  # fmt: skip
        if with_j and mf.with_df and isinstance(getattr(mf, "_numint", None), Accelerated):
            with or_left(mf._numint, WHAT):
                if with_k and not mf.only_dfj:
                    raise LeftByDesign("it comes with exact exchange, from the same tensor")
                coulomb = _matrices(mf, mf.with_df.mol, mf.with_df, dm, omega)
                return coulomb, stock(mf, mol, dm, hermi, False, True, omega)[1] if with_k else None
        return stock(mf, mol, dm, hermi, with_j, with_k, omega)

    return get_jk


def _matrices(mf: Any, mol: Any, with_df: Any, dm: Any, omega: float | None) -> np.ndarray:
    _require_ours(mf, mol, with_df)
    # With direct_scf, PySCF adds up the matrices of each change, and an early cycle's error would stay.
    integrator, auxmol = coulomb_integrator_for(
        mf._numint, mol, with_df, mf.max_memory, may_be_early=not mf.direct_scf
    )
    if with_df is not None:  # as PySCF's own build leaves it, for whatever follows
        if with_df.auxmol is None or content_of(with_df.auxmol) != content_of(auxmol):
            with_df.auxmol = auxmol.copy()
        with_df.auxmol._env[: gto.PTR_ENV_START] = mol._env[: gto.PTR_ENV_START]  # which holds omega
    dms, omega = np.asarray(mf.make_rdm1() if dm is None else dm), mol.omega if omega is None else omega
    if not np.iscomplexobj(dms):
        return integrator.coulomb(dms, omega)
    real, imaginary = integrator.coulomb(np.array([dms.real, dms.imag]), omega)
    return real + 1j * imaginary


def _require_ours(mf: Any, mol: Any, with_df: Any) -> None:
    mf._numint._require_wanted("coulomb")
    require_molecular(mf)
    pyscfs_method(mf, "get_j")
    if (module := pyscfs_method(mf, "get_jk").__module__) not in (
        "pyscf.scf.hf",
        "pyscf.scf.uhf",
        "pyscf.df.df_jk",
    ):
        raise LeftToPySCF(f"its get_jk is that of {module}")
    if mol.incore_anyway:
        raise LeftByDesign("incore_anyway asks for its integrals in memory")
    if with_df is None:
        if mf._eri is not None:
            raise LeftByDesign("it has the integrals in memory, as _eri")
        require_large(mol)
        return
    _require_plain(with_df)
    if with_df._cderi is not None:
        kind = LeftToPySCF if with_df.auxmol is None else LeftByDesign
        raise kind("the fitted integrals are already there, as with_df._cderi")


def require_large(mol: Any) -> None:
    if mol.nao_nr() < FEWEST_FUNCTIONS:
        raise LeftByDesign(f"with fewer than {FEWEST_FUNCTIONS} functions its own integrals are no slower")


def _require_plain(with_df: Any) -> None:
    if type(with_df) is not df.DF:
        raise LeftToPySCF(f"with_df is a {type(with_df).__name__}, not PySCF's DF")
    pyscfs_method(with_df, "get_jk")


def gradient(mf_grad: Any, mol: Any, dm: np.ndarray) -> np.ndarray:
    """Of the Coulomb energy of a total density, as this object's `get_j` would give it."""
    mf, module = mf_grad.base, pyscfs_method(mf_grad, "get_j").__module__
    mf._numint._require_wanted("coulomb")
    if module == "pyscf.grad.rhf":
        require_large(mol)
        return _integrator(mf_grad, mol, None).coulomb_gradient(dm, mol.omega)
    if module != "pyscf.df.grad.rhf":
        raise LeftToPySCF(f"its get_j is that of {module}")
    _require_plain(mf.with_df)
    return _integrator(mf_grad, mol, mf.with_df).coulomb_gradient(dm, mol.omega, mf_grad.auxbasis_response)


def _integrator(mf_grad: Any, mol: Any, with_df: Any) -> Integrator:
    integrator, auxmol = coulomb_integrator_for(mf_grad.base._numint, mol, with_df, mf_grad.max_memory)
    if auxmol is not None and with_df.auxmol is not None and content_of(with_df.auxmol) != content_of(auxmol):
        raise LeftToPySCF("with_df.auxmol is not the basis that with_df.auxbasis names")
    return integrator
