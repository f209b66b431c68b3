"""Tighten an accelerated SCF's tolerance to suit its convergence thresholds."""

from typing import Any

from ..checks import DEFAULT_TOLERANCE
from . import patches


def tolerance_for(mf: Any) -> float:
    """Integration noise must stay well under the changes in energy and gradient that end the SCF."""
    thresholds = [DEFAULT_TOLERANCE, mf.conv_tol / 10]
    if mf.conv_tol_grad is not None:
        thresholds.append(mf.conv_tol_grad / 1000)
    return max(0.0, min(thresholds))


def follow(mf: Any) -> None:
    ni = getattr(mf, "_numint", None)
    if getattr(ni, "_follows_scf", False):
        mf._numint._tolerance = tolerance_for(mf)


def watch_scf_starts() -> None:
    patches.install("convergence", dump_flags=_following)


def _following(stock: patches.Function) -> patches.Function:
    def dump_flags(mf: Any, *args: Any, **kwargs: Any) -> Any:
        follow(mf)
        return stock(mf, *args, **kwargs)

    return dump_flags
