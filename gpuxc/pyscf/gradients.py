"""Hooks that put our forces into PySCF's nuclear gradients, whose grid loops never call a NumInt's builds.

A mixin would be lost by `density_fit()` or `grad.RKS(mf)`, so PySCF's functions are wrapped for the process.
They return derivative matrices, which a whole gradient only contracts with the density matrix. There, and
only there, we compute the forces directly and return the simplest matrices that contract to them.
"""

import functools
import inspect
from collections.abc import Callable
from contextvars import ContextVar
from typing import Any, NamedTuple

import numpy as np
import pyscf
from pyscf import dft, gto

from . import forces, handover, vv10

GRADIENT_ARGUMENTS = ["mo_energy", "mo_coeff", "mo_occ", "atmlst"]
GRID_ARGUMENTS = ["relativity", "hermi", "max_memory", "verbose"]  # after ni, mol, grids, xc_code and dms


class _WholeGradient(NamedTuple):
    ni: Any
    density: np.ndarray  # of both spins
    asked: list[str]  # the hooks that PySCF has called
    planted: forces.AtomForces | None = None  # in a trial, what every hook answers


_running: ContextVar[_WholeGradient | None] = ContextVar("whole gradient", default=None)


@functools.cache
def watch_gradients() -> None:
    from pyscf.grad import rhf, rks, roks, uhf, uks

    wholes = {rhf.Gradients: dft.rks.RKS, uhf.Gradients: dft.uks.UKS, roks.Gradients: dft.roks.ROKS}
    parts = [
        (module, name + suffix, job, bool(suffix))
        for module, name, job in (
            (rks, "get_vxc", forces.semilocal),
            (uks, "get_vxc", forces.semilocal),
            (rks, "get_nlc_vxc", vv10.forces),  # for every spin case, with the total density
        )
        for suffix in ("", "_full_response")
    ]
    arguments = handover.arguments
    known = all(arguments(kind, "grad_elec")[1:] == GRADIENT_ARGUMENTS for kind in wholes)
    if not (known and all(arguments(module, name)[5:] == GRID_ARGUMENTS for module, name, *_ in parts)):
        handover.say_for_good(
            f"gpuxc leaves forces to PySCF: it does not know the gradient code of {pyscf.__version__}"
        )
        return
    for kind, method in wholes.items():
        kind.grad_elec = _whole(kind.grad_elec, method)
    for module, name, job, moving in parts:
        setattr(module, name, _part(getattr(module, name), job, moving, unrestricted=module is uks))


def _whole(grad_elec: Callable[..., Any], method: type) -> Callable[..., Any]:
    @functools.wraps(grad_elec)
    def hooked(
        mf_grad: Any, mo_energy: Any = None, mo_coeff: Any = None, mo_occ: Any = None, atmlst: Any = None
    ) -> Any:
        from .numint import NumInt

        mf, whole = mf_grad.base, None
        if isinstance(ni := getattr(mf, "_numint", None), NumInt):
            reason = handover.own_method(ni)
            if not _carries_forces(grad_elec, method, bool(getattr(mf_grad, "grid_response", False))):
                reason = f"it does not recognise how {pyscf.__version__} puts a gradient together"
            if reason:
                handover.say_once(ni, f"gpuxc leaves the forces to PySCF: {reason}")
            else:
                whole = _WholeGradient(ni, _total(mf.make_rdm1(mo_coeff, mo_occ)), [])
        gradient = _within(whole, grad_elec, mf_grad, mo_energy, mo_coeff, mo_occ, atmlst)
        if whole and not whole.asked:
            name = f"{type(mf_grad).__module__}.{type(mf_grad).__name__}"
            handover.say_once(ni, f"gpuxc leaves the forces to PySCF: {name} did not ask for them")
        return gradient

    return hooked


def _within(whole: _WholeGradient | None, grad_elec: Callable[..., Any], *args: Any) -> Any:
    token = _running.set(whole)
    try:
        return grad_elec(*args)
    finally:
        _running.reset(token)


@functools.cache
def _carries_forces(grad_elec: Callable[..., Any], method: type, moving: bool) -> bool:
    """Whether forces planted in the hooks reach a small gradient as they are.

    A release could change the sign or the layout of its derivative matrices and keep their signatures.
    """
    random = np.random.default_rng(0)
    planted = forces.AtomForces(*random.normal(size=(2, 3, 3)))
    atoms, basis = [("H", (0, 0.3 * k * k, k)) for k in range(3)], [[0, [1.0, 1.0]]]
    spin = int(method is not dft.rks.RKS)
    try:
        mf = method(gto.M(atom=atoms, basis=basis, charge=1 - spin, spin=spin, verbose=0, parse_arg=False))
        mf.nlc, mf._numint = "vv10", dft.numint.NumInt()
        for grids in (mf.grids, mf.nlcgrids):
            grids.coords, grids.weights = np.zeros((8, 3)), np.zeros(8)
        mf.mo_occ = np.array([[1, 1, 0], [1, 0, 0]] if method is dft.uks.UKS else [2, spin, 0], dtype=float)
        mf.mo_energy, mf.mo_coeff = -mf.mo_occ, random.normal(size=(*mf.mo_occ.shape, 3))
        mf_grad, density = mf.Gradients().set(grid_response=moving), _total(mf.make_rdm1())
        mf_grad.make_rdm1e = lambda *_: mf.make_rdm1()  # any matrix will do, and ROKS's takes a Fock build
        with_forces, without = (
            _within(_WholeGradient(mf._numint, density, [], answer), grad_elec, mf_grad)
            for answer in (planted, forces.AtomForces(*np.zeros((2, 3, 3))))
        )
    except (AttributeError, TypeError, ValueError, IndexError, NotImplementedError, AssertionError):
        return False
    expected = 2 * (planted.basis + moving * planted.grid)  # once semilocal, once VV10
    return bool(np.allclose(with_forces - without, expected, rtol=0, atol=1e-9))


def _part(stock: Callable[..., Any], job: forces.Job, moving: bool, unrestricted: bool) -> Callable[..., Any]:
    signature = inspect.signature(stock)

    @functools.wraps(stock)
    def hooked(*args: Any, **kwargs: Any) -> Any:
        whole = _running.get()
        if whole is None:
            return stock(*args, **kwargs)
        call = signature.bind(*args, **kwargs)
        call.apply_defaults()
        ni, mol, grids, xc_code, dms = call.args[:5]
        if ni is not whole.ni:
            return stock(*args, **kwargs)
        whole.asked.append(stock.__name__)
        result: forces.AtomForces | str = "the density matrix is not the gradient's own"
        if np.ndim(dms) == 2 + unrestricted and _same(_total(dms), whole.density):
            result = whole.planted or job(ni, mol, grids, xc_code, dms, moving, call.arguments["max_memory"])
        if isinstance(result, str):
            handover.say_once(ni, f"gpuxc leaves {stock.__name__} to PySCF: {result}")
            return stock(*args, **kwargs)
        matrices = _matrices_for(result.basis, mol, whole.density)
        return result.grid.copy() if moving else None, np.array([matrices] * 2) if unrestricted else matrices

    return hooked


def _total(dms: Any) -> np.ndarray:
    dms = np.asarray(dms)
    return dms if dms.ndim == 2 else dms.sum(axis=0)


def _same(a: np.ndarray, b: np.ndarray) -> bool:
    return a.shape == b.shape and np.isrealobj(a) and np.allclose(a, b, rtol=1e-12, atol=1e-13)


def _matrices_for(gradient: np.ndarray, mol: Any, density: np.ndarray) -> np.ndarray:
    """M, shaped (3, n, n), such that 2 sum M_ij D_ij over an atom's rows i is that atom's gradient."""
    matrices = np.zeros((3, *density.shape))
    for atom, (*_, start, end) in enumerate(mol.aoslice_by_atom()):
        rows = density[start:end]
        if (norm := np.vdot(rows, rows)) > 1e-200:  # without density, an atom's functions feel no force
            matrices[:, start:end] = gradient[atom, :, None, None] / (2 * norm) * rows
    return matrices
