"""Molecules of any size: a chain, CnH2n+2, and a compact cluster, (H2O)n. Lengths are in angstrom."""

import re
from collections.abc import Iterator
from itertools import product

import numpy as np

Atoms = Iterator[tuple[str, np.ndarray]]


def alkane(carbons: int) -> str:
    return f"C{carbons}H{2 * carbons + 2}"


def water_cluster(molecules: int) -> str:
    return f"(H2O){molecules}"


def atoms_of(name: str) -> list[tuple[str, list[float]]] | None:
    for pattern, atoms in ((r"C(\d+)H\d+", _chain), (r"\(H2O\)(\d+)", _ice)):
        if size := re.fullmatch(pattern, name):
            return [(symbol, place.tolist()) for symbol, place in atoms(int(size[1]))]
    return None


def _chain(carbons: int) -> Atoms:
    """All trans, with tetrahedral angles."""
    long, short = np.sqrt([2 / 3, 1 / 3])
    for i in range(carbons):
        up = 1 if i % 2 else -1
        yield "C", (carbon := 1.53 * np.array([i * long, up * short / 2, 0]))
        bonds = [[0, up * short, long], [0, up * short, -long]]
        bonds += [[-long, -up * short, 0]] * (i == 0) + [[long, -up * short, 0]] * (i == carbons - 1)
        yield from (("H", carbon + 1.09 * np.array(bond)) for bond in bonds)


def _ice(molecules: int) -> Atoms:
    """A ball of cubic ice. Its rows of hydrogen bonds point to and fro, as a dipole would close the gap."""
    reach = 2 * round(molecules ** (1 / 3) + 1)
    corners = np.array([p for p in product(range(-reach, reach + 1, 2), repeat=3) if sum(p) % 4 == 0])
    sites = np.concatenate([corners, corners + 1])
    nearest = np.argsort(np.linalg.norm(sites - [0.41, 0.53, 0.67], axis=1))[:molecules]
    for x, y, z in sites[nearest]:
        up, s, t = (1 - 2 * (n % 2) for n in (z, (x - y) // 4, (x + y) // 4))
        yield "O", (oxygen := 2.76 / np.sqrt(3) * np.array([x, y, z]))
        yield from (("H", oxygen + 0.96 / np.sqrt(3) * np.array(bond)) for bond in ([s, s, up], [t, -t, -up]))
