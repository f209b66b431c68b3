"""Telling PySCF's releases apart by their signatures."""

import inspect
from typing import Any

from pyscf.dft import numint


def arguments(owner: Any, name: str) -> list[str]:
    """The parameters of a function or method; none if this release lacks it."""
    function = getattr(owner, name, None)
    return list(inspect.signature(function).parameters) if callable(function) else []


_HAS_SPIN_ARGUMENT = "spin" in arguments(numint.NumInt, "eval_xc_eff")


def spin_option(spin: int | None) -> dict[str, Any]:
    """The `spin` argument of eval_xc_eff, where this PySCF has it."""
    return {"spin": spin} if _HAS_SPIN_ARGUMENT else {}
