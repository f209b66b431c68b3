"""What the figures call for, the largest gain first."""

from collections.abc import Iterator
from typing import Any

from ..backends.work import HALF_TRANSFORM, PAIR_POTENTIALS
from ..threads import available_cores
from . import machine

SEMINUMERICAL = "COSX(pjs=True) (--exchange seminumerical)"


def advise(facts: dict[str, Any], seen: dict[str, set[Any]]) -> Iterator[str]:
    share = {part: seconds / max(facts["seconds"], 1e-9) for part, seconds in facts["parts"].items()}
    if True in seen.get("stock_numint", ()) and not facts["stages"]:
        yield "PySCF's own integrator ran; call gpuxc.accelerate(mf) before the SCF."
    if facts["threads"] > (cores := available_cores()):
        yield f"{facts['threads']} threads share {cores} cores; set OMP_NUM_THREADS={cores}."
    if share["compilation"] > 0.4 and "compiled" in seen:
        yield "Compilation dominates. Its result is kept, so profile a second run."
    exchange, stages = True in seen.get("exchange", ()), facts.get("stages", ())
    ours = any(
        s in stages for s in ((HALF_TRANSFORM, PAIR_POTENTIALS) if exchange else ("Coulomb integrals",))
    )
    if share["Coulomb and exchange"] > 0.2 and not ours and (kernel := machine.slow_blas_kernel()):
        yield f"PySCF's BLAS is on its slow {kernel} kernel; set OPENBLAS_CORETYPE=Haswell."
    if share["Coulomb and exchange"] > 0.5:
        what = "Exact exchange dominates" if exchange else "The Coulomb matrix dominates"
        if "seminumerical" in seen:
            yield f"{what}; a coarser grid for it is faster, and fitting may be if its tensor fits."
        elif True not in seen.get("density_fit", ()):
            yield f"{what}; density fitting is much faster."
        elif True in seen.get("past_crossover", ()):
            yield f"{what}; at this size {SEMINUMERICAL} is faster."
        elif "streamed" in seen:
            yield f"{what}; try a larger max_memory, or {SEMINUMERICAL}."
        elif exchange and not ours:
            yield f"{what}; try a larger max_memory, or a functional without it."
        else:
            yield f"{what}; a faster XC build would gain little."
