"""A case's molecule, grid and converged orbitals. The last two are kept on disk, keyed on content."""

import hashlib
import json
import os
import sys
from collections.abc import Callable
from pathlib import Path
from typing import Any

import numpy as np
import pyscf
from pyscf import dft, gto

import gpuxc

from . import series
from .cases import GRID_LEVEL, Case

Arrays = dict[str, np.ndarray]


def molecule(case: Case) -> gto.Mole:
    if generated := series.atoms_of(case.molecule):
        return gto.M(atom=generated, basis=case.basis, verbose=0)
    rows = [line.split() for line in case.geometry.read_text().splitlines()[2:]]
    atoms = [(symbol, [float(x) for x in position]) for symbol, *position in rows]
    return gto.M(atom=atoms, basis=case.basis, spin=case.spin, verbose=0)


def orbitals(case: Case, unrestricted: bool = False) -> tuple[np.ndarray, np.ndarray]:
    """Converged coefficients and occupations. A closed shell, unrestricted, loses one beta electron."""
    stored = _cached("orbitals", case, lambda: _converge(case))
    coefficients, occupations = stored["coefficients"], stored["occupations"]
    if case.spin or not unrestricted:
        return coefficients, occupations
    alpha, beta = occupations / 2, occupations / 2
    beta[np.flatnonzero(beta)[-1]] = 0
    return np.array([coefficients, coefficients]), np.array([alpha, beta])


def first_density(case: Case) -> np.ndarray:
    """After one cycle of a coarse LDA SCF. The guess itself is far sparser than a true density matrix."""

    def one_cycle() -> Arrays:
        mf = gpuxc.accelerate(dft.RKS(molecule(case)), backend="cpu", tolerance=1e-5)
        mf = mf.density_fit("def2-universal-jfit")
        mf.grids.level = 0
        energies, coefficients = mf.eig(mf.get_fock(dm=mf.get_init_guess()), mf.get_ovlp())
        return {"occupied": coefficients[:, mf.get_occ(energies, coefficients) > 0]}

    occupied = _cached("first-cycle", Case(case.molecule, ""), one_cycle)["occupied"]
    return 2 * occupied @ occupied.T


def solved(mf: Any, case: Case) -> Any:
    """`mf` as its converged SCF would leave it."""
    stored = _cached("orbitals", case, lambda: _converge(case))
    mf.mo_coeff, mf.mo_occ, mf.mo_energy = stored["coefficients"], stored["occupations"], stored["energies"]
    mf.grids.level = GRID_LEVEL
    mf.initialize_grids(mf.mol, mf.make_rdm1())
    return mf.set(converged=True)


def grid(case: Case, mol: gto.Mole) -> dft.Grids:
    """The grid as stock PySCF's SCF leaves it: sorted, padded and with its screening table."""
    stored = _cached(f"grid-pyscf{pyscf.__version__}", case, lambda: _build_grid(case))
    grids = dft.Grids(mol)
    grids.coords, grids.weights = stored["coords"], stored["weights"]
    grids.non0tab = grids.screen_index = stored["non0tab"]
    return grids


def _converge(case: Case) -> Arrays:
    print(f"converging {case}, once for all later runs", file=sys.stderr, flush=True)
    mf = gpuxc.accelerate(dft.KS(molecule(case), xc=case.xc), backend="cpu").density_fit()
    mf.grids.level = GRID_LEVEL
    mf.chkfile = None
    mf.kernel()
    if not mf.converged:
        raise RuntimeError(f"the SCF of {case} did not converge")
    return {"coefficients": mf.mo_coeff, "occupations": mf.mo_occ, "energies": mf.mo_energy}


def _build_grid(case: Case) -> Arrays:
    mf = dft.KS(molecule(case))
    mf.grids.level = GRID_LEVEL
    mf.initialize_grids(mf.mol, mf.make_rdm1(*orbitals(case)))
    return {"coords": mf.grids.coords, "weights": mf.grids.weights, "non0tab": mf.grids.non0tab}


def _cached(kind: str, case: Case, compute: Callable[[], Arrays]) -> Arrays:
    mol = molecule(case)
    # Not mol._env, whose order changes from one process to the next.
    content = json.dumps([mol.atom, mol._basis, case.xc, GRID_LEVEL], sort_keys=True)
    key = hashlib.sha256(content.encode()).hexdigest()[:16]
    folder = Path(os.environ.get("GPUXC_BENCHMARK_CACHE") or Path.home() / ".cache" / "gpuxc-benchmarks")
    path = folder / f"{case.molecule}-{kind}-{key}.npz"
    if not path.exists():
        folder.mkdir(parents=True, exist_ok=True)
        partial = path.with_suffix(f".{os.getpid()}.npz")  # an interrupted run leaves no half file
        arrays: dict[str, Any] = compute()
        np.savez(partial, **arrays)
        partial.replace(path)
    with np.load(path) as stored:
        return dict(stored)
