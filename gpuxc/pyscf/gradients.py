"""Add our part to PySCF's nuclear gradient, and keep PySCF from computing that part too.

PySCF's `get_veff` returns derivative matrices of Coulomb, exchange and XC in one sum. Within `grad_elec` it
is shown a functional with no semilocal part, and our gradient is added atom by atom, as an extra force.
"""

import functools
from typing import Any, NoReturn

import numpy as np
from pyscf import lib

from . import patches, xc_gradients
from .handover import LeftToPySCF, say_once
from .options import Accelerated
from .overrides import require_pyscfs, require_stock_methods

UNKNOWN_RELEASE = "it does not recognise how this release puts a gradient together"


def watch_gradients() -> None:
    patches.install("gradient", grad_elec=_with_our_part)


def _with_our_part(stock: patches.Function) -> patches.Function:
    def grad_elec(
        mf_grad: Any, mo_energy: Any = None, mo_coeff: Any = None, mo_occ: Any = None, atmlst: Any = None
    ) -> Any:
        if isinstance(ni := getattr(mf_grad.base, "_numint", None), Accelerated):
            try:
                _require_stock_gradient(mf_grad)
                twin = _twin(mf_grad)
                gradient = stock(twin, mo_energy, mo_coeff, mo_occ, atmlst)
                if twin.atoms_served != len(gradient):
                    raise LeftToPySCF(UNKNOWN_RELEASE)
                return gradient
            except LeftToPySCF as reason:
                say_once(ni, f"gpuxc leaves the forces to PySCF: {reason}")
        return stock(mf_grad, mo_energy, mo_coeff, mo_occ, atmlst)

    return grad_elec


def _require_stock_gradient(mf_grad: Any) -> None:
    from pyscf.grad import rks, uks

    kind = type(mf_grad)
    require_stock_methods(mf_grad.base._numint)
    if not isinstance(mf_grad, rks.Gradients | uks.Gradients):
        raise LeftToPySCF(f"{kind.__module__}.{kind.__name__} did not ask for them")
    require_pyscfs(mf_grad, "get_veff")
    if mf_grad.grid_response or "extra_force" in vars(mf_grad):  # which gets the grid's response by itself
        require_pyscfs(mf_grad, "extra_force")


def _twin(mf_grad: Any) -> Any:
    """An object with the very same attributes, and with our two methods."""
    twin: Any = object.__new__(_with_our_methods(mf_grad.__class__))
    twin.__dict__, twin.original, twin.ours, twin.atoms_served = vars(mf_grad), mf_grad, None, 0
    return twin


@functools.lru_cache(maxsize=32)
def _with_our_methods(kind: Any) -> type:
    def get_veff(twin: Any, mol: Any = None, dm: Any = None) -> Any:
        if twin.ours is not None or dm is None:  # not the call of `grad_elec`
            return twin.original.get_veff(mol, dm)
        twin.ours = _on_the_grid(twin.original, mol, dm)
        return _the_rest_of_veff(twin.original, mol, dm)

    def extra_force(twin: Any, atom: int, envs: dict[str, Any]) -> Any:
        if twin.ours is None:
            raise LeftToPySCF(UNKNOWN_RELEASE)
        twin.atoms_served += 1
        return twin.original.extra_force(atom, envs) + twin.ours[atom]

    members = {"get_veff": get_veff, "extra_force": extra_force}
    return type(kind.__name__, (kind,), {"__slots__": ("original", "ours", "atoms_served"), **members})


def _the_rest_of_veff(mf_grad: Any, mol: Any, dm: Any) -> Any:
    """From copies, since other parts of a gradient, such as ROKS's Fock matrix, need the whole functional."""
    inner, mf = lib.view(mf_grad, type(mf_grad)), lib.view(mf_grad.base, type(mf_grad.base))
    mf._numint, mf.do_nlc = _WithoutSemilocalPart(mf._numint), lambda: False
    stand_ins = {"base": mf, "grid_response": False}
    vars(inner).update(stand_ins)
    veff = inner.get_veff(mol, dm)
    if not mf._numint.was_asked:
        raise LeftToPySCF(UNKNOWN_RELEASE)
    # DFT+U, for one, leaves something there for `extra_force`.
    vars(mf_grad).update({name: value for name, value in vars(inner).items() if name not in stand_ins})
    return lib.tag_array(veff, exc1_grid=np.zeros((mol.natm, 3)))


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
