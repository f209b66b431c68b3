"""Read plain and extended XYZ.

ASE's reader is not used: it trusts the count, so that a count too small drops atoms, and it refuses most of
the ways in which people save these files.
"""

import re
from collections.abc import Iterator
from itertools import islice, pairwise

import numpy as np

from ..console import UserError, logger, quote
from .charges import charge_and_spin
from .geometry import (
    MAX_ATOMS,
    Geometry,
    check_count,
    warn_of_frames,
    warn_of_lattice,
)
from .rows import is_number, without_ghost
from .xyz_comment import Columns, columns_of, is_periodic
from .xyz_extras import account_for_extras
from .xyz_rows import XyzRow, without_remark


def is_xyz(lines: list[str]) -> bool:
    """Whether a count comes first."""
    return XyzRow(1, lines[0].strip()).count is not None


def split_xyz(lines: list[str]) -> list[range]:
    """The lines of each frame. One begins at a count; or, if that is spoilt, after a whole frame."""
    starts, announced, atoms = [0], None, 0
    rows = [XyzRow(index, text.strip()) for index, text in enumerate(lines) if not _is_blank(text)]
    for place, row in enumerate(rows):
        if announced is not None and row.line == starts[-1] + 1:
            continue  # the comment
        if row.looks_like_atom:
            atoms += 1
        elif row.count is not None:
            starts, announced, atoms = [*starts[: len(starts) if place else 0], row.line], row.count, 0
        elif atoms == announced and _begins_atoms(rows[place + 1 : place + 3]):
            starts, announced, atoms = [*starts, row.line], None, 0
    return [range(*ends) for ends in pairwise([*starts, len(lines)])]


def _begins_atoms(rows: list[XyzRow]) -> bool:
    return any(row.looks_like_atom for row in rows) and all(row.count is None for row in rows)


def parse_xyz(lines: list[str], first: int = 1) -> Geometry:
    """The first frame of an XYZ file whose lines are numbered from `first`. The header may be missing."""
    rows = list(islice(_rows(lines, first), MAX_ATOMS + 3))  # the header, the atoms and one more line
    if not rows:
        raise UserError("the file is empty")
    if len(rows) > 1 and [name.lower() for name in rows[0].fields[1:4]] == ["x", "y", "z"]:
        del rows[0]  # a spreadsheet's column names
    header, count, comment, body = rows[0], rows[0].count, XyzRow(first, ""), rows
    if count is not None:
        comment = XyzRow(header.line + 1, "".join(lines[header.line + 1 - first :][:1]))
        body = [row for row in rows if row.line > comment.line]
    elif len(header.fields) < 4 or not any(map(is_number, header.fields)):
        raise header.error(
            f"an XYZ file starts with the number of atoms, not {quote(header.text)}; "
            "the other formats read are PDB, MOL, SDF and Gaussian input"
        )
    check_count(len(body) if count is None else count, header)

    columns = columns_of(comment)
    if count is not None:
        body = _first_frame(header, count, comment, body, columns)
    elif not all(map(str.strip, lines[body[0].line - first : body[-1].line - first])):
        logger.warning("the atoms on both sides of a blank line are one molecule; frames need their counts")
    numbers, positions = zip(*(_atom(row, columns) for row in body), strict=True)
    account_for_extras(body, numbers, columns)
    labels = [row.fields[columns.element] for row in body]
    ghosts = frozenset(atom for atom, label in enumerate(labels) if without_ghost(label) != label)

    if is_periodic(comment.text):
        warn_of_lattice()
    charge, spin = charge_and_spin(comment.text, protons=sum(numbers) - sum(numbers[atom] for atom in ghosts))
    if charge is None:
        charge = _total(body, columns.charge)
    if spin is None and (moment := _total(body, columns.moment)) is not None:
        spin = abs(moment) or None
    return Geometry(
        numbers, np.array(positions), tuple(row.line for row in body), charge, spin, ghosts=ghosts
    )


def _rows(lines: list[str], first: int) -> Iterator[XyzRow]:
    """A line gives several if it lists atoms between semicolons, as in PySCF."""
    for line, text in enumerate(lines, first):
        if not _is_blank(text):
            parts = [XyzRow(line, part.strip()) for part in without_remark(text).split(";") if part.strip()]
            yield from parts if parts and parts[0].looks_like_atom else [XyzRow(line, text.strip())]


def _is_blank(text: str) -> bool:
    """Empty, a spreadsheet's empty row, or a remark."""
    return re.match(r'[\s,;"]*(?:#|$)', text) is not None


def _first_frame(
    header: XyzRow, count: int, comment: XyzRow, body: list[XyzRow], columns: Columns
) -> list[XyzRow]:
    """The atom rows that the header announces."""
    end = next((index for index, row in enumerate(body) if row.count is not None), len(body))
    frame = body[:end]
    if _is_atom(comment, columns):
        if len(frame) == count - 1:  # the comment line was left out
            frame = [comment, *frame]
        elif len(frame) == count:
            logger.warning("line %d looks like an atom, but XYZ keeps that line for a comment", comment.line)

    if len(frame) < count or any(row.looks_like_atom for row in frame[count:]):
        if (found := sum(row.looks_like_atom for row in frame)) == count:
            return frame  # the count is right, and a stray line stands among the atoms
        raise header.error(f"the count says {count} atoms, but {found} follow; correct one or the other")
    if frame[count:]:
        logger.warning("the text after the atoms, from line %d on, is ignored", frame[count].line)
    if end < len(body):
        warn_of_frames()
    return frame[:count]


def _is_atom(row: XyzRow, columns: Columns) -> bool:
    try:
        _atom(row, columns)
    except UserError:
        return False
    return True


def _atom(row: XyzRow, columns: Columns) -> tuple[int, list[float]]:
    fields = row.fields
    if len(fields) < max(columns.element + 1, columns.position + 3):
        raise row.error(f"expected an element and three coordinates, found {quote(row.text)}")
    number = row.element(without_ghost(fields[columns.element]))
    return number, [row.number(field) for field in fields[columns.position : columns.position + 3]]


def _total(rows: list[XyzRow], column: int | None) -> int | None:
    """The whole number that a column of atomic charges or moments adds up to."""
    if column is None:
        return None
    total = sum(row.number("".join(row.fields[column : column + 1]), "charge or moment") for row in rows)
    if not abs(total) < 1e4 or abs(total - round(total)) > 0.01:
        logger.warning("a column of charges or moments adds up to %g, so it is ignored", total)
        return None
    return round(total)
