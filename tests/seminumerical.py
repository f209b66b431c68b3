"""Seminumerical exchange on plain arrays, and a dense quadrature of it."""

import numpy as np
from pyscf import dft

import gpuxc
from tests.coulomb import shells_by_atom
from tests.systems import random_density


def integrator_for(mol, size=(14, 26), scheme="lko", **options):
    options = {"backend": "cpu"} | options
    atomic = dft.Grids(mol).set(atom_grid=size, prune=None).gen_atomic_grids(mol)
    grids = [atomic[mol.atom_symbol(atom)] for atom in range(mol.natm)]
    grid = gpuxc.MolecularGrid(mol.atom_coords(), grids, scheme=scheme, backend="cpu")
    return gpuxc.Integrator(shells_by_atom(mol), grid, cartesian=mol.cart, **options)


def dense_exchange(mol, integrator, dms, omega=0.0, fit="symmetric"):
    """From libcint's potentials at every point."""
    points, weights = integrator.points.copy(), integrator.weights
    phi, potentials = mol.eval_gto("GTOval", points), 0
    for each, factor in (omega if isinstance(omega, dict) else {omega: 1}).items():
        with mol.with_range_coulomb(abs(each)):
            part = mol.intor("int1e_grids", grids=points)
        potentials += factor * (mol.intor("int1e_grids", grids=points) - part if each < 0 else part)
    one = np.eye(mol.nao)
    q = one if fit is None else np.linalg.solve(phi.T * weights @ phi, mol.intor("int1e_ovlp"))
    left, right = ((one + q) / 2,) * 2 if fit == "symmetric" else (one, q)
    return (phi @ left).T * weights @ np.einsum("glk,...gk->...gl", potentials, phi @ right @ dms)


def check_matrices(mol, dm=None, omega=0.0, fit="symmetric", atol=1e-9, **options):
    """A density, and a matrix of no symmetry."""
    dm, integrator = random_density(mol) if dm is None else dm, integrator_for(mol, **options)
    dms = np.array([dm, np.random.default_rng(0).normal(size=dm.shape) / mol.nao])
    expected = dense_exchange(mol, integrator, dms, omega, fit)
    np.testing.assert_allclose(
        integrator.seminumerical_exchange(dms, omega, fit), expected, rtol=0, atol=atol
    )


def check_gradient(mol, dms=None, omega=0.0, fit="symmetric", size=(14, 26), atol=1e-7, **options):
    """Against finite differences of the dense quadrature."""
    dms = random_density(mol) if dms is None else dms
    direction, step = np.random.default_rng(0).normal(size=(mol.natm, 3)), 1e-4

    def energy(by):
        moved = mol.set_geom_(mol.atom_coords() + by * direction, "bohr", inplace=False)
        return np.vdot(dms, dense_exchange(moved, integrator_for(moved, size), dms, omega, fit)) / 2

    gradient = integrator_for(mol, size, **options).seminumerical_exchange_gradient(dms, omega, fit, True)
    slope = np.dot([1, -8, 8, -1], [energy(k * step) for k in (-2, -1, 1, 2)]) / (12 * step)
    np.testing.assert_allclose(
        [np.vdot(gradient, direction), *gradient.sum(axis=0)], [slope, 0, 0, 0], atol=atol, rtol=0
    )
