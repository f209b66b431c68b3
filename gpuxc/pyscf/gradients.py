"""Add our part to PySCF's nuclear gradient, and keep PySCF from computing that part too.

PySCF's `get_veff` returns derivative matrices of Coulomb, exchange and XC in one sum. Within `grad_elec` it
is shown a functional with no semilocal part, and our gradient by atom is added to the result.
"""

from typing import Any, NoReturn

import numpy as np
from pyscf import lib

from . import patches, xc_gradients
from .handover import LeftToPySCF, say_once
from .options import Accelerated
from .overrides import require_stock_methods

UNKNOWN_RELEASE = "it does not recognise how this release puts a gradient together"


def watch_gradients() -> None:
    patches.install("gradient", grad_elec=_with_our_part)


def _with_our_part(stock: patches.Function) -> patches.Function:
    def grad_elec(
        mf_grad: Any, mo_energy: Any = None, mo_coeff: Any = None, mo_occ: Any = None, atmlst: Any = None
    ) -> Any:
        if isinstance(ni := getattr(mf_grad.base, "_numint", None), Accelerated):
            try:
                twin, ours = _twin(mf_grad)
                theirs = stock(twin, mo_energy, mo_coeff, mo_occ, atmlst)
                if len(ours) != 1:
                    raise LeftToPySCF(UNKNOWN_RELEASE)
                return theirs + (ours[0] if atmlst is None else ours[0][list(atmlst)])
            except LeftToPySCF as reason:
                say_once(ni, f"gpuxc leaves the forces to PySCF: {reason}")
        return stock(mf_grad, mo_energy, mo_coeff, mo_occ, atmlst)

    return grad_elec


def _twin(mf_grad: Any) -> tuple[Any, list[np.ndarray]]:
    """A copy whose `get_veff` leaves out our part, and the list to which it adds that part instead."""
    mf, kind, ours = mf_grad.base, type(mf_grad), []
    require_stock_methods(mf._numint)
    if "get_veff" in vars(mf_grad) or not kind.get_veff.__module__.startswith("pyscf."):
        raise LeftToPySCF(f"this {kind.__name__} has its own get_veff")
    if not hasattr(mf_grad, "grid_response"):
        raise LeftToPySCF(f"{kind.__module__}.{kind.__name__} did not ask for them")
    twin = lib.view(mf_grad, kind)
    twin.grid_response = False

    def get_veff(mol: Any, dm: Any) -> Any:
        ours.append(_on_the_grid(mf_grad, mol, dm))
        ni = _WithoutSemilocalPart(mf._numint)
        twin.base = lib.view(mf, type(mf))  # only now: other parts, such as ROKS's Fock matrix, need the XC
        twin.base._numint, twin.base.do_nlc = ni, lambda: False
        veff = kind.get_veff(twin, mol, dm)
        twin.base = mf
        if not ni.was_asked:
            raise LeftToPySCF(UNKNOWN_RELEASE)
        return veff

    twin.get_veff = get_veff
    return twin, ours


def _on_the_grid(mf_grad: Any, mol: Any, dm: Any) -> np.ndarray:
    """With the grids, the functional and the memory that PySCF would take."""
    mf, ni = mf_grad.base, mf_grad.base._numint
    if np.iscomplexobj(dm):
        raise LeftToPySCF("the density matrix is complex")
    options = bool(mf_grad.grid_response), max(2000, 0.9 * mf_grad.max_memory - lib.current_memory()[0])
    gradient = xc_gradients.semilocal(ni, mol, _grids(mf_grad, "grids"), mf.xc, dm, *options)
    if mf.do_nlc():
        xc, total = (
            mf.xc if getattr(ni, "is_nlc", ni.libxc.is_nlc)(mf.xc) else mf.nlc,
            dm if np.ndim(dm) == 2 else dm[0] + dm[1],
        )
        gradient += xc_gradients.vv10(ni, mol, _grids(mf_grad, "nlcgrids"), xc, total, *options)
    return gradient


def _grids(mf_grad: Any, name: str) -> Any:
    own = getattr(mf_grad, name, None)
    return getattr(mf_grad.base, name) if own is None else own


class _WithoutSemilocalPart:
    """A NumInt with the functional's exact exchange alone. Work on the grid would count our part twice."""

    def __init__(self, ni: Any) -> None:
        self._ni, self.was_asked = ni, False

    def __getattr__(self, name: str) -> Any:
        return getattr(self._ni, name)

    def _xc_type(self, xc_code: Any) -> str:
        self.was_asked = True
        return "HF"

    def block_loop(self, *args: Any, **kwargs: Any) -> NoReturn:
        raise LeftToPySCF(UNKNOWN_RELEASE)

    eval_ao = eval_xc_eff = block_loop
