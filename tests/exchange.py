"""Fitted exchange on plain arrays, and what stock PySCF gives for it."""

import numpy as np

from tests.coulomb import auxiliary, integrator_for, stock
from tests.systems import random_density


def stock_exchange(mol, basis, dm, omega=None):
    return stock(mol, basis).get_k(mol, np.asarray(dm), hermi=0, omega=omega)


def stock_exchange_gradient(mol, basis, dm, omega=None):
    """Of sum(D * K) / 2, for a matrix without negative eigenvalues."""
    vk = stock(mol, basis).Gradients().get_k(mol, dm, omega=omega)
    rows = 2 * np.einsum("xij,ij->ix", vk, dm)
    return np.add.reduceat(rows, mol.aoslice_by_atom()[:, 2]) + vk.aux[0, 0]


def check_exchange(mol, basis, dm=None, omega=0.0, atol=1e-9, **options):
    """A density, a matrix of full rank and no symmetry, and the gradient."""
    dm = random_density(mol) if dm is None else dm
    integrator = integrator_for(mol, auxiliary(mol, basis), **options)
    dms = np.array([dm, np.random.default_rng(0).normal(size=dm.shape) / mol.nao])
    expected = stock_exchange(mol, basis, dms, omega or None)
    np.testing.assert_allclose(integrator.exchange(dms, omega), expected, rtol=0, atol=atol)
    expected = stock_exchange_gradient(mol, basis, dm, omega or None)
    np.testing.assert_allclose(integrator.exchange_gradient(dm, omega), expected, rtol=0, atol=10 * atol)
    return integrator
