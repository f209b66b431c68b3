"""Read MOL and SDF files, V2000 and V3000.

RDKit reads the connection table: charges, radicals and the hydrogens that are only implied. The atoms' lines
are checked and rewritten for it, since it names no line in its errors and reads `1,5` as 1.
"""

import re
from itertools import pairwise
from typing import Any, NamedTuple

import numpy as np
from pyscf.data.elements import ELEMENTS

from ..console import UserError, logger, quote
from . import libraries
from .geometry import Geometry, check_count, covalent_radii, warn_of_frames, warn_of_no_hydrogens
from .rows import Row, is_number

_HEADER_LINES = 3
_MOST_LINES_AN_ATOM = 20  # with its bonds and properties
_VERSION = re.compile(r"\s*[0-9][0-9\s]*\sV[23]000\s*", re.IGNORECASE)
_END = re.compile(r"\s*M\s+END\s*", re.IGNORECASE)
_ATOM_COLUMNS = re.compile(r"([ 0-9-]{5}\.[0-9]{4})" * 3 + r" (\S+)(.*)")
_DOUBLET_CODE = 4  # in the charge column of V2000
_TAKE_HYDROGENS = {5, 6, 7, 8, 9, 14, 15, 16, 17, 34, 35, 53}  # a metal's valence implies none
_BOND_STRETCH = 0.72, 1.3  # of real bonds, against the covalent radii: N2 has 0.77 and F2 1.24


class _Atom(NamedTuple):
    line: int
    number: int
    position: list[float]


class _Table(NamedTuple):
    atoms: list[_Atom]
    text: list[str]  # for RDKit, from the counts line on
    # What RDKit drops: it reads a singlet carbene as a triplet, and no radical in the charge column.
    singlets: int
    doublets: list[int]


def is_molfile(lines: list[str]) -> bool:
    return any(map(_VERSION.fullmatch, lines[:20])) or "M  END" in lines


def split_sdf(lines: list[str]) -> list[range]:
    """The lines of each molecule."""
    ends = [index for index, text in enumerate(lines) if text.strip() == "$$$$"]
    runs = (range(start + 1, end) for start, end in pairwise([-1, *ends, len(lines)]))
    return [run for run in runs if any(lines[index].strip() for index in run)]


def parse_molfile(lines: list[str], first: int = 1) -> Geometry:
    """The first molecule of a MOL or SDF file, whose lines are numbered from `first`."""
    # An empty title is easily lost in pasting, so the counts line is looked for.
    start = next((i for i, text in enumerate(lines[:20]) if _VERSION.fullmatch(text)), _HEADER_LINES)
    end = next((i for i in range(start, len(lines)) if _END.fullmatch(lines[i])), None)
    if end is None or end == start or "$$$$" in lines[start:end]:
        raise UserError("no line 'M  END' follows the atoms: the file is cut short, or is not a MOL file")
    check_count(1 + (end - start) // _MOST_LINES_AN_ATOM, Row(start + first, lines[start]))
    rows = [Row(i + first, lines[i].rstrip()) for i in range(start, end)]
    table = _v3000(rows) if "V3000" in rows[0].text.upper() else _v2000(rows)
    molecule = _connect(table, rows)
    if any(map(_END.fullmatch, lines[end + 1 :])):
        warn_of_frames()

    atom_lines, numbers, positions = zip(*table.atoms, strict=True)
    charge = sum(atom.GetFormalCharge() for atom in molecule.GetAtoms())
    unpaired = sum(atom.GetNumRadicalElectrons() for atom in molecule.GetAtoms())
    spin = max(0, unpaired - 2 * table.singlets) if unpaired else None
    geometry = Geometry(numbers, np.array(positions), atom_lines, charge or None, spin)
    _check_abbreviations(molecule, geometry)
    _check_depth(molecule, geometry, dimensions=lines[start - 2][20:22] if start >= 2 else "")
    _check_hydrogens(molecule, geometry)
    return geometry


def _v2000(rows: list[Row]) -> _Table:
    header, body = rows[0], rows[1:]
    count, bond_count = _integers(header, header.text.upper().partition("V")[0], 2)[:2]
    check_count(count, header)
    found = next((i for i, row in enumerate(body) if not _looks_like_atom(row)), len(body))
    if found != count:
        raise header.error(f"the count says {count} atoms, but {found} follow; correct one or the other")
    bonds = body[count : count + bond_count]
    properties = [row.text for row in body[count + bond_count :] if row.text]
    if len(bonds) < bond_count or (properties and properties[0].strip()[0].isdigit()):
        raise header.error(f"the count of {bond_count} bonds does not match the lines that follow")

    atoms, doublets = [], []
    text = [f"{count:3}{bond_count:3}  0  0  0  0  0  0  0  0999 V2000"]
    for index, row in enumerate(body[:count]):
        if columns := _ATOM_COLUMNS.fullmatch(row.text):  # wide numbers touch
            fields = " ".join(columns.groups()).split()
        else:
            fields = row.text.split()
        if len(fields) < 4:
            raise row.error(f"expected three coordinates and an element, found {quote(row.text)}")
        atoms.append(_Atom(row.line, row.element(fields[3]), [row.number(field) for field in fields[:3]]))
        _, code, _, _, _, valence = _integers(row, " ".join([*fields[4:10], *"000000"][:6]), 6)
        if not 0 <= code <= 7:
            raise row.error(f"the charge column holds a code from 0 to 7, not {code}")
        if code == _DOUBLET_CODE:
            doublets.append(index)
        text.append(f"{'    0.0000' * 3} {ELEMENTS[atoms[-1].number]:3} 0{code:3}  0  0  0{valence:3}")
    for row in bonds:
        first, second, order = _integers(row, row.text, 3)[:3]
        if not (0 < first <= count and 0 < second <= count):
            raise row.error(f"a bond joins atoms {first} and {second}, but there are {count}")
        text.append(f"{first:3}{second:3}{order:3}  0")

    singlets = 0
    for row in body[count + bond_count :]:
        if stated := re.fullmatch(r"\s*M\s+(CHG|RAD)(.*)", row.text.upper()):
            pairs, *values = _integers(row, stated[2], 1)
            if len(values) != 2 * pairs or not all(0 < index <= count for index in values[::2]):
                raise row.error(f"expected {pairs} pairs of an atom's number and a value")
            singlets += values[1::2].count(1) if stated[1] == "RAD" else 0
            doublets = []  # these lines replace the charge column
            text.append(f"M  {stated[1]}{pairs:3}" + "".join(f"{value:4}" for value in values))
        elif row.text:
            text.append(row.text)
    return _Table(atoms, text, singlets, doublets)


def _looks_like_atom(row: Row) -> bool:
    """Loosely, so that an atom with a typing error still counts as one. A bond has only whole numbers."""
    fields = row.text.split()
    has_letters = any(not is_number(field) for field in fields[:4])
    return len(fields) > 1 and fields[0].upper() not in "MAVGS" and (has_letters or "." in row.text)


def _integers(row: Row, text: str, needed: int) -> list[int]:
    """In columns three wide, which touch from 100 on, or else between blanks."""
    columns = [text[i : i + 3] for i in range(0, 3 * needed, 3)]
    touching = needed > 1 and all(re.fullmatch(" *[0-9]+", part) and len(part) == 3 for part in columns)
    fields = columns if touching else text.split()
    if len(fields) < needed or not all(re.fullmatch(" *[+-]?[0-9]{1,6}", field) for field in fields):
        raise row.error(f"expected whole numbers, found {quote(text.strip())}")
    return [int(field) for field in fields]


def _v3000(rows: list[Row]) -> _Table:
    atoms: list[_Atom] = []
    text = ["  0  0  0  0  0  0  0  0  0  0999 V3000"]
    singlets, in_atoms, counts = 0, False, None
    for row in _joined(rows[1:]):
        fields = row.text.upper().split()
        if fields[:1] == ["COUNTS"] and counts is None:
            counts = row
        elif fields[1:] == ["ATOM"]:
            in_atoms = fields[0] == "BEGIN"
        elif in_atoms:
            if len(fields) < 6:
                raise row.error(f"expected a number, an element, x, y, z and 0, found {quote(row.text)}")
            number = row.element(row.text.split()[1])
            atoms.append(_Atom(row.line, number, [row.number(field) for field in fields[2:5]]))
            for field in fields[5:]:
                if field.startswith(("CHG", "RAD")) and not re.fullmatch("CHG=[+-]?[0-9]+|RAD=[0-3]", field):
                    raise row.error(f"{quote(field)} is not a charge or a radical")
            singlets += "RAD=1" in fields
            fields[1:5] = ELEMENTS[number], "0", "0", "0"
        text.append("M  V30 " + " ".join(fields))
    if counts is None:
        raise rows[0].error("a V3000 file needs a line 'M  V30 COUNTS'")
    count = _integers(counts, " ".join(counts.text.split()[1:2]), 1)[0]
    check_count(count, counts)
    if len(atoms) != count:
        raise counts.error(f"the count says {count} atoms, but {len(atoms)} follow; correct one or the other")
    return _Table(atoms, text, singlets, [])


def _joined(rows: list[Row]) -> list[Row]:
    """Without their prefix. A line that ends in a hyphen goes on in the next."""
    joined, parts = [], []
    for row in rows:
        if not row.text:
            continue
        match = re.fullmatch(r"\s*M\s+V30\s(.*)", row.text, re.IGNORECASE)
        if not match:
            raise row.error(f"expected a line that starts with 'M  V30', found {quote(row.text)}")
        parts.append(match[1].removesuffix("-"))
        if not match[1].endswith("-"):
            joined.append(Row(row.line - len(parts) + 1, "".join(parts)))
            parts = []
    return joined


def _connect(table: _Table, rows: list[Row]) -> Any:
    chem = libraries.load("rdkit.Chem", "reading MOL and SDF")
    block = "\n".join(["", "", "", *table.text, "M  END", ""]).encode("ascii", "replace").decode()
    with chem.rdBase.BlockLogs():
        try:
            molecule = chem.MolFromMolBlock(block, sanitize=False, removeHs=False)
            if molecule is not None and molecule.GetNumAtoms() == len(table.atoms):
                for index in table.doublets:
                    molecule.GetAtomWithIdx(index).SetNumRadicalElectrons(1)
                molecule.UpdatePropertyCache(strict=False)
                return molecule
        except (RuntimeError, ValueError):
            pass
    raise UserError(
        f"lines {rows[0].line} to {rows[-1].line}: the bonds or the properties do not follow the MOL format; "
        "export the file again, or as XYZ"
    )


def _check_abbreviations(molecule: Any, geometry: Geometry) -> None:
    """An alias like CA is an atom's name in a PDB file. CF3 shows by its implied hydrogens."""
    for atom, line, symbol in zip(molecule.GetAtoms(), geometry.lines, geometry.symbols, strict=True):
        alias = atom.GetProp("molFileAlias") if atom.HasProp("molFileAlias") else symbol
        if not alias.lstrip(" 0123456789").lower().startswith(symbol.lower()):
            logger.warning(
                "line %d: the atom shown as %s is read as %s; if that stands for a group, expand it",
                line,
                quote(alias),
                symbol,
            )
            return


def _check_depth(molecule: Any, geometry: Geometry, dimensions: str) -> None:
    """A structural formula is flat, and its bonds are as long as looks good."""
    if dimensions.upper() == "3D" or geometry.positions[:, 2].any() or not molecule.GetNumBonds():
        return
    first, second = np.array([(b.GetBeginAtomIdx(), b.GetEndAtomIdx()) for b in molecule.GetBonds()]).T
    lengths = np.hypot(*(geometry.positions[first] - geometry.positions[second]).T[:2])
    stretch = lengths / covalent_radii(geometry.numbers)[np.array([first, second])].sum(axis=0)
    cure = "export it in 3-D and with hydrogens, as `obabel IN -O OUT.sdf --gen3d` does"
    if stretch.min() < _BOND_STRETCH[0] or stretch.max() > _BOND_STRETCH[1]:
        raise UserError(f"this is a 2-D drawing, not a geometry; {cure}")
    if dimensions.upper() == "2D":
        logger.warning("the file is marked as 2-D; if it is a drawing, %s", cure)


def _check_hydrogens(molecule: Any, geometry: Geometry) -> None:
    if len(geometry.numbers) > 1 and not molecule.GetNumBonds():  # a bare list of atoms, as ASE writes
        warn_of_no_hydrogens(geometry)
        return
    missing = [
        atom.GetTotalNumHs() * (atom.GetAtomicNum() in _TAKE_HYDROGENS) for atom in molecule.GetAtoms()
    ]
    if not any(missing):
        return
    fault = (
        f"line {geometry.lines[np.flatnonzero(missing)[0]]}: the bonds imply hydrogens that have no "
        f"coordinates ({sum(missing)} in all); add them, as `obabel IN -O OUT.sdf -h` does, or mark radicals"
    )
    if 1 not in geometry.numbers:
        raise UserError(fault)
    logger.warning("%s", fault)  # or only the bond orders are wrong, as after a conversion from XYZ
