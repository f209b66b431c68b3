"""Swap gpuxc's NumInt into one PySCF object, or into all later ones."""

import functools
from typing import Any, TypeVar

from pyscf import lib, scf
from pyscf.dft import numint, rks

from .. import recording
from ..cluster.handle import ClusterLike
from . import convergence, handover
from .engines import is_periodic
from .grid_building import adopt_grids
from .numint import NumInt

KohnSham = TypeVar("KohnSham")


def accelerate(
    mf: KohnSham, backend: str = "auto", tolerance: float | None = None, cluster: "ClusterLike | None" = None
) -> KohnSham:
    """Make an RKS, UKS or ROKS object integrate with gpuxc. Changes it in place and returns it.

    Args:
        backend: "auto", "cpu" or "cuda".
        tolerance: the error allowed, in hartree, in the XC energy and in every matrix element. By default
            it is the least of 1e-10, `conv_tol / 10` and `conv_tol_grad / 1000` as the SCF starts.
        cluster: a Dask `Client`, or the connection file of `gpuxc serve`. Its workers then do the work on
            the grid, and `backend` is theirs.

    Generalised, relativistic and periodic objects stay on PySCF's code, with a warning.
    """
    if not isinstance(mf, rks.KohnShamDFT):
        raise TypeError(
            f"accelerate takes a Kohn-Sham object, such as dft.RKS(mol, xc='pbe0'), not a {type(mf).__name__}"
        )
    fresh = _new_numint(backend, tolerance, cluster)
    if reason := _why_not(mf) or _why_not_replace(mf._numint):
        _leave(mf, reason)
        return mf
    watch_conversions()
    _swap(mf, fresh)
    return mf


class Patch:
    """What `patch_pyscf` returns. Leaving its `with` block ends the patch."""

    def __init__(self, backend: str, tolerance: float | None, cluster: "ClusterLike | None") -> None:
        self._options = backend, tolerance, cluster

    def __enter__(self) -> "Patch":
        return self

    def __exit__(self, *exception: object) -> None:
        self.undo()

    def undo(self) -> None:
        """End the patch. Objects made meanwhile stay accelerated."""
        if self in _patches:
            _patches.remove(self)


_patches: list[Patch] = []


def patch_pyscf(
    backend: str = "auto", tolerance: float | None = None, cluster: "ClusterLike | None" = None
) -> Patch:
    """Accelerate every RKS, UKS and ROKS object made from now on, or within a `with` block.

    The options are those of `accelerate`. Where patches nest, the latest holds.
    """
    ni = _new_numint(backend, tolerance, cluster)  # a bad option fails here, not in some later constructor
    _watch_constructors()
    _patches.append(patch := Patch(backend, tolerance, ni.cluster))
    return patch


@functools.cache
def _watch_constructors() -> None:
    construct = rks.KohnShamDFT.__init__

    @functools.wraps(construct)
    def construct_and_accelerate(mf: Any, *args: Any, **kwargs: Any) -> None:
        construct(mf, *args, **kwargs)
        for patch in _patches[-1:]:
            accelerate(mf, *patch._options)

    rks.KohnShamDFT.__init__ = construct_and_accelerate
    construct_scf = scf.hf.SCF.__init__  # periodic objects pass through this one alone

    @functools.wraps(construct_scf)
    def construct_and_tell(mf: Any, *args: Any, **kwargs: Any) -> None:
        construct_scf(mf, *args, **kwargs)
        if _patches and isinstance(mf, rks.KohnShamDFT) and is_periodic(mf.mol):
            _leave(mf, _why_not(mf))

    scf.hf.SCF.__init__ = construct_and_tell


@functools.cache
def watch_conversions() -> None:
    """to_gks() gives its object another NumInt."""
    to_gks = rks.KohnShamDFT.to_gks

    @functools.wraps(to_gks)
    def convert_and_tell(mf: Any, *args: Any, **kwargs: Any) -> Any:
        converted = to_gks(mf, *args, **kwargs)
        if isinstance(mf._numint, NumInt):
            _leave(converted, _why_not(converted))
        return converted

    rks.KohnShamDFT.to_gks = convert_and_tell


def _leave(mf: Any, reason: str | None) -> None:
    recording.report_fallback(f"gpuxc leaves this {type(mf).__name__} to PySCF: {reason}.", logged=set())


def _new_numint(backend: str, tolerance: float | None, cluster: "ClusterLike | None") -> NumInt:
    if tolerance is not None:
        return NumInt(backend, tolerance, cluster)
    ni = NumInt(backend, cluster=cluster)
    ni._follows_scf = True
    convergence.watch_scf_starts()
    return ni


def _why_not(mf: Any) -> str | None:
    if is_periodic(mf.mol):
        return "it is periodic, and gpuxc integrates molecules"
    if not isinstance(mf, scf.hf.RHF | scf.uhf.UHF):
        return "gpuxc integrates RKS, UKS and ROKS, not two- or four-component densities"
    return None


def _why_not_replace(ni: Any) -> str | None:
    if not isinstance(ni, numint.NumInt):
        return f"its integrator is a {type(ni).__name__}, not PySCF's NumInt"
    return handover.own_method(ni, ("nr_rks", "nr_uks", *handover.GRID_STEPS))


def _blank(kind: type) -> NumInt:
    """An empty NumInt of ours that also has the methods of `kind`."""
    if kind is numint.NumInt:
        return object.__new__(NumInt)
    if issubclass(kind, NumInt):
        return object.__new__(kind)

    def reduce(ni: Any) -> tuple[Any, ...]:  # pickle cannot find a class that is made here
        return _blank, (kind,), ni.__getstate__()

    return object.__new__(lib.make_class((kind, NumInt), kind.__name__, {"__reduce__": reduce}))


def _swap(mf: Any, fresh: NumInt) -> None:
    """Keep omega, define_xc_, the choice of library and the methods of a user's subclass."""
    old = mf._numint
    mf._numint = new = _blank(type(old))
    new.__dict__.update({**vars(old), **vars(fresh)})
    convergence.follow(mf)
    adopt_grids(mf)
    inner = vars(mf).get("_scf")  # newton() builds its Fock matrices with the object that it wraps
    if isinstance(inner, rks.KohnShamDFT) and inner is not mf:
        if inner._numint is old:
            inner._numint = new
        elif reason := _why_not_replace(inner._numint):
            _leave(inner, reason)
        else:
            _swap(inner, fresh)
