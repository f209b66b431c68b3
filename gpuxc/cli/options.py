"""The options that describe a calculation, for every subcommand that runs one."""

import argparse
import math
from collections.abc import Callable
from pathlib import Path

from .console import quote

MAX_GRID_LEVEL = 9  # PySCF's finest


def add_calculation_options(parser: argparse.ArgumentParser) -> None:
    """Add what `calculation.prepare` reads."""
    molecule = parser.add_argument_group("molecule")
    molecule.add_argument(
        "file", metavar="FILE", help="XYZ, PDB, MOL, SDF or Gaussian input; - for standard input"
    )
    molecule.add_argument(
        "--charge", type=whole_number(), metavar="Q", help="total charge (default: the file's, else 0)"
    )
    molecule.add_argument(
        "--spin",
        type=whole_number(lowest=0),
        metavar="N",
        help="unpaired electrons, 2S: 0 runs RKS, more runs UKS (default: the file's, else the fewest)",
    )
    molecule.add_argument(
        "--unit",
        type=str.lower,
        choices=("angstrom", "bohr"),
        help="of the coordinates (default: the file's, else angstrom)",
    )

    method = parser.add_argument_group("method")
    method.add_argument("--xc", required=True, metavar="NAME", help="functional, as PySCF spells it")
    method.add_argument("--basis", required=True, metavar="NAME", help="basis set; its ECP comes with it")
    method.add_argument(
        "--grid-level",
        type=whole_number(lowest=0, highest=MAX_GRID_LEVEL),
        default=3,
        metavar="L",
        help=f"PySCF's grid level, 0 to {MAX_GRID_LEVEL} (default: %(default)s)",
    )
    method.add_argument(
        "--no-density-fit",
        dest="density_fit",
        action="store_false",
        help="use exact Coulomb and exchange integrals",
    )
    method.add_argument(
        "--exchange",
        type=str.lower,
        choices=("fitted", "seminumerical"),
        help="a hybrid's exact exchange: fitted (default), or on a grid, which suits large molecules",
    )
    method.add_argument(
        "--max-cycles",
        type=whole_number(lowest=1),
        default=50,
        metavar="N",
        help="give up after so many SCF cycles (default: %(default)s)",
    )

    jobs = parser.add_argument_group("beyond the energy")
    jobs.add_argument("--forces", action="store_true", help="the force on each atom, in hartree/bohr")
    jobs.add_argument(
        "--grid-response", action="store_true", help="in forces, count how the grid moves with the atoms"
    )
    jobs.add_argument("--optimize", action="store_true", help="relax the geometry first, with geomeTRIC")
    jobs.add_argument("--output", metavar="XYZ", help="for the final geometry (default: NAME-optimized.xyz)")
    jobs.add_argument(
        "--max-steps",
        type=whole_number(lowest=1),
        default=100,
        metavar="N",
        help="give up after so many geometries (default: %(default)s)",
    )
    jobs.add_argument(
        "--excited",
        type=whole_number(lowest=0),
        default=0,
        metavar="N",
        help="the N lowest excited states, by TDA",
    )

    long_runs = parser.add_argument_group("long runs")
    long_runs.add_argument(
        "--checkpoint",
        type=Path,
        metavar="CHK",
        help="save PySCF's chkfile after each SCF cycle, and resume from it if it exists",
    )
    long_runs.add_argument(
        "--progress",
        action=argparse.BooleanOptionalAction,
        help="a line for each SCF cycle on standard error (default: only on a terminal)",
    )

    integration = parser.add_argument_group("integration")
    integration.add_argument(
        "--backend",
        type=str.lower,
        choices=("auto", "cpu", "cuda"),
        default="auto",
        help="where the XC build runs (default: %(default)s)",
    )
    integration.add_argument(
        "--tolerance",
        type=_tolerance,
        metavar="HARTREE",
        help="error allowed in the XC energy and matrix; 0 drops nothing (default: to suit the SCF)",
    )
    integration.add_argument(
        "--cluster", metavar="FILE", help="integrate on the service whose connection file this is; see serve"
    )


def whole_number(lowest: float = -math.inf, highest: float = math.inf) -> Callable[[str], int]:
    def convert(text: str) -> int:
        try:
            number = int(text.replace("\N{MINUS SIGN}", "-"))
        except ValueError:
            raise argparse.ArgumentTypeError(f"{quote(text)} is not a whole number") from None
        if not lowest <= number <= highest:
            allowed = f"{lowest} or more" if highest == math.inf else f"from {lowest} to {highest}"
            raise argparse.ArgumentTypeError(f"must be {allowed}, not {number}")
        return number

    return convert


def _tolerance(text: str) -> float:
    try:
        tolerance = float(text)
    except ValueError:
        tolerance = math.nan
    if not 0 <= tolerance < math.inf:
        raise argparse.ArgumentTypeError(f"must be 0 or a positive number such as 1e-8, not {quote(text)}")
    return tolerance
