"""What follows z in an XYZ file is noted. But it may show that the columns before it are no coordinates."""

import re
from collections.abc import Sequence
from itertools import takewhile

import numpy as np
from pyscf.data.elements import MASSES

from .geometry import BONDED, CROWDED, MAX_COORDINATE, nearest_neighbours, warn_of_extras
from .rows import Row, atomic_number, is_number
from .xyz_comment import Columns
from .xyz_rows import XyzRow

# Where else x, y and z may stand among a row's numbers: after one or two others, or between MOPAC's flags.
OTHER_PLACES = (1, 2, 3), (2, 3, 4), (0, 2, 4)


def account_for_extras(rows: Sequence[XyzRow], numbers: tuple[int, ...], columns: Columns) -> None:
    extras = [(row, row.fields[columns.width :]) for row in rows]
    for row, fields in extras:
        for at in range(len(fields) - 3):
            is_symbol = not is_number(fields[at]) and atomic_number(fields[at])
            if is_symbol and all(map(is_number, fields[at + 1 : at + 4])):
                raise row.error("this line holds a second atom; give each its own line")
    if columns == Columns() and len(rows) > 1:
        table = [list(takewhile(is_number, row.fields[1:6])) for row in rows]
        long = next((row for row, fields in zip(rows, table, strict=True) if len(fields) > 3), None)
        if long and (doubt := _known_column(rows, numbers) or _rival_reading(long, table, numbers)):
            raise long.error(f"{doubt}; keep only the element, x, y and z")
    warn_of_extras(extras)


def _known_column(rows: Sequence[XyzRow], numbers: tuple[int, ...]) -> str | None:
    second = np.array([row.number(row.fields[1]) for row in rows])
    if all(row.fields[0] == str(atom) for atom, row in enumerate(rows, 1)):
        return "the first column counts the atoms"
    if (second == numbers).all():
        return "the second column is the nuclear charge"
    return (
        "the second column is the mass" if np.allclose(second, np.take(MASSES, numbers), rtol=0.02) else None
    )


def _rival_reading(row: Row, table: list[list[str]], numbers: tuple[int, ...]) -> str | None:
    """A column of whole numbers is a coordinate only if no other choice of columns makes a molecule."""

    def stretches(places: tuple[int, ...]) -> np.ndarray:
        chosen = [[each[i] for i in places] if len(each) > places[-1] else each[:3] for each in table]
        positions = np.array([list(map(row.number, each)) for each in chosen])
        return nearest_neighbours(numbers, positions.clip(-MAX_COORDINATE, MAX_COORDINATE))[2]

    def is_whole(place: int) -> bool:
        return all(re.fullmatch("[+-]?[0-9]+", each[place]) for each in table if len(each) > max(3, place))

    first = stretches((0, 1, 2))
    rivals = {places: stretches(places) for places in OTHER_PLACES}
    rivals = {places: each for places, each in rivals.items() if not np.allclose(each, first, rtol=0.05)}
    has_rival = any(_is_molecule(each) and not is_whole(places[-1]) for places, each in rivals.items())
    whole = next(filter(is_whole, range(3)), None)
    if whole is not None and (has_rival or (rivals and not _is_molecule(first))):
        return f"column {2 + whole} may be an index or a flag, and no coordinate"
    return (
        "later columns make a molecule, and 2 to 4 do not" if has_rival and not _is_molecule(first) else None
    )


def _is_molecule(stretches: np.ndarray) -> bool:
    return bool(stretches.min() > CROWDED and np.median(stretches) < BONDED)
