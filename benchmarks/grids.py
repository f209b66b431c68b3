"""The sections on building a grid and on VV10, each followed by what its workers measure."""

from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np

from gpuxc import MolecularGrid
from gpuxc.grid.partition import SCHEMES

from . import inputs
from .cases import CPU, GRID_LEVEL, Case
from .comparison import compare, kohn_sham, new_numint, timed
from .hessians import B3LYP
from .report import Table, Target
from .run import Benchmark
from .series import alkane

NONLOCAL = "wb97m-v"


def grid(benchmark: Benchmark) -> Table:
    table = Table("Building the grid, with its screening table")
    for molecule in dict.fromkeys(["water", *benchmark.molecules]):
        table.rows.append({"case": molecule} | compare(benchmark, "grids.time_grid", Case(molecule, "")))
    largest = int(np.argmax([row["points"] for row in table.rows]))
    for name in benchmark.ours:
        speedups = table.column(name, "speedup")
        table.targets += [
            Target(f"{name} speed-up, {table.rows[largest]['case']}", speedups[largest], at_least=4),
            Target(f"{name} speed-up, least", min(speedups), at_least=1),
            Target(f"{name} error, largest", float(np.max(table.column(name, "error"))), at_most=1e-9),
        ]
    return table


def time_grid(contender: str, case: Case, repeats: int) -> dict[str, Any]:
    def build(molecule: str) -> Callable[[], Any]:
        grids = kohn_sham(contender, Case(molecule, "")).grids.set(level=GRID_LEVEL)
        return lambda: grids.build(with_non0tab=True)

    build("water")()  # loads the compiled code
    seconds, grids = timed(build(case.molecule), repeats)
    return {"seconds": seconds, "points": len(grids.weights), "result": [grids.coords, grids.weights]}


def weights_growth(benchmark: Benchmark) -> Table:
    table = Table("The partition weights of an alkane's level-1 grid, in each scheme")
    for name in map(alkane, (100, 200, 400)):
        table.rows.append({"case": name} | benchmark.workers.run("grids.time_weights", CPU, Case(name, "")))
    before, last = table.rows[-2:]
    for scheme, most in zip(SCHEMES, (2, 1.3, 1.3), strict=True):
        power = np.log2(last[f"{scheme}_seconds"] / before[f"{scheme}_seconds"])
        table.targets.append(Target(f"{scheme}, power of the growth", float(power), at_most=most))
    return table


def time_weights(contender: str, case: Case) -> dict[str, Any]:
    grids = kohn_sham(contender, case).grids
    mol, by_symbol = grids.mol, grids.gen_atomic_grids(grids.mol, level=1)
    atoms = mol.atom_coords(), [by_symbol[mol.atom_symbol(atom)] for atom in range(mol.natm)]
    build = partial(
        MolecularGrid, *atoms, radii=np.sqrt(grids.atomic_radii[mol.atom_charges()]), backend="cpu"
    )
    build(scheme="lko")  # loads the compiled code
    return {f"{scheme}_seconds": timed(partial(build, scheme=scheme), 1)[0] for scheme in SCHEMES}


def vv10(benchmark: Benchmark) -> Table:
    table = Table(f"One VV10 build of {NONLOCAL} on the case's density and grid, the plan included")
    table.rows.append({"case": str(B3LYP)} | compare(benchmark, "grids.time_vv10", B3LYP))
    for name in benchmark.ours:
        table.targets += [
            Target(f"{name} speed-up", table.column(name, "speedup")[0], at_least=20),
            Target(f"{name} error", table.column(name, "error")[0], at_most=1e-9),
        ]
    return table


def time_vv10(contender: str, case: Case, repeats: int) -> dict[str, Any]:
    mf = kohn_sham(contender, case)
    mol, matrix = mf.mol, mf.make_rdm1(*inputs.orbitals(case))

    def build(grids: Any) -> Any:
        return new_numint(contender).nr_nlc_vxc(mol, grids, NONLOCAL, matrix, max_memory=mol.max_memory)

    build(mf.nlcgrids.set(atom_grid=(8, 14)))  # loads the compiled code
    grids = inputs.grid(case, mol)
    seconds, result = timed(lambda: build(grids), repeats)
    return {"seconds": seconds, "points": len(grids.weights), "result": result}
