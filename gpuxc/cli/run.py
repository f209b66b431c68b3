"""`gpuxc run`: an SCF on a geometry file, and what follows from it."""

import argparse
import json
import sys
from contextlib import redirect_stdout
from functools import partial
from typing import Any

from ..pyscf.blas import load_pyscf_on_fast_blas
from . import results
from .console import ExitStatus, Progress, UserError, say, show_result
from .destinations import Destinations
from .options import add_calculation_options, request_of

EXAMPLES = """\
examples:
  gpuxc run tamoxifen.xyz --xc m05-2x --basis def2-svp
  gpuxc run water.xyz --xc pbe0 --basis cc-pvtz --charge 1 --spin 1
  gpuxc run water.xyz --xc mpw1pw --basis "6-31+g(d,p)" --json > result.json
  gpuxc run water.xyz --xc pbe0 --basis def2-svp --optimize --frequencies --solvent water
  gpuxc run dye.xyz --xc cam-b3lyp --basis def2-svp --excited 10 --spectrum dye.png
  gpuxc run conformers.sdf --xc r2scan-3c --all-frames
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
    add = parser.add_argument
    add(
        "--all-frames",
        action="store_true",
        help="run every frame of an XYZ or SDF file, and compare the energies",
    )
    add("--json", action="store_true", help="print the result as one JSON object, on a line for each frame")
    parser.set_defaults(execute=execute)


def execute(options: argparse.Namespace) -> int:
    with Destinations(options) as files:
        if options.all_frames:
            return _for_all_frames(options, files)
        with redirect_stdout(sys.stderr):  # whatever a library prints is not the result
            _, result = calculate(options, files)
        show_result([json.dumps(result)] if options.json else results.lines(result))
        return finish(result, files)


def calculate(options: argparse.Namespace, files: Destinations) -> tuple[Any, results.Result]:
    """The SCF object as it ends, and the result."""
    request, progress = request_of(options), Progress(options.progress)
    load_pyscf_on_fast_blas()
    from .formats import read_geometry
    from .workflow import Workflow

    geometry = read_geometry(options.file, options.unit)
    mf, result = Workflow(request, progress).run(geometry, lambda text: files.write("output", text.encode()))
    return mf, _with_output(result, files) | {"seconds": round(progress.seconds, 3)}


def finish(result: results.Result, files: Destinations) -> int:
    """Once the result has been shown."""
    from .spectrum import figure

    if "excitations" in result:
        files.draw("spectrum", partial(figure, result))
    if failure := results.failure_of(result):
        say(f"gpuxc: error: {failure}")
    files.require_written()
    return ExitStatus.NOT_CONVERGED if failure else ExitStatus.OK


def _for_all_frames(options: argparse.Namespace, files: Destinations) -> int:
    if options.checkpoint or options.spectrum:
        raise UserError("--checkpoint and --spectrum are for one molecule; leave them out, or --all-frames")
    request, found = request_of(options), []
    load_pyscf_on_fast_blas()
    from . import frames
    from .formats import read_frames
    from .workflow import Workflow

    readers, workflow = read_frames(options.file, options.unit), Workflow(request, Progress(options.progress))
    pending = frames.results(workflow, readers, lambda text: files.write("output", text.encode()))
    try:
        for _ in readers:
            with redirect_stdout(sys.stderr):
                found.append(_with_output(next(pending), files))
            if options.json:
                show_result([json.dumps(found[-1])])
    finally:  # Ctrl-C does not lose the frames that are done
        if found and not options.json:
            show_result(results.of_frames(found))
    failed = [each["frame"] for each in found if "error" in each or results.failure_of(each)]
    if failed:
        say(f"gpuxc: error: {len(failed)} of {len(found)} frames have failed, first frame {failed[0]}")
    files.require_written()
    if any("error" in each for each in found):
        return ExitStatus.BAD_INPUT
    return ExitStatus.NOT_CONVERGED if failed else ExitStatus.OK


def _with_output(result: results.Result, files: Destinations) -> results.Result:
    if "optimized" not in result:
        return result
    return result | {"output": str(files.paths["output"]) if "output" in files.written else None}
