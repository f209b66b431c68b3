"""Read PDB files.

ASE splits each record. Its reader of whole files is not used: that takes an alpha carbon with no element
column for calcium, keeps every alternate location of an atom, and drops charges.
"""

import re
from collections import defaultdict
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from pyscf.data.elements import ELEMENTS
from scipy.spatial import KDTree

from ..console import UserError, logger, quote
from . import libraries
from .geometry import (
    MAX_ATOMS,
    Geometry,
    check_count,
    covalent_radii,
    nearest_neighbours,
    warn_of_frames,
    warn_of_lattice,
    warn_of_no_hydrogens,
)
from .rows import Row, atomic_number, is_number

_ATOM_RECORD = re.compile(r"^[ \t]*(?:ATOM|HETATM)[ \t]*[0-9*]+[ \t].*[0-9][.,][0-9]", re.I | re.M)
_COORDINATE_COLUMNS = re.compile(r".{30}(?:[ 0-9-]{4}\.[0-9]{3}){3}(?![0-9]*[eEdD][+-]?[0-9]|[0-9]+(?: |$))")
_ELEMENT_AND_CHARGE = re.compile(r"([A-Za-z]*) ?(?:([0-9])([+-])|([+-])([0-9]?)|0)?")

# Amino acids, nucleotides and water, with force fields' names. Their elements all have one letter.
_STANDARD_RESIDUE = re.compile(
    "[NC]?(ALA|ARG|AS[NPH]|CY[SXM]|GL[NUYH]|HI[SDEP]|HS[DEP]|ILE|LEU|LY[SN]|MET|PHE|PRO|SER|THR|TRP|TYR|VAL)"
    "|ACE|NME|[DR]?[ACGTU][35]?|HOH|DOD|WAT|SOL|TIP3?"
)
_LONGEST_C_H, _LARGEST_RADIUS = 1.25, 2.2  # angstrom
_NOBLE = 2, 10, 18, 36, 54, 86


class _Atom(NamedTuple):
    row: Row
    name: str  # with the blank that the standard puts before a one-letter element
    location: str  # the label of an alternate location
    residue_name: str
    residue: str  # chain, number and insertion code
    position: list[float]
    tail: str  # the element and the charge


def is_pdb(text: str) -> bool:
    return _ATOM_RECORD.search(text) is not None


def parse_pdb(lines: list[str]) -> Geometry:
    """The first model of a PDB file, in the first of its alternate locations."""
    atoms = _first_locations([_atom(row) for row in _first_model(lines)])
    check_count(len(atoms), atoms[0].row)
    choices, charges = zip(*map(_elements_and_charge, atoms), strict=True)
    positions = np.array([atom.position for atom in atoms])
    numbers = _best_fitting(choices, positions)
    if doubted := [index for index, own in enumerate(choices) if len(own) > 1]:
        atom, others = atoms[doubted[0]], f" (the first of {len(doubted)} such atoms)" * (len(doubted) > 1)
        logger.warning(
            "line %d: %s is read as %s%s; if that is wrong, put the element in columns 77 and 78",
            *(atom.row.line, quote(atom.name.strip()), ELEMENTS[numbers[doubted[0]]], others),
        )
    geometry = Geometry(numbers, positions, tuple(atom.row.line for atom in atoms), sum(charges) or None)
    _check_hydrogens(atoms, geometry)
    return geometry


def _first_model(lines: list[str]) -> list[Row]:
    rows: list[Row] = []
    ended = False
    for line, text in enumerate(lines, 1):
        record = text.lstrip()[:6].upper()
        if record.startswith(("ATOM", "HETATM")):
            if ended:
                warn_of_frames()
                break
            rows.append(Row(line, text.strip()))
            if len(rows) > 4 * MAX_ATOMS:  # too many, whatever share of them are alternate locations
                check_count(len(rows), rows[-1])
        elif record.startswith(("END", "MODEL")):
            ended = bool(rows)
        elif record == "CRYST1" and not rows:
            if not re.match(r"\s*\S+\s+[01]\.0*\s", text):  # a cell of 1 angstrom stands for none
                warn_of_lattice()
        elif _COORDINATE_COLUMNS.match(text) and not record.startswith(("REMARK", "SIGATM", "TER", "#")):
            raise Row(line, text).error(f"an atom's line starts with ATOM or HETATM, not {quote(record)}")
    if not rows:
        raise UserError("the file holds no ATOM or HETATM lines")
    return rows


def _atom(row: Row) -> _Atom:
    reader = libraries.load("ase.io.proteindatabank", "reading PDB")
    text = row.text.expandtabs()
    if not _COORDINATE_COLUMNS.match(text):
        return _unaligned_atom(row)
    try:
        # Without the residue's number, which ASE wants decimal, and the occupancy, of which it warns.
        _, _, location, residue_name, position, *_ = reader.read_atom_line(
            f"ATOM  {text[6:22]}{'':8}{text[30:54]}"
        )
    except ValueError:
        raise row.error(f"the coordinates {quote(text[30:54])} are not three finite numbers") from None
    # Files from before 1996 number their lines in the last columns. Others put the element too early.
    tail = "" if text[76:].strip().isdigit() else text[76:].strip()
    if early := re.fullmatch(r".{54,75} ([A-Za-z]{1,2}(?:[0-9][+-])?)", text):
        tail = early[1] if text[12:16].strip(" 0123456789").upper().startswith(early[1][:1].upper()) else tail
    residue = text[21:27].replace(" ", "")
    return _Atom(row, text[12:16], location.strip(), residue_name, residue, position.tolist(), tail)


def _unaligned_atom(row: Row) -> _Atom:
    """A line whose columns an editor has moved: record, serial, name, residue, ..., x, y, z, ..., element."""
    fields = re.sub(r"(?<=[.,][0-9]{3})-|(?<=^HETATM)[0-9]", r" \g<0>", row.text).split()
    start = next((i for i in range(3, len(fields)) if re.search(r"(?i)[.,]|^[+-]?(nan|inf)$", fields[i])), 0)
    numbers = fields[start:]
    tail = numbers.pop() if len(numbers) > 3 and numbers[-1][0].isalpha() else ""
    # With the occupancy and the B factor or with neither: else a missing coordinate would go unnoticed.
    is_whole = start and sum(map(str.isdigit, fields[3:start])) <= 1  # only the residue's number
    if not is_whole or sum(map(is_number, numbers[3:])) not in (0, 2) or len(numbers) < 3:
        raise row.error(f"expected x, y and z in columns 31 to 54, found {quote(row.text[30:54])}")
    position = [row.number(field) for field in numbers[:3]]
    if len(numbers) > 3 and 0 < row.number(numbers[3], "occupancy") < 1:
        raise row.error("the columns have moved, so alternate locations cannot be told apart; restore them")
    name, *residue = fields[2:start]
    return _Atom(row, name, "", "".join(residue[:1]), "".join(residue[1:]), position, tail)


def _first_locations(atoms: list[_Atom]) -> list[_Atom]:
    labels = defaultdict(set)
    for atom in atoms:
        if atom.location:
            labels[atom.residue, atom.name].add(atom.location)
    # A label that stands alone is no alternative: it may be a long name running into this column.
    disordered = {residue for (residue, _), found in labels.items() if len(found) > 1}
    first: dict[str, str] = {}
    kept: list[_Atom] = []
    dropped: list[_Atom] = []
    for atom in atoms:
        is_choice = atom.location and atom.residue in disordered
        is_other = is_choice and atom.location != first.setdefault(atom.residue, atom.location)
        (dropped if is_other else kept).append(atom)
    if dropped:
        logger.warning(
            "each residue's first alternate location is used, which leaves out %d lines from line %d on; "
            "for another, delete the first",
            len(dropped),
            dropped[0].row.line,
        )
    return kept


def _best_fitting(choices: Sequence[tuple[int, ...]], positions: np.ndarray) -> tuple[int, ...]:
    """Of each atom's possible elements, the one whose radius suits its shortest bond; else the first."""
    likely = tuple(own[0] for own in choices)
    if len(likely) == 1:
        return likely
    distances, neighbours, _ = nearest_neighbours(likely, positions)
    radii = distances - covalent_radii(likely)[neighbours]
    return tuple(
        min(own, key=lambda z: (z in _NOBLE, abs(covalent_radii([z])[0] - radius)))
        if radius < _LARGEST_RADIUS
        else own[0]
        for own, radius in zip(choices, radii, strict=True)
    )


def _elements_and_charge(atom: _Atom) -> tuple[tuple[int, ...], int]:
    """One element if it is certain, else two, the likelier first."""
    match = _ELEMENT_AND_CHARGE.fullmatch(atom.tail.split("  ")[0])
    if not match:
        raise atom.row.error(f"expected an element and a charge such as N1+, found {quote(atom.tail)}")
    symbol, sign = match[1], match[3] or match[4]
    charge = int(sign + (match[2] or match[5] or "1")) if sign else 0
    if not symbol:
        return _elements_of_name(atom), charge
    number = atom.row.element(symbol)
    certain = number == 1 or symbol.upper() in atom.name.upper() or atom.name.strip().isdigit()
    return (number,) if certain else (number, number), charge


def _elements_of_name(atom: _Atom) -> tuple[int, ...]:
    letters = re.sub(r"^[ 0-9]*([A-Za-z]*).*", r"\1", atom.name)
    residue = atom.residue_name.upper()
    short, long = atomic_number(letters[:1]), atomic_number(letters[:2])
    if short and _STANDARD_RESIDUE.fullmatch(residue):
        return (short,)
    is_ion = letters.upper() == residue.rstrip("+-0123456789")
    if not (short or long) or (is_ion and not atomic_number(letters)):  # SOD is sodium, not sulfur
        raise atom.row.error(
            f"unknown element for the atom {quote(atom.name.strip())}; put its symbol in columns 77 and 78"
        )
    if long and (is_ion or short in (None, long) or letters.istitle()):
        return (long,)
    assert short
    if not long or (short == 1 and len(atom.name.strip()) == 4):  # HG11 fills the columns, and is no mercury
        return (short,)
    if letters.upper() in ("CL", "BR", "FE", "SI"):
        return (long,)
    return (long, short) if atom.name[0].isalpha() else (short, long)


def _check_hydrogens(atoms: list[_Atom], geometry: Geometry) -> None:
    numbers = np.array(geometry.numbers)
    if 1 not in numbers:
        warn_of_no_hydrogens(geometry)
        return
    standard = np.array([bool(_STANDARD_RESIDUE.fullmatch(atom.residue_name.upper())) for atom in atoms])
    covered = {atom.residue for atom, number in zip(atoms, numbers, strict=True) if number == 1}
    bare = [
        atom for atom, known in zip(atoms, standard, strict=True) if known and atom.residue not in covered
    ]
    carbons = geometry.positions[standard & (numbers == 6)]
    if bare:
        logger.warning("line %d: this residue has no hydrogens; add them, or delete it", bare[0].row.line)
    elif len(carbons) and KDTree(geometry.positions[numbers == 1]).query(carbons)[0].min() > _LONGEST_C_H:
        logger.warning("the residues have no hydrogens on carbon; add all hydrogens, not only the polar ones")
