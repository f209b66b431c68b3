"""The tolerance on atoms and ions of every spin, whose tails often hold a single orbital."""

import numpy as np
import pytest
from pyscf import dft, gto

import gpuxc
from tests.systems import build, grid, molecule

BASES = "6-31g", "def2-svp", "def2-tzvp", "def2-qzvp", "aug-cc-pvdz", "cc-pvtz"
FUNCTIONALS = "scan,", "scan", "r2scan", "tpss", "m05-2x", "m06-l", "b3lyp", "g96,lyp", "pbe", "lda,pw"


def after_one_cycle(mol):
    """Of Hartree-Fock, whose orbitals have thick tails: the thinner, the more is rounding anyway."""
    mf = mol.HF()
    energies, orbitals = mf.eig(mf.get_fock(dm=mf.get_init_guess()), mf.get_ovlp())
    return np.array(mf.make_rdm1(orbitals, mf.get_occ(energies, orbitals)))


def worst_excess(mol, grids, xc, tolerances):
    """The largest error over what is allowed: the tolerance, or what the density's last bits do anyway."""
    dm, exact = after_one_cycle(mol), gpuxc.NumInt("cpu", tolerance=0)
    expected = build(exact, mol, grids, xc, dm)

    def errors(ni, dm):
        _, energy, matrix = (abs(a - b) for a, b in zip(build(ni, mol, grids, xc, dm), expected, strict=True))
        return np.append(energy, matrix.max(axis=(-1, -2)))

    shaken = (dm * (1 + 4e-16 * np.random.default_rng(seed).normal(size=dm.shape)) for seed in range(3))
    rounding = np.max([errors(exact, each) for each in shaken], axis=0)
    return max((errors(gpuxc.NumInt("cpu", t), dm) / np.maximum(t, 10 * rounding)).max() for t in tolerances)


def random_case(seed):
    random = np.random.default_rng(seed)
    number = int(random.integers(3, 19))
    charge = int(random.integers(-1, 2))
    electrons = number - charge
    spin = int(random.choice(range(electrons % 2, min(electrons - 1, 5), 2)))
    mol = molecule(
        f"{gto.elements.ELEMENTS[number]} 0 0 0", str(random.choice(BASES)), charge=charge, spin=spin
    )
    points = int(random.integers(30, 100)), int(random.choice([26, 50, 110, 194]))
    return mol, grid(mol, points), str(random.choice(FUNCTIONALS)), 10 ** random.uniform(-11, -4, 3)


def test_a_thin_spin_with_one_orbital_under_a_thick_one():
    mol = molecule("N 0 0 0", "def2-qzvp", charge=1, spin=4)
    assert worst_excess(mol, dft.Grids(mol).build(), "scan,", (1e-4, 1e-6, 1e-8)) <= 1


@pytest.mark.parametrize(
    "seed", [*range(30), *(pytest.param(n, marks=pytest.mark.slow) for n in range(30, 400))]
)
def test_random_elements_bases_spins_grids_and_tolerances(seed):
    assert worst_excess(*random_case(seed)) <= 1
