"""`gpuxc run`: an SCF on a geometry file, and what follows from it."""

import argparse
import json
import sys
import time
from collections.abc import Iterator
from contextlib import redirect_stdout
from typing import Any

from ..pyscf.blas import load_pyscf_on_fast_blas
from . import optimization, properties
from .console import ExitStatus, UserError, progress_writer, say
from .options import add_calculation_options

EXAMPLES = """\
examples:
  gpuxc run tamoxifen.xyz --xc m05-2x --basis def2-svp
  gpuxc run water.xyz --xc pbe0 --basis cc-pvtz --charge 1 --spin 1
  gpuxc run water.xyz --xc mpw1pw --basis "6-31+g(d,p)" --json > result.json
  gpuxc run water.xyz --xc pbe0 --basis def2-svp --optimize --forces --excited 5
  gpuxc run ligand.sdf --xc b3lyp --basis def2-tzvp --checkpoint ligand.chk --progress 2> ligand.log

exit status: 0 converged, 2 bad input, 3 not converged"""


def add_parser(subparsers: argparse._SubParsersAction) -> None:
    parser = subparsers.add_parser(
        "run",
        help="converge an SCF and print its energy",
        description="Converge a Kohn-Sham SCF and print its energy. On a terminal, progress shows too.",
        epilog=EXAMPLES,
        formatter_class=argparse.RawDescriptionHelpFormatter,
        allow_abbrev=False,
    )
    add_calculation_options(parser)
    parser.add_argument("--json", action="store_true", help="print the result as one JSON object")
    parser.set_defaults(execute=execute)


def execute(options: argparse.Namespace) -> int:
    with redirect_stdout(sys.stderr):  # whatever a library prints is not the result
        _, result = calculate(options)
    print(json.dumps(result) if options.json else "\n".join(lines(result)))
    return status_of(result)


def status_of(result: dict[str, Any]) -> int:
    if not result["converged"]:
        failure = (
            f"the SCF did not converge in {result['cycles']} cycles; "
            "raise --max-cycles, or check the geometry, --charge and --spin"
        )
    elif not result.get("optimized", True):
        failure = f"the geometry did not converge; raise --max-steps, or go on from {result['output']}"
    elif not all(state["converged"] for state in result.get("excitations", ())):
        failure = "some excited states did not converge; ask --excited for a few more than you need"
    else:
        return ExitStatus.OK
    say(f"gpuxc: error: {failure}")
    return ExitStatus.NOT_CONVERGED


def calculate(options: argparse.Namespace) -> tuple[Any, dict[str, Any]]:
    """The SCF object as it ends, and the result."""
    start = time.perf_counter()
    if options.output is not None and not options.optimize:
        raise UserError("--output names the file of an optimised geometry; add --optimize")
    output = optimization.destination(options) if options.optimize else None
    load_pyscf_on_fast_blas()
    from .calculation import prepare
    from .checkpoint import Checkpoint
    from .exchange import method_of

    geometry, mf = prepare(options)
    properties.check_state_count(mf.mol, options.excited)
    system = _describe(mf.mol, geometry.formula, options) | {"exchange": method_of(mf, options)}
    checkpoint = Checkpoint(options.checkpoint, mf.mol) if options.checkpoint else None
    resumed = checkpoint is not None and checkpoint.resume(mf, options.optimize)
    progress = progress_writer(options.progress)
    for line in _announcement(system):
        progress(line)
    if resumed:
        progress(f"resuming from {options.checkpoint}")

    def finish_cycle(scf: dict[str, Any]) -> None:
        if checkpoint:
            checkpoint.save(scf)
        progress(
            f"cycle {scf['cycle'] + 1:3d}  E = {scf['e_tot']:17.10f}  "
            f"dE = {scf['e_tot'] - scf['last_hf_e']:9.2e}  |g| = {scf['norm_gorb']:8.2e}  "
            f"{time.perf_counter() - start:7.1f} s"
        )

    found: dict[str, Any] = {}
    mf.callback = finish_cycle
    if output:
        gradient = properties.gradient_of(mf, options)
        mf, found = optimization.optimize(gradient, output, options.max_steps, progress)
    else:
        mf.kernel()
    if checkpoint:
        checkpoint.save(vars(mf))  # PySCF diagonalises once more after the last cycle
        found["resumed"] = resumed
    if mf.converged and options.forces:
        progress("computing the forces")
        found |= properties.forces(mf, options)
    if mf.converged and options.excited:
        progress("computing the excited states")
        found |= properties.excitations(mf, options.excited)
    return mf, {
        "energy": float(mf.e_tot),
        "converged": bool(mf.converged),
        "cycles": int(mf.cycles),
        **system,
        **found,
        "seconds": round(time.perf_counter() - start, 3),
    }


def _describe(mol: Any, formula: str, options: argparse.Namespace) -> dict[str, Any]:
    return {
        "method": "UKS" if mol.spin else "RKS",
        "xc": options.xc,
        "basis": options.basis,
        "formula": formula,
        "elements": list(mol.elements),
        "charge": mol.charge,
        "spin": mol.spin,
        "electrons": int(mol.nelectron),
        "basis_functions": int(mol.nao),
        "ecp": {symbol: int(ecp[0]) for symbol, ecp in mol.ecp.items()},
        "density_fit": options.density_fit,
        "grid_level": options.grid_level,
    }


def lines(result: dict[str, Any]) -> Iterator[str]:
    yield f"energy = {result['energy']:.10f} hartree{_flag(result['converged'])}"
    if "optimized" in result:
        yield f"geometry after {result['steps']} steps: {result['output']}{_flag(result['optimized'])}"
    if "forces" in result:
        yield "forces in hartree/bohr:"
        for symbol, (x, y, z) in zip(result["elements"], result["forces"], strict=True):
            yield f"{symbol:2s} {x:14.8f} {y:14.8f} {z:14.8f}"
    for number, state in enumerate(result.get("excitations", ()), 1):
        numbers = "{energy:.8f} hartree  {ev:8.4f} eV  f = {oscillator_strength:.4f}".format_map(state)
        yield f"excited state {number:3d}  {numbers}{_flag(state['converged'])}"


def _flag(converged: bool) -> str:
    return "" if converged else " (NOT CONVERGED)"


def _announcement(system: dict[str, Any]) -> Iterator[str]:
    yield "{formula}: charge {charge}, spin {spin}, {electrons} electrons".format_map(system)
    fitting = "density fitting" if system["density_fit"] else "exact integrals"
    fitting += ", seminumerical exchange" * (system["exchange"] == "seminumerical")
    method = "{method} {xc}/{basis}: {basis_functions} functions, grid level {grid_level}".format_map(system)
    yield f"{method}, {fitting}"
    for symbol, core in system["ecp"].items():
        yield f"ECP on {symbol}: {core} core electrons"
