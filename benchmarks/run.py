"""One run of the benchmark, as its sections see it."""

import sys
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from .cases import BACKEND_OF, FAIR, INSTALLED, Case
from .worker import Workers


@dataclass
class Benchmark:
    """One run's choices, and the builds that it has timed so far."""

    workers: Workers
    contenders: list[str]
    molecules: list[str]
    functionals: list[str]
    repeats: int
    rounds: int = 1
    patience: float = 0  # seconds after which PySCF's longest jobs are stopped
    sizes: dict[Case, dict[str, int]] = field(default_factory=dict)
    _builds: dict[tuple[str, Case, str], list[dict[str, Any]]] = field(default_factory=dict)

    @property
    def ours(self) -> list[str]:
        return [contender for contender in self.contenders if contender in BACKEND_OF]

    @property
    def largest(self) -> str:
        return max(self.cases(), key=lambda case: self.sizes[case]["functions"]).molecule

    def cases(self, *molecules: str) -> list[Case]:
        """The chosen functionals on these molecules, or on the chosen ones, with their inputs ready."""
        cases = [Case(molecule, xc) for molecule in molecules or self.molecules for xc in self.functionals]
        for case in cases:
            if case not in self.sizes:
                self.sizes[case] = self.workers.run("prepare", FAIR, case)
        return cases

    def build(self, contender: str, case: Case, method: str = "RKS") -> dict[str, Any]:
        """The round with the median time; of two, the faster."""
        rounds = self._builds.get((contender, case, method)) or [self._time_build(contender, case, method)]
        return sorted(rounds, key=lambda measured: measured["seconds"])[(len(rounds) - 1) // 2]

    def _time_build(self, contender: str, case: Case, method: str) -> dict[str, Any]:
        measured = self.workers.run("time_build", contender, case, method, self.repeats)
        if measured["threads"] != self.workers.threads:
            raise ChildProcessError(f"PySCF runs {measured['threads']} threads; choose that --threads")
        print(f"{case} {method} {contender}: {measured['seconds']:.3f} s", file=sys.stderr, flush=True)
        self._builds.setdefault((contender, case, method), []).append(measured)
        return measured

    def compare(self, case: Case, method: str, contenders: list[str]) -> dict[str, Any]:
        """A row: each contender's time and, against the fair baseline, its speed-up and largest error."""
        row: dict[str, Any] = {"case": str(case), **self.sizes[case]}
        for contender in contenders * self.rounds:  # in turns, so that a drifting machine hits all alike
            self._time_build(contender, case, method)
        baseline = self.build(FAIR, case, method)
        for contender in contenders:
            measured = self.build(contender, case, method)
            row[contender] = {"seconds": measured["seconds"]}
            if contender not in (FAIR, INSTALLED):
                differences = zip(measured["result"], baseline["result"], strict=True)
                row[contender]["speedup"] = baseline["seconds"] / measured["seconds"]
                row[contender]["error"] = float(np.max([abs(a - b).max() for a, b in differences]))
        return row
