"""Seminumerical exchange on each back end, against a dense quadrature."""

import pytest

import gpuxc
from tests.coulomb import SMALL
from tests.seminumerical import check_gradient, check_matrices, integrator_for
from tests.systems import molecule, random_density

COARSE = 12, 14


def test_matrices(backend):
    check_matrices(SMALL, size=COARSE, backend=backend)


@pytest.mark.slow
def test_the_gradient(backend):
    check_gradient(SMALL, size=COARSE, backend=backend)


@pytest.mark.slow
def test_two_ranges_and_d_shells(backend):
    mol, omega = molecule("O 0 0 0; H 0.2 0.3 0.9", "6-31g*", charge=-1), {0: 0.2, 0.4: 0.5}
    check_matrices(mol, omega=omega, backend=backend)
    check_gradient(mol, omega=omega, backend=backend)


def test_a_loose_tolerance_runs_in_fp32_and_holds(backend):
    dm, loose = random_density(SMALL), integrator_for(SMALL, COARSE, backend=backend, tolerance=1e-3)
    expected = integrator_for(SMALL, COARSE, tolerance=0).seminumerical_exchange(dm, fit=None)
    with gpuxc.profile() as report:
        assert 1e-10 < abs(loose.seminumerical_exchange(dm, fit=None) - expected).max() < 1e-3
    assert report.as_dict()["stages"]["pair potentials"]["fp32_share"] > 0.9
