"""From the name of a basis set to its functions, its ECP and a fitting basis, all as numbers."""

import difflib
import re
import warnings
from collections.abc import Callable
from contextlib import chdir
from importlib.util import find_spec
from pathlib import Path

import numpy as np
from pyscf import df, gto
from pyscf.lib.exceptions import BasisNotFoundError

from .console import UserError, logger, quote

# PySCF lists fitting sets and bare potentials among its orbital bases.
_NOT_ORBITAL = re.compile(r".*(fit|ri)|(weigend|demon|ahlrichs|sap|ecp).*|bfd(pp)?|ccecp(he|reg|28|36)?")
_POLARISED_POPLE = re.compile(r"(6311?\+{0,2}g)\((?:[23]?[df]){1,2}(?:,(?:[23]?[pd]){1,2})?\)")

VDZP = "Grimme vDZP"  # of wB97X-3c; PySCF takes it from the Basis Set Exchange's package

# Families whose ECP PySCF files under another name. Every other basis has it under its own, or has none.
_ECP_OF_FAMILY = (
    (r"(ma)?def2.*", "def2svp"),
    (r"(aug)?ccp(wc)?v.zpp", "ccpvdzpp"),
    (r"(ccecp(?:he|reg|28|36)?)(aug)?ccpv.z", r"\1"),
    (r"bfdv.z", "bfd"),
    (r"qavgvszps", "ecpqvszp"),
    (VDZP, VDZP),
)

# The share of the exact 1s energy that STO-3G still recovers, and no basis made for an ECP does.
_CORE_SHARE = 0.95
_LAST_DEF2_ALL_ELECTRON = 36  # krypton
GHOST = "GHOST-"  # before an element, in PySCF


def known_basis(text: str) -> str:
    """PySCF's own name for the orbital basis that the user means. Paths and basis text are not names."""
    names = [name for name in gto.basis.ALIAS if not _NOT_ORBITAL.fullmatch(name)]
    name = re.sub("[-_ \u2010-\u2015\u2212]", "", text.lower())
    pople = _POLARISED_POPLE.fullmatch(name)
    if name in names or (pople and pople[1] in names):
        return name
    if name in ("vdzp", "grimmevdzp"):
        if find_spec("basis_set_exchange") is None:
            raise UserError('the basis vDZP needs basis-set-exchange: install gpuxc\'s "dispersion" extra')
        return VDZP
    if name in gto.basis.ALIAS:
        raise UserError(f"{quote(text)} is a fitting set or a potential; --basis takes an orbital basis")
    nearest = difflib.get_close_matches(name[:40], names, n=3, cutoff=0.7)
    if nearest:
        cure = f"did you mean {' or '.join(map(_spelled, nearest))}?"
    else:
        cure = "give the name of one that PySCF ships, such as def2-svp, cc-pvtz or 6-31g*"
    raise UserError(f"unknown basis {quote(text)}; {cure}")


def load_element(name: str, symbol: str) -> tuple[list, list]:
    """The shells of an element in a known basis, and the ECP that goes with them (empty for none)."""
    shells = _from_library(gto.basis.load, name, symbol)
    if not shells:
        raise UserError(
            f"the basis {_spelled(name)} has no functions for {symbol}; choose one that has "
            "(the def2 sets cover H to La and Hf to Rn)"
        )
    ecp = _ecp(name, symbol)
    if not ecp and not _describes_core(symbol, shells):
        raise UserError(
            f"the basis {_spelled(name)} cannot hold the core of {symbol}: it was made for an ECP that "
            "PySCF does not ship, or for a relativistic Hamiltonian; choose another"
        )
    return shells, ecp


def fitting_basis(mol: gto.Mole, name: str, xc: str) -> dict[str, list]:
    """PySCF's default fitting basis for `name` and `xc`, generated for the elements that it does not suit."""
    default = df.addons.predefined_auxbasis(mol, name, xc)
    family = df.addons.predefined_auxbasis(mol, re.sub(r"^([0-9]+\+*g).*", r"\1", name), "HF")
    fitting, generated = {}, []
    for label in sorted(set(mol.elements)):
        symbol = label.removeprefix(GHOST)
        candidates = [fit for fit in (default, family) if fit]
        if gto.charge(symbol) > _LAST_DEF2_ALL_ELECTRON and not (
            symbol in mol.ecp or (label != symbol and _ecp(name, symbol))
        ):
            candidates = []  # the fitting sets for these elements leave out the core
        loaded = (_from_library(gto.basis.load, fit, symbol) for fit in candidates)
        fitting[label] = next(filter(None, loaded), [])
        if not fitting[label]:
            generated.append(label)
    if generated:
        logger.warning("no stored fitting basis suits %s, so one is generated", ", ".join(generated))
    return fitting | {
        label: _generated_fit(label.removeprefix(GHOST), mol.basis[label]) for label in generated
    }


def _generated_fit(symbol: str, shells: list) -> list:
    """By AutoAux. PySCF's default, `aug_etb`, is 0.04 hartree off for I2 in LANL2DZ."""
    # PySCF's AutoAux fails unless the basis reaches the highest l that the element's period occupies.
    occupied = sum(gto.charge(symbol) > z for z in (2, 20, 56))
    highest = max(shell[0] for shell in shells)
    exponents = [row[0] for shell in shells if shell[0] == highest for row in shell if np.ndim(row)]
    span = min(exponents), max(exponents)
    padding = [[l, [exponent, 1.0]] for l in range(highest + 1, occupied + 1) for exponent in span]
    return df.autoaux(_atom(symbol, [*shells, *padding]))[symbol]


def _atom(symbol: str, shells: list) -> gto.Mole:
    return gto.M(atom=[(symbol, (0, 0, 0))], basis={symbol: shells}, spin=None, verbose=0, parse_arg=False)


def _ecp(name: str, symbol: str) -> list:
    for family, ecp_name in _ECP_OF_FAMILY:
        if match := re.fullmatch(family, name):
            return _from_library(gto.basis.load_ecp, match.expand(ecp_name), symbol)
    stored = gto.basis.ALIAS.get(name)
    is_one_file = isinstance(stored, str) and stored.endswith(".dat")  # load_ecp reads nothing else
    return _from_library(gto.basis.load_ecp, name, symbol) if is_one_file else []


def _from_library(load: Callable[[str, str], list], name: str, symbol: str) -> list:
    """An entry of PySCF's library, empty where there is none."""
    # PySCF would rather parse a file of that name in the working directory, so step out of the user's.
    with chdir(Path(__file__).parent), warnings.catch_warnings(action="ignore"):
        try:
            return load(name, symbol)
        except (BasisNotFoundError, FileNotFoundError):  # the latter for 6-31G(3f) and the like
            return []


def _describes_core(symbol: str, shells: list) -> bool:
    """Whether the s functions can hold the 1s orbital of the bare nucleus, whose energy is -Z^2 / 2."""
    z = gto.charge(symbol)
    if z <= 2:
        return True
    atom = _atom(symbol, [shell for shell in shells if shell[0] == 0])
    norms, vectors = np.linalg.eigh(atom.intor("int1e_ovlp"))
    orthonormal = vectors[:, norms > 1e-9] / np.sqrt(norms[norms > 1e-9])
    hamiltonian = atom.intor("int1e_kin") + atom.intor("int1e_nuc")
    lowest = np.linalg.eigvalsh(orthonormal.T @ hamiltonian @ orthonormal)[0]
    return bool(lowest < _CORE_SHARE * -(z**2) / 2)


def _spelled(name: str) -> str:
    """With the hyphens that chemists write, for the common families."""
    name = re.sub(r"^(heavy)?(aug|ma|ccecp|def2|sto|cc(?=p)|[346](?=[23]1))(?=.)", r"\g<0>-", name)
    return re.sub(r"(?<=-)(def2|cc(?=p))|(?<=z)(?=pp$|dk)", r"\g<0>-", name)
