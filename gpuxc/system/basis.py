"""A basis whose shells each belong to an atom."""

import numbers
from collections.abc import Iterable
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from .atoms import SAME_PLACE, checked_positions, summed_by_atom
from .shells import Shell, Shells, pack_shells


class Basis(NamedTuple):
    shells: Shells
    atoms: np.ndarray  # (atoms, 3)
    owners: np.ndarray  # the atom of each shell

    @property
    def function_owners(self) -> np.ndarray:
        return self.owners.repeat(np.diff(self.shells.function_start))

    def by_atom(self, by_function: np.ndarray) -> np.ndarray:
        """From derivatives by the centre of each function, (3, functions), to (atoms, 3)."""
        return summed_by_atom(by_function, self.function_owners, len(self.atoms))


def make_basis(shells: Iterable[Shell], cartesian: bool, atoms: ArrayLike | None) -> Basis:
    """A shell's centre is a place, or the index of an atom. By default each distinct centre is an atom."""
    if atoms is None:
        return basis_of_centres(pack_shells(shells, cartesian))
    positions, listed = checked_positions(atoms, "atoms"), list(shells)
    indices = [_atom_index(number, shell, len(positions)) for number, shell in enumerate(listed)]
    listed = [s if i is None else (positions[i], *s[1:]) for s, i in zip(listed, indices, strict=True)]
    packed, owners = pack_shells(listed, cartesian), []
    for number, (index, (centre, _, exponents, coefficients)) in enumerate(zip(indices, listed, strict=True)):
        contractions = np.size(coefficients) // np.size(exponents)
        owners += [_atom_at(number, centre, positions) if index is None else index] * contractions
    return Basis(packed, positions, np.array(owners))


def basis_of_centres(shells: Shells) -> Basis:
    """The atoms are the distinct centres, in the order in which they first come."""
    atoms: dict[tuple[float, ...], int] = {}
    owners = [atoms.setdefault(tuple(centre), len(atoms)) for centre in shells.centres.tolist()]
    return Basis(shells, np.array(list(atoms)), np.array(owners))


def _atom_index(number: int, shell: Shell, atom_count: int) -> int | None:
    if not (isinstance(shell, tuple | list) and shell and isinstance(shell[0], numbers.Integral)):
        return None
    if not 0 <= (index := int(shell[0])) < atom_count:
        raise ValueError(f"shell {number} is on atom {index}; give an index from 0 to {atom_count - 1}")
    return index


def _atom_at(number: int, centre: ArrayLike, positions: np.ndarray) -> int:
    there = np.flatnonzero(np.linalg.norm(positions - np.asarray(centre), axis=1) < SAME_PLACE)
    if len(there) != 1:
        raise ValueError(
            f"shell {number} is centred on {len(there)} of the atoms; give its atom's index in place of its "
            "centre, and list a centre without a nucleus as an atom too"
        )
    return int(there[0])
