"""Small molecules, grids and densities, and the comparison with stock PySCF."""

import numpy as np
from pyscf import dft, gto, scf

import gpuxc
from gpuxc.execution.options import executor_for
from gpuxc.grid.partition import Partition
from gpuxc.terms import weights

WATER = "O 0 0 0.117; H 0 0.757 -0.469; H 0 -0.757 -0.469"
FAMILIES = ["lda,pw", "mpw1pw", "m05-2x"]


def molecule(atom=WATER, basis="6-31g*", **options):
    return gto.M(atom=atom, basis=basis, verbose=0, **options)


def grid(mol, atom_grid=(16, 26)):
    """Coarse by default: the two sides of a comparison share it, so it need not be accurate."""
    grids = dft.Grids(mol)
    grids.atom_grid = atom_grid
    return grids.build(with_non0tab=True)


def custom_grid(mol, coords, weights):
    grids = dft.Grids(mol)
    grids.coords, grids.weights = coords, weights
    return grids


class Cells:
    """The two jobs on a partition of any points."""

    def __init__(self, *arguments, backend="cpu", **options):
        self.partition, self.backend = Partition(*arguments, **options), backend

    def shares(self, threads=1):
        return executor_for(self.backend, 0, threads, None, None).run(weights.shares, self.partition)

    def gradient(self, values, threads=1):
        executor = executor_for(self.backend, 0, threads, None, None)
        return executor.run(weights.share_gradient, self.partition, values)


def hartree_fock(mol, cycles=6):
    """A density of realistic shape: (n, n) for a closed shell, else (2, n, n)."""
    return np.array(scf.HF(mol).run(max_cycle=cycles).make_rdm1())


def random_density(mol, seed=0, orbitals=4):
    coefficients = np.random.default_rng(seed).normal(size=(mol.nao, orbitals)) / np.sqrt(mol.nao)
    return coefficients @ coefficients.T


def build(ni, mol, grids, xc, dm, spin=None, **options):
    unrestricted = np.ndim(dm) == 3 if spin is None else spin
    return (ni.nr_uks if unrestricted else ni.nr_rks)(mol, grids, xc, dm, **options)


def assert_same(ours, theirs, atol=1e-9):
    for name, a, b in zip(("electrons", "energy", "matrix"), ours, theirs, strict=True):
        assert np.shape(a) == np.shape(b), name
        assert np.asarray(a).dtype == np.asarray(b).dtype, name
        np.testing.assert_allclose(a, b, rtol=0, atol=atol, equal_nan=False, err_msg=name)


def assert_matches_pyscf(ni, mol, grids, xc, dm, **options):
    """`ni` is a NumInt, or the name of a back end."""
    ni = gpuxc.NumInt(ni) if isinstance(ni, str) else ni
    assert_same(
        build(ni, mol, grids, xc, dm, **options), build(dft.numint.NumInt(), mol, grids, xc, dm, **options)
    )
