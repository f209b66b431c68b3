"""A molecule as read from a file, and the checks that hold for every format."""

from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass, field

import numpy as np
from numpy.typing import NDArray
from pyscf.data import elements, nist, radii
from scipy.spatial import KDTree

from ..console import UserError, logger, quote
from .rows import Row

MAX_ATOMS = 5000
MAX_COORDINATE = 1e6  # beyond it, rounding in the positions reaches the energy
SAME_PLACE = 0.05  # angstrom; the shortest bond, in H2, is 0.74
CROWDED = 0.6  # of the sum of the covalent radii; the sextuple bond of Cr2 has just over that
BONDED = 1.4  # of that sum, at most


@dataclass(frozen=True)
class Geometry:
    numbers: tuple[int, ...]  # atomic numbers
    positions: NDArray[np.float64]  # (atoms, 3), in the file's unit
    lines: tuple[int, ...]  # where each atom stands in the file
    charge: int | None = None
    spin: int | None = None  # unpaired electrons
    unit: str | None = None  # where the file or an option states it; else angstrom
    ghosts: frozenset[int] = frozenset()  # the atoms that bring only their basis functions
    side_files: dict[str, str] = field(default_factory=dict)  # that gave the "charge" or the "spin"
    has_isotopes: bool = False
    asks_for_cartesian: bool = False  # d functions

    def source_of(self, what: str) -> str:
        return f"{self.side_files[what]} beside the file" if what in self.side_files else "the file"

    @property
    def symbols(self) -> list[str]:
        return [elements.ELEMENTS[number] for number in self.numbers]

    @property
    def formula(self) -> str:
        """Of the real atoms, in Hill's order."""
        counts = Counter(symbol for atom, symbol in enumerate(self.symbols) if atom not in self.ghosts)
        first = ("C", "H") if "C" in counts else ()
        order = sorted(counts, key=lambda symbol: (symbol not in first, symbol))
        return "".join(symbol + (str(counts[symbol]) if counts[symbol] > 1 else "") for symbol in order)


def check_count(count: int, row: Row) -> None:
    if count > MAX_ATOMS:
        raise row.error(f"more atoms than the limit of {MAX_ATOMS}; cut out the part that you need")
    if count < 1:
        raise row.error("the file holds no atoms")


def check_geometry(geometry: Geometry) -> None:
    """Refuse what cannot be a molecule, and warn of distances that suggest another unit or element."""
    for line, position in zip(geometry.lines, geometry.positions, strict=True):
        if abs(position).max() > MAX_COORDINATE:
            raise UserError(f"line {line}: a coordinate exceeds {MAX_COORDINATE:g}; centre the molecule")
    if len(geometry.numbers) == 1:
        return

    positions = geometry.positions * (nist.BOHR if geometry.unit == "bohr" else 1.0)
    distances, neighbours, stretch = nearest_neighbours(geometry.numbers, positions)
    if distances.min() < SAME_PLACE:
        first, second = sorted(KDTree(positions).query_ball_point(positions[distances.argmin()], SAME_PLACE))[
            :2
        ]
        raise UserError(
            f"lines {geometry.lines[first]} and {geometry.lines[second]}: two atoms are at one place "
            f"(within {SAME_PLACE} angstrom); remove or move one"
        )

    # Read as angstrom, bohr stretches every bond 1.89 times.
    if geometry.unit is None and stretch.min() > BONDED and np.median(stretch) < 2.4:
        logger.warning(
            "no two atoms are within bonding distance: if the coordinates are in bohr, add --unit bohr"
        )
    if stretch.min() < CROWDED:
        atom = stretch.argmin()
        first, second = sorted((atom, neighbours[atom]))
        logger.warning(
            "lines %d and %d: %s and %s are only %.2f angstrom apart; check the elements and --unit",
            geometry.lines[first],
            geometry.lines[second],
            geometry.symbols[first],
            geometry.symbols[second],
            distances[atom],
        )


def nearest_neighbours(numbers: Sequence[int], positions: NDArray[np.float64]) -> tuple[NDArray, ...]:
    """For each of two or more atoms: the distance, the neighbour, and the first over their covalent radii."""
    distances, neighbours = (each.ravel() for each in KDTree(positions).query(positions, k=[2]))
    covalent = covalent_radii(numbers)
    return distances, neighbours, distances / (covalent + covalent[neighbours])


def covalent_radii(numbers: Sequence[int]) -> NDArray[np.float64]:
    """In angstrom."""
    return radii.COVALENT.take(numbers, mode="clip") * nist.BOHR


def warn_of_frames() -> None:
    logger.warning(
        "the file holds several frames and the first is used; --all-frames runs each of XYZ or SDF"
    )


def warn_of_extras(extras: Sequence[tuple[Row, list[str]]]) -> None:
    """What follows the coordinates on each atom's line."""
    if filled := [(row, fields) for row, fields in extras if fields]:
        row, fields = filled[0]
        others = f", and so is the like on {len(filled) - 1} more lines" * (len(filled) > 1)
        logger.warning(
            "line %d: %s after the coordinates is ignored%s", row.line, quote(" ".join(fields)), others
        )


def warn_of_lattice() -> None:
    logger.warning("the file's lattice is ignored: gpuxc treats the atoms as one isolated molecule")


def warn_of_no_hydrogens(geometry: Geometry) -> None:
    """For the formats in which they are often left out."""
    if 1 not in geometry.numbers and {6, 7, 8} & set(geometry.numbers):
        logger.warning(
            "the file has no hydrogens; if the molecule has any, add them, as `obabel IN -O OUT.pdb -h` does"
        )
