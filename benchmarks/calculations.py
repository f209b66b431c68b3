"""The sections on whole calculations, each followed by what its workers measure."""

import contextlib
import io
import tempfile
from itertools import product
from typing import Any

import gpuxc

from . import inputs
from .cases import FAIR, Case
from .comparison import beside_baseline, compare, kohn_sham, once, timed
from .report import Table, Target
from .run import Benchmark

XC = "xpbe,xpbe"  # as stock PySCF spells it
SMALL, LARGE = "ethanol", "C42H86"
TARGETS = {"XC builds of the SCF": 20, "SCF": 15}


def scf(benchmark: Benchmark) -> Table:
    table = Table("A density-fitted xPBE SCF from PySCF's guess")
    for molecule in benchmark.molecules:
        rows = _rows(benchmark, "calculations.time_scf", Case(molecule, XC))
        table.rows += rows
        for row, name in ((row, name) for row in rows for name in benchmark.ours):
            if molecule == "tamoxifen":
                label = f"{name} speed-up, {molecule}, {row['job']}"
                table.targets.append(Target(label, row[name]["speedup"], at_least=TARGETS[row["job"]]))
    return table


def time_scf(contender: str, case: Case) -> dict[str, dict[str, Any]]:
    def calculate(case: Case) -> dict[str, dict[str, Any]]:
        mf = kohn_sham(contender, case).density_fit()
        with gpuxc.profile() as report:
            seconds, energy = once(mf.kernel)
        parts = report.as_dict()["parts"]
        measured = (parts["XC"] + parts["plan"], energy), (seconds, energy)
        return _jobs(mf, dict(zip(TARGETS, measured, strict=True)))

    _warm_up(kohn_sham(contender, case).density_fit())
    return calculate(case)


def solvent(benchmark: Benchmark) -> Table:
    table = Table("A density-fitted PBE SCF in PCM water, from PySCF's guess")
    case = Case("vitamin-c", "pbe")
    table.rows = [
        {"case": str(case)}
        | compare(benchmark, "calculations.time_solvated", case, patience=benchmark.patience)
    ]
    table.targets += [
        Target(f"{name} speed-up", table.rows[0][name]["speedup"], at_least=10) for name in benchmark.ours
    ]
    return table


def time_solvated(contender: str, case: Case, repeats: int) -> dict[str, Any]:
    _warm_up(kohn_sham(contender, case).density_fit().PCM())
    mf = kohn_sham(contender, case).density_fit().PCM()
    seconds, energy = timed(mf.kernel, 1)
    if energy is not None and not mf.converged:
        raise RuntimeError("the SCF did not converge")
    return {"seconds": seconds, "result": [energy], "cycles_done": mf.cycles}


def first_scf(benchmark: Benchmark) -> Table:
    table = Table(
        "What a fitted PBE SCF of water spends on its code: with an empty cache, and then with a full one"
    )
    for name in benchmark.ours:
        with tempfile.TemporaryDirectory() as cache:
            variables = dict.fromkeys(("GPUXC_CACHE_DIR", "CUPY_CACHE_DIR", "CUDA_CACHE_PATH"), cache)
            first, later = (
                benchmark.workers.run("calculations.time_first", name, variables=variables) for _ in range(2)
            )
        table.rows.append({"contender": name, "first_seconds": first, "later_seconds": later})
        table.targets.append(Target(f"{name} first process, seconds", first, at_most=35))
    return table


def time_first(contender: str) -> float:
    first, second = (
        once(lambda: kohn_sham(contender, Case("water", "pbe")).density_fit().kernel()) for _ in range(2)
    )
    return first[0] - second[0]


def small(benchmark: Benchmark) -> Table:
    table = Table("Whole PBE SCFs of small molecules, where set-up counts most")
    for molecule in ("water", "ethanol"):
        table.rows += _rows(benchmark, "calculations.time_small", Case(molecule, "pbe"))
    table.targets += [
        Target(f"{name} speed-up, least", min(table.column(name, "speedup")), at_least=1)
        for name in benchmark.ours
    ]
    return table


def time_small(contender: str, case: Case) -> dict[str, dict[str, Any]]:
    for _ in ("cold", "warm"):
        exact, fitted = kohn_sham(contender, case), kohn_sham(contender, case).density_fit()
        measured = _jobs(exact, {"exact": once(exact.kernel)}) | _jobs(
            fitted, {"fitted": once(fitted.kernel)}
        )
    return measured


def _warm_up(mf: Any) -> None:
    """Load the compiled code for the classes of its basis, on water."""
    water = inputs.molecule(Case("water", "")).set(basis=mf.mol.basis).build()
    mf.reset(water).run().Gradients().set(grid_response=True).kernel()


def gradient(benchmark: Benchmark) -> Table:
    table = Table("A whole density-fitted xPBE gradient, the plans included")
    for case, moving in product((Case(molecule, XC) for molecule in benchmark.molecules), (False, True)):
        row = compare(benchmark, "calculations.time_gradient", case, moving, patience=benchmark.patience)
        table.rows.append({"case": str(case), "grid_response": moving} | row)
        for name in benchmark.ours if case.molecule == "tamoxifen" else ():
            table.targets.append(
                Target(f"{name} speed-up, tamoxifen, {moving=}", row[name]["speedup"], at_least=15)
            )
    return table


def time_gradient(contender: str, case: Case, repeats: int, moving: bool) -> dict[str, Any]:
    _warm_up(kohn_sham(contender, case).density_fit())
    mf = inputs.solved(kohn_sham(contender, case).density_fit(), case)
    seconds, forces = timed(mf.nuc_grad_method().set(grid_response=moving).kernel, 1)
    return {"seconds": seconds, "result": [forces]}


def workflows(benchmark: Benchmark) -> Table:
    table = Table("Whole density-fitted xPBE jobs on a small molecule")
    table.rows = _rows(benchmark, "calculations.time_workflows", Case(SMALL, XC))
    return table


def time_workflows(contender: str, case: Case) -> dict[str, dict[str, Any]]:
    from pyscf.geomopt.geometric_solver import optimize

    water = kohn_sham(contender, Case("water", XC)).run()  # loads the compiled code
    water.TDA().run(nstates=1)
    water.nuc_grad_method().kernel()
    mf = kohn_sham(contender, case).density_fit().run()
    measured = {"TDA, 5 states": once(lambda: mf.TDA().run(nstates=5).e)}
    with contextlib.redirect_stderr(io.StringIO()):  # geomeTRIC's log
        measured["optimisation"] = once(
            lambda: optimize(kohn_sham(contender, case).density_fit()).atom_coords()
        )
    return _jobs(mf, measured)


def large(benchmark: Benchmark) -> Table:
    table = Table("A density-fitted xPBE SCF of a large molecule, with no baseline")
    case = Case(LARGE, XC)
    table.rows = [
        {"case": str(case)} | benchmark.workers.run("calculations.converge", n, case) for n in benchmark.ours
    ]
    return table


def converge(contender: str, case: Case) -> dict[str, Any]:
    mf = kohn_sham(contender, case).density_fit()
    with gpuxc.profile() as report:
        mf.kernel()
    facts = report.as_dict()
    return {
        "atoms": mf.mol.natm,
        "functions": int(mf.mol.nao),
        "converged": bool(mf.converged),
        "cycles": mf.cycles,
        contender: {
            "seconds": facts["seconds"],
            "xc_seconds": facts["parts"]["XC"] + facts["parts"]["plan"],
            "grid_seconds": facts["parts"]["grid"],
            "coulomb_seconds": facts["parts"]["Coulomb and exchange"],
        },
    }


def _jobs(mf: Any, measured: dict[str, tuple[float, Any]]) -> dict[str, dict[str, Any]]:
    if not mf.converged:
        raise RuntimeError("the SCF did not converge")
    return {
        job: {"seconds": s, "result": [result], "cycles": mf.cycles} for job, (s, result) in measured.items()
    }


def _rows(benchmark: Benchmark, task: str, case: Case) -> list[dict[str, Any]]:
    runs = {name: benchmark.workers.run(task, name, case) for name in (FAIR, *benchmark.ours)}
    rows = []
    for job in runs[FAIR]:
        rows.append(
            {"case": str(case), "job": job} | beside_baseline({n: run[job] for n, run in runs.items()})
        )
        for name in benchmark.ours:
            rows[-1][name]["cycles"] = runs[name][job]["cycles"]
    return rows
