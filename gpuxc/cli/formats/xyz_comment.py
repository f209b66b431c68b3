"""What the comment line of extended XYZ may declare: the columns, and a lattice."""

import re
from typing import NamedTuple

from .rows import Row


class Columns(NamedTuple):
    element: int = 0
    position: int = 1  # of x; y and z follow
    width: int = 4  # of all that are declared
    charge: int | None = None  # ASE keeps the charge and the spin as a share on each atom
    moment: int | None = None


def columns_of(comment: Row) -> Columns:
    """The layout that extended XYZ declares as `Properties=name:type:width:...`, else the plain one."""
    declaration = _value(comment.text, "properties")
    if declaration is None or ":" not in declaration:
        return Columns()
    start, starts = 0, {}
    for name, width in re.findall(r"\b(\w+):[sril]:([0-9]{1,4})", declaration):
        starts[name] = start
        start += int(width)
    element = starts.get("species", starts.get("z"))
    if element is None or "pos" not in starts:
        raise comment.error("Properties= must name the columns species (or Z) and pos")
    return Columns(
        element, starts["pos"], start, starts.get("initial_charges"), starts.get("initial_magmoms")
    )


def is_periodic(comment: str) -> bool:
    directions = _value(comment, "pbc")
    return _value(comment, "lattice") is not None and (directions is None or "t" in directions)


def _value(comment: str, key: str) -> str | None:
    match = re.search(rf'(?<![\w-]){key}\s*=\s*(?:"([^"]*)"|([^\s,;]+))', comment.lower())
    return match[1] or match[2] if match else None
