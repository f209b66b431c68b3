"""Work handed to PySCF, and saying so. Without a formula, only the pointwise step is handed over."""

import contextlib
import functools
import inspect
import threading
import weakref
from collections.abc import Callable
from types import FrameType
from typing import Any, TypeVar, cast

import numpy as np
from pyscf import lib
from pyscf.dft import numint

from .. import recording
from ..functionals.family import Family
from ..integrator.potential import HostFunctional

Method = TypeVar("Method", bound=Callable[..., Any])

# What PySCF's own loops over the grid call, and ours pass by.
GRID_STEPS = ("block_loop", "eval_ao", "eval_rho", "eval_rho1", "eval_rho2", "_gen_rho_evaluator")

_HAS_SPIN_ARGUMENT = "spin" in inspect.signature(numint.NumInt.eval_xc_eff).parameters
_reported: weakref.WeakKeyDictionary[Any, set[str]] = weakref.WeakKeyDictionary()


def report(ni: Any, xc_code: Any, reason: str) -> None:
    say_once(ni, f"gpuxc hands the pointwise step of {xc_code!r} to PySCF: {reason}")


def report_grid_loop(ni: Any, caller: FrameType) -> None:
    module = caller.f_globals.get("__name__", "")
    if module.startswith("pyscf."):
        say_once(ni, f"gpuxc leaves the grid work of {module} to PySCF: it has its own loop over the grid")


def say_once(ni: Any, message: str) -> None:
    """Once for each NumInt."""
    recording.report_fallback(message, _reported.setdefault(ni, set()))


def say_for_good(message: str) -> None:
    """For a part of this release of PySCF that gpuxc does not know."""
    recording.report_fallback(message, recording.lasting_fallbacks)


def arguments(owner: Any, name: str) -> list[str]:
    """The parameters of a function that gpuxc means to wrap, by which it recognises a release."""
    function = getattr(owner, name, None)
    return list(inspect.signature(function).parameters) if callable(function) else []


def own_method(ni: Any, names: tuple[str, ...] = GRID_STEPS) -> str | None:
    """Says which of these methods the user has replaced, on the object or in a subclass."""
    from .numint import NumInt

    for owner in (ni, *(kind for kind in type(ni).__mro__ if kind not in NumInt.__mro__)):
        for name in names:
            if name in vars(owner):
                return f"the NumInt has its own {name}, which gpuxc would not call"
    return None


def or_pyscfs(ours: Method) -> Method:
    """Marks a method of our NumInt that gives way to PySCF's wherever it might mean something else.

    That is decided at each call, since users also change a NumInt after `accelerate`.
    """
    name, known = ours.__name__, list(inspect.signature(ours).parameters)[1:]
    theirs = arguments(numint.NumInt, name)[1:]
    unknown = None if theirs == known[: len(theirs)] else "it does not know its arguments in this release"

    @functools.wraps(ours)
    def method(ni: Any, *args: Any, **kwargs: Any) -> Any:
        if theirs and (reason := unknown or own_method(ni)):
            say_once(ni, f"gpuxc leaves {name} to PySCF: {reason}")
            return getattr(numint.NumInt, name)(ni, *args, **kwargs)
        return ours(ni, *args, **kwargs)

    return cast(Method, method)


def spin_option(spin: int | None) -> dict[str, Any]:
    """The `spin` argument of eval_xc_eff, where this PySCF has it."""
    return {"spin": spin} if _HAS_SPIN_ARGUMENT else {}


def host_functional(ni: Any, xc_code: Any, xctype: str) -> HostFunctional:
    # The libraries can serve several threads at once; a user's function may not.
    only_libraries = type(ni).__module__.startswith("gpuxc.") and not any(map(callable, vars(ni).values()))
    turn = contextlib.nullcontext() if only_libraries else threading.Lock()

    def evaluate(density: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        spin = len(density) - 1
        rho = density[:, 0] if xctype == "LDA" else density
        with turn, lib.with_omp_threads(1):  # our threads already fill the cores
            exc, vxc = ni.eval_xc_eff(
                xc_code, rho if spin else rho[0], deriv=1, xctype=xctype, **spin_option(spin)
            )[:2]
        return exc * density[:, 0].sum(axis=0), vxc

    return HostFunctional(str(xc_code), Family[xctype], evaluate)
