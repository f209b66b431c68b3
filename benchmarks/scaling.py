"""The sections on stages, threads and `tolerance`, each followed by what its workers measure."""

import contextlib
import shutil
import subprocess
import sys
import tempfile
from pathlib import Path
from typing import Any
from unittest import mock

import numpy as np
from pyscf import lib

import gpuxc
from gpuxc.backends.cpu import walk

from .cases import CHECKOUT, CPU, Case
from .report import Table, Target
from .run import Benchmark
from .tasks import Build

TOLERANCES = (1e-4, 1e-6, 1e-8, 1e-10, 1e-12)


def stages(benchmark: Benchmark) -> Table:
    table = Table("The stages of one whole build, in percent")
    for case in benchmark.cases():
        table.rows += [
            {"case": str(case)} | row for row in benchmark.workers.run("scaling.shares", CPU, case)
        ]
    return table


def shares(contender: str, case: Case) -> list[dict[str, Any]]:
    build = Build(contender, case, "RKS")
    build.forget_plan()
    build.seconds()
    with gpuxc.profile() as report:
        build.seconds()
    measured = report.as_dict()["stages"]
    total = sum(stage["seconds"] for stage in measured.values())
    return [
        {"stage": name, "time": 100 * stage["seconds"] / total}
        | {key: 100.0 * (stage[key] or 0) for key in ("share_of_peak", "fp32_share", "functions_kept")}
        for name, stage in measured.items()
    ]


def threads(benchmark: Benchmark) -> Table:
    table = Table("One RKS build on one and on two threads, and what watching it costs")
    for case in benchmark.cases(benchmark.largest):
        row = benchmark.workers.run("scaling.time_threads", CPU, case, benchmark.repeats)
        held = {"gil_percent": gil_percent(case, 2), "gil_percent_of_64": gil_percent(case, 64)}
        table.rows.append({"case": str(case)} | row | held)
    table.targets += [
        Target("two threads over one, least", min(row["speedup"] for row in table.rows), at_least=1.8),
        Target("profiler, percent", max(row["profiler_percent"] for row in table.rows), at_most=3),
    ]
    if all(isinstance(row["gil_percent"], float) for row in table.rows):
        table.targets += [Target(key, max(row[key] for row in table.rows), at_most=1) for key in held]
    return table


def time_threads(contender: str, case: Case, repeats: int) -> dict[str, float]:
    build = Build(contender, case, "RKS")
    build.forget_plan()
    build.seconds()

    def seconds(count: int, profiled: bool) -> float:
        with lib.with_omp_threads(count), gpuxc.profile() if profiled else contextlib.nullcontext():
            return build.seconds()

    settings = (1, False), (2, False), (2, True)  # in turns, so that a drifting machine hits all alike
    one, two, profiled = np.min([[seconds(*setting) for setting in settings] for _ in range(repeats)], axis=0)
    return {
        "one_thread_seconds": float(one),
        "two_threads_seconds": float(two),
        "speedup": float(one / two),
        "profiler_percent": float(100 * (profiled / two - 1)),
    }


def gil_percent(case: Case, threads: int) -> float | str:
    """The share of samples that hold the GIL, as one thread does the work of that many, in turn.

    A build takes no other lock.
    """
    if not shutil.which("py-spy"):
        return "needs py-spy"

    def samples(*options: str) -> int:
        with tempfile.TemporaryDirectory() as folder:
            spy = ["py-spy", "record", "--nonblocking", "--rate", "500", "--format", "raw", *options]
            program = [sys.executable, "-m", __name__, case.molecule, case.xc, str(threads)]
            output = Path(folder) / "stacks"
            subprocess.run([*spy, "--output", output, "--", *program], cwd=CHECKOUT, capture_output=True)
            stacks = output.read_text(errors="replace").splitlines()
        return sum(int(stack.rsplit(" ", 1)[1]) for stack in stacks if "sampled_builds" in stack)

    return 100 * samples("--gil") / samples()


def sampled_builds(build: Build) -> None:
    for _ in range(3):
        build.seconds()


def _deal_in_turn(items: Any, work: Any, threads: int) -> list[Any]:
    return [work(iter(items[first::threads])) for first in range(min(threads, len(items)))]


def tolerance(benchmark: Benchmark) -> Table:
    table = Table("Error and time of one RKS build, against tolerance=0")
    for case in benchmark.cases():
        table.rows += [{"case": str(case)} | row for row in benchmark.workers.run("scaling.sweep", CPU, case)]
    worst = max(row["error"] / float(row["tolerance"]) for row in table.rows if float(row["tolerance"]))
    table.targets.append(Target("error over tolerance, largest", worst, at_most=1))
    return table


def sweep(contender: str, case: Case) -> list[dict[str, Any]]:
    build, rows, exact = Build(contender, case, "RKS"), [], None
    build.forget_plan()
    for build.numint.tolerance in (0, *TOLERANCES):
        if build.numint.tolerance in (0, TOLERANCES[0]):  # each has a plan of its own
            build.make_plan()
        seconds = build.seconds()
        exact = exact or build.result()
        error = max(float(np.abs(a - b).max()) for a, b in zip(build.result(), exact, strict=True))
        rows.append({"tolerance": f"{build.numint.tolerance:g}", "seconds": seconds, "error": error})
    return rows


if __name__ == "__main__":
    with lib.with_omp_threads(int(sys.argv[3])), mock.patch.object(walk, "deal", _deal_in_turn):
        watched = Build(CPU, Case(*sys.argv[1:3]), "RKS")
        watched.forget_plan()
        watched.seconds()
        sampled_builds(watched)
