"""Seminumerical exchange on plain arrays: hard cases, the tolerance, and bad input."""

import pickle
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import gpuxc
from tests import coulomb
from tests.coulomb import HARD, shells_by_atom
from tests.seminumerical import check_gradient, check_matrices, dense_exchange, integrator_for
from tests.systems import WATER, hartree_fock, molecule, random_density

SLOW = pytest.mark.slow
MOL = molecule(WATER + "; He 0 0 3", "6-31g*")
DM = hartree_fock(MOL)


@pytest.fixture(scope="module")
def integrator():
    return integrator_for(MOL)


@pytest.mark.parametrize("name", HARD)
def test_hard_cases(name):
    mol = molecule(**HARD[name])
    check_matrices(mol, hartree_fock(mol), size=(30, 26), atol=1e-8)


@SLOW
@pytest.mark.parametrize("name", ["Cartesian", "general contractions", "ECP", "ghosts"])
def test_the_gradient_in_hard_cases(name):
    mol = molecule(**HARD[name])
    check_gradient(mol, hartree_fock(mol), size=(30, 26))


@SLOW
@pytest.mark.parametrize("basis", ["cc-pvtz", "cc-pvqz"])
def test_high_angular_momenta(basis):
    mol = molecule("F 0 0 0; H 0.2 0.3 0.8", basis)
    check_matrices(mol, size=(20, 50))
    check_gradient(mol, size=(20, 50))


@pytest.mark.parametrize("fit", ["symmetric", "one-sided", None])
def test_each_fit_and_its_gradient_for_two_spins(fit):
    check_matrices(MOL, DM, fit=fit)
    check_gradient(MOL, np.array([DM / 2, random_density(MOL)]), fit=fit)


@pytest.mark.parametrize("omega", [0.3, -0.3, {0: 0.2, 0.3: 0.5}, {-0.2: 1, 0.5: 2, 0.9: -1}], ids=str)
def test_ranges(omega):
    check_matrices(MOL, DM, omega)


@SLOW
def test_the_gradient_of_two_ranges():
    check_gradient(MOL, DM, {0: 0.2, 0.3: 0.5})


def test_negative_weights():
    """Lebedev's grid of 74 points has some."""
    assert integrator_for(MOL, (10, 74)).weights.min() < 0
    check_matrices(MOL, DM, size=(10, 74))
    check_gradient(MOL, DM, size=(10, 74))


@pytest.mark.parametrize("name", ["ghosts", "far from the origin", "heavy core", "far apart"])
def test_the_tolerance_holds(name):
    mol = molecule(**HARD[name])
    dm, exact = hartree_fock(mol), integrator_for(mol, (30, 26), tolerance=0)
    matrix, gradient = (
        exact.seminumerical_exchange(dm),
        exact.seminumerical_exchange_gradient(dm, grid_response=True),
    )
    for tolerance in (1e-4, 1e-7, 1e-10):
        integrator = exact.with_options(tolerance=tolerance)
        error = integrator.seminumerical_exchange(dm) - matrix
        assert max(abs(error).max(), abs(np.vdot(error, dm)) / 4) <= tolerance
        forces = integrator.seminumerical_exchange_gradient(dm, grid_response=True)
        assert abs(forces - gradient).max() <= 100 * tolerance


@SLOW
def test_the_tolerance_holds_on_a_fine_grid():
    """Its many small parts are each under any fixed cutoff."""
    exact = integrator_for(MOL, (100, 590), tolerance=0)
    matrix = exact.seminumerical_exchange(DM)
    for tolerance in (1e-4, 1e-6, 1e-9):
        error = exact.with_options(tolerance=tolerance).seminumerical_exchange(DM) - matrix
        assert max(abs(error).max(), abs(np.vdot(error, DM)) / 4) <= tolerance


def test_no_order_of_calls_shows():
    integrator, exact = (integrator_for(MOL, tolerance=t) for t in (1e-8, 0))
    random, steps = np.random.default_rng(0), set()
    for call in range(35):
        change = 1e-4 * call if call < 25 else 10 ** random.uniform(-12, 0)
        dm, omega = DM + change * random_density(MOL, call // 25 * call), 0.3 * (call == 30)
        ours = integrator.seminumerical_exchange(dm, omega)
        assert abs(ours - exact.seminumerical_exchange(dm, omega)).max() <= 1e-8
        steps.add(integrator._on_grid.previous.steps)
        ours[...] = dm[...] = np.nan  # the caller may do as it likes with both
    assert 3 < max(steps) <= 20


@settings(max_examples=10)
@given(st.integers(0, 999), st.floats(-60, 30))
def test_it_is_linear_and_self_adjoint_at_any_scale(integrator, seed, power):
    a, b = np.random.default_rng(seed).normal(size=(2, *DM.shape))
    of_a, of_b = (
        integrator.seminumerical_exchange(10**power * a) / 10**power,
        integrator.seminumerical_exchange(b),
    )
    assert np.vdot(a, of_b) == pytest.approx(np.vdot(b, of_a), abs=1e-8)


def test_a_long_stack_an_empty_spin_and_no_matrices(integrator):
    stack = np.array([0 * DM, *(random_density(MOL, seed) for seed in range(10))])
    expected = dense_exchange(MOL, integrator, stack)
    np.testing.assert_allclose(integrator.seminumerical_exchange(stack), expected, rtol=0, atol=1e-9)
    assert integrator.seminumerical_exchange(stack[:0]).shape == (0, *DM.shape)
    assert not integrator.seminumerical_exchange_gradient(0 * DM).any()


def test_threads_and_a_pickle():
    integrator = integrator_for(MOL)
    with ThreadPoolExecutor(2) as pool:
        results = list(
            pool.map(lambda s: integrator.seminumerical_exchange(s * DM) / s, 1 + np.arange(6) / 1000)
        )
    results.append(pickle.loads(pickle.dumps(integrator)).seminumerical_exchange(DM))
    np.testing.assert_allclose(results, 7 * [dense_exchange(MOL, integrator, DM)], rtol=0, atol=1e-9)


def few_points():
    return gpuxc.Integrator(shells_by_atom(MOL), [[0, 0, 0.5], [0, 1, 0]], [1, 1], atoms=MOL.atom_coords())


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda _: coulomb.integrator_for(MOL).seminumerical_exchange(DM), "has no grid"),
        (lambda _: few_points().seminumerical_exchange(DM), "take a finer grid"),
        (lambda _: few_points().seminumerical_exchange_gradient(DM, grid_response=True), "MolecularGrid"),
        (lambda each: each.seminumerical_exchange(DM, fit=True), "unknown fit"),
        (lambda each: each.seminumerical_exchange(DM, omega={0: np.nan}), "finite number"),
        (lambda each: each.seminumerical_exchange(DM, omega={np.nan: 1}), "omega is nan"),
        (lambda each: each.seminumerical_exchange(DM * np.nan), "NaN"),
    ],
)
def test_bad_input(integrator, call, message):
    with pytest.raises(ValueError, match=message):
        call(integrator)
