"""`--checkpoint`: save the orbitals as PySCF's chkfile after each SCF cycle, and resume from it.

PySCF never reads the file here, since its loader passes the stored molecule to `eval`. Only arrays
of numbers are read back.
"""

import io
import json
from pathlib import Path
from typing import Any, NamedTuple

import h5py
import numpy as np
from numpy.typing import NDArray
from pyscf import gto
from pyscf.data.nist import BOHR

from .console import UserError, logger, quote, shown
from .saving import check_replaceable, replacing

SAME_GEOMETRY = 2e-3  # bohr; a PDB file rounds by half of that
INPUT_GEOMETRY = "gpuxc_input_coordinates"  # an optimisation moves on from it


class _Saved(NamedTuple):
    mol: gto.Mole  # with only its tables of numbers
    input_coordinates: NDArray[np.float64]
    orbitals: NDArray[np.float64]
    occupations: NDArray[np.float64]


class Checkpoint:
    def __init__(self, path: Path, mol: gto.Mole) -> None:
        check_replaceable(path)
        self.path = path
        self.input_coordinates = mol.atom_coords()
        self.has_warned = False

    def resume(self, mf: Any, optimizing: bool) -> bool:
        """Start `mf` from the file, if there is one. Any but this calculation's checkpoint is refused."""
        if not self.path.exists() or (self.path.is_file() and not self.path.stat().st_size):
            return False
        try:
            saved = self._read(mf.mol)
            coordinates = saved.mol.atom_coords()
            if not self._is_input(coordinates):
                if not (optimizing and self._is_input(saved.input_coordinates)):
                    raise self._refusal("is a checkpoint of another geometry")
                scale = 1 if mf.mol.unit == "bohr" else BOHR
                mf.reset(mf.mol.set_geom_(coordinates * scale, inplace=False))
            mf.mo_coeff, mf.mo_occ = _orbitals_for(mf.mol, saved)
        except PermissionError:
            raise self._refusal("cannot be read") from None
        except (AttributeError, LookupError, OSError, OverflowError, RuntimeError, TypeError, ValueError):
            raise self._refusal("is not an SCF checkpoint of PySCF's, or is damaged") from None
        return True

    def save(self, scf: dict[str, Any]) -> None:
        """From the variables of PySCF's SCF loop. A full disk does not end the calculation."""
        # In memory first, since HDF5 can end the process when a write fails.
        with h5py.File(content := io.BytesIO(), "w") as file:
            file["mol"], file[INPUT_GEOMETRY] = scf["mol"].dumps(), self.input_coordinates
            for name in ("e_tot", "mo_energy", "mo_coeff", "mo_occ"):
                file[f"scf/{name}"] = np.asarray(scf[name])
        try:
            with replacing(self.path) as draft:
                draft.write_bytes(content.getvalue())
        except OSError as error:
            if not self.has_warned:
                logger.warning(
                    "cannot save %s, so it stays as it was: %s", quote(str(self.path)), error.strerror
                )
            self.has_warned = True

    def _read(self, mol: gto.Mole) -> _Saved:
        if not self.path.is_file():
            raise ValueError("opening a pipe would wait for ever")
        with self.path.open("rb") as stream, h5py.File(stream, "r") as file:
            saved = _molecule(json.loads(file["mol"][()]))
            if others := set(file) - {"mol", "scf", INPUT_GEOMETRY}:
                raise self._refusal(f"also holds {quote(', '.join(sorted(others)))}, which saving would lose")
            if difference := _difference(mol, saved):
                raise self._refusal(f"is a checkpoint of another {difference}")
            largest = 2 * mol.nao**2 + 3 * mol.natm
            start = _array(file[INPUT_GEOMETRY], largest) if INPUT_GEOMETRY in file else saved.atom_coords()
            return _Saved(
                saved, start, _array(file["scf/mo_coeff"], largest), _array(file["scf/mo_occ"], largest)
            )

    def _is_input(self, coordinates: NDArray[np.float64]) -> bool:
        return bool(abs(coordinates - self.input_coordinates).max() < SAME_GEOMETRY)

    def _refusal(self, fault: str) -> UserError:
        return UserError(
            f"{shown(self.path)} {fault}; it is left as it is, so give --checkpoint another name"
        )


def _molecule(stored: dict[str, Any]) -> gto.Mole:
    mol = gto.Mole()
    mol._atm = np.array(stored["_atm"], dtype=np.int32)
    mol._bas = np.array(stored["_bas"], dtype=np.int32)
    mol._env = np.array(stored["_env"], dtype=float)
    mol.charge, mol.spin = int(stored.get("charge", 0)), int(stored.get("spin", 0))
    mol.cart = bool(stored.get("cart"))
    return mol


def _array(dataset: h5py.Dataset, largest: int) -> NDArray[np.float64]:
    if dataset.size > largest or dataset.dtype.kind not in "fi":
        raise ValueError("not a matrix of this molecule")
    return np.asarray(dataset, dtype=float)


def _difference(mol: gto.Mole, saved: gto.Mole) -> str | None:
    if not np.array_equal(mol.atom_charges(), saved.atom_charges()):
        return "molecule, or of other ECPs" if mol.ecp else "molecule"
    if (mol.charge, mol.spin) != (saved.charge, saved.spin):
        return f"state: charge {saved.charge} and spin {saved.spin}"
    layout = [gto.ATOM_OF, gto.ANG_OF, gto.NPRIM_OF, gto.NCTR_OF]
    same_basis = (
        saved.cart == bool(mol.cart)
        and np.array_equal(mol._bas[:, layout], saved._bas[:, layout])
        and np.allclose(_primitives(mol), _primitives(saved), rtol=1e-6)
    )
    return None if same_basis else "basis"


def _primitives(mol: gto.Mole) -> NDArray[np.float64]:
    return np.concatenate([np.append(mol.bas_exp(i), mol._libcint_ctr_coeff(i)) for i in range(mol.nbas)])


def _orbitals_for(mol: gto.Mole, saved: _Saved) -> tuple[NDArray[np.float64], NDArray[np.float64]]:
    """As the command's RKS or UKS takes them. PySCF itself may have saved ROKS, or UKS with no spin."""
    orbitals, occupations = saved.orbitals, saved.occupations
    if mol.spin and orbitals.ndim == 2:
        orbitals, occupations = np.array([orbitals] * 2), np.array([occupations > 0, occupations > 1], float)
    elif not mol.spin and orbitals.ndim == 3:
        orbitals, occupations = orbitals[0], 2 * occupations[0]
    norms = np.sum(orbitals * (mol.intor("int1e_ovlp") @ orbitals), axis=-2)
    electrons = np.sum(occupations * norms, axis=-1)
    expected = np.array(mol.nelec if mol.spin else mol.nelectron)
    fits = norms.shape == occupations.shape and electrons.shape == expected.shape
    if not (fits and np.allclose(electrons, expected, rtol=0.01, atol=0.01)):
        raise ValueError("the orbitals do not hold the molecule's electrons")
    return orbitals, occupations
