"""What the sections on single jobs share: timing one, and setting it beside the fair baseline."""

import os
import signal
import time
from collections.abc import Callable
from typing import Any

import numpy as np
from pyscf import dft

import gpuxc

from . import inputs
from .cases import BACKEND_OF, FAIR, Case
from .report import Target
from .run import Benchmark
from .tasks import best_of

PATIENCE = "GPUXC_BENCHMARK_PATIENCE"


def compare(
    benchmark: Benchmark, task: str, case: Case, *arguments: Any, patience: float = 0
) -> dict[str, Any]:
    """The fair baseline's time, and each back end's with its speed-up and largest error.

    The task returns `seconds`, a list `result`, any facts about the case, and as `own` any about its run.
    """
    runs = {}
    for name in (FAIR, *benchmark.ours):
        variables = {PATIENCE: str(patience if name == FAIR else 0)}
        runs[name] = benchmark.workers.run(
            task, name, case, benchmark.repeats, *arguments, variables=variables
        )
    return beside_baseline(runs)


def beside_baseline(runs: dict[str, dict[str, Any]]) -> dict[str, Any]:
    """Where the baseline was stopped, the speed-up is a lower bound and the error is NaN."""
    baseline = runs[FAIR]
    stopped = baseline["result"][0] is None
    row = {fact: value for fact, value in baseline.items() if fact not in ("seconds", "result", "own")}
    row[FAIR] = {"seconds": baseline["seconds"], "stopped": stopped}
    for name, measured in runs.items():
        if name != FAIR:
            pairs = zip(measured["result"], baseline["result"], strict=True)
            row[name] = {
                "seconds": measured["seconds"],
                "speedup": baseline["seconds"] / measured["seconds"],
                "error": np.nan if stopped else float(np.max([np.abs(a - b).max() for a, b in pairs])),
            }
        row[name] |= measured.get("own", {})
    return row


def targets(
    benchmark: Benchmark, row: dict[str, Any], label: str, speedup: float, error: float
) -> list[Target]:
    return [
        target
        for name in benchmark.ours
        for target in (
            Target(f"{name}, {label}, speed-up", row[name]["speedup"], at_least=speedup),
            Target(f"{name}, {label}, error", row[name]["error"], at_most=error),
        )
    ]


def kohn_sham(contender: str, case: Case) -> Any:
    mf = dft.RKS(inputs.molecule(case), xc=case.xc or "pbe").set(chkfile=None)
    return gpuxc.accelerate(mf, BACKEND_OF[contender]) if contender in BACKEND_OF else mf


def new_numint(contender: str) -> Any:
    return gpuxc.NumInt(BACKEND_OF[contender]) if contender in BACKEND_OF else dft.numint.NumInt()


def timed(work: Callable[[], Any], repeats: int) -> tuple[float, Any]:
    """The best time, and the result: None if patience ran out. It is a NumPy array, so a GPU has finished."""
    results: list[Any] = []

    def stop(*_: Any) -> None:
        raise TimeoutError

    def seconds() -> float:
        start = time.perf_counter()
        signal.signal(signal.SIGALRM, stop)
        signal.setitimer(signal.ITIMER_REAL, float(os.environ.get(PATIENCE, 0)))
        try:
            results[:] = [work()]
        except TimeoutError:
            results[:] = [None]
        finally:
            signal.setitimer(signal.ITIMER_REAL, 0)
        return time.perf_counter() - start

    return best_of(repeats, seconds), results[0]


def once(work: Callable[[], Any]) -> tuple[float, Any]:
    start = time.perf_counter()
    result = work()
    return time.perf_counter() - start, result
