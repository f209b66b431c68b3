"""Coulomb on plain arrays: hard cases, the tolerance, and bad input."""

import multiprocessing
import pickle
import tracemalloc
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from pyscf import df, scf

import gpuxc
from tests.coulomb import HARD, auxiliary, check_charges, check_coulomb, integrator_for, stock, stock_gradient
from tests.systems import WATER, hartree_fock, molecule, random_density

FIT = "def2-universal-jfit"
BOTH = pytest.mark.parametrize("basis", [None, FIT], ids=["exact", "fitted"])
MOL = molecule(WATER + "; He 0 0 3", "6-31g*")
DM = hartree_fock(MOL)


@BOTH
@pytest.mark.parametrize("name", HARD)
def test_hard_cases(name, basis):
    mol = molecule(**HARD[name])
    check_coulomb(mol, basis, hartree_fock(mol), atol=1e-8)


@pytest.mark.parametrize("name", ["Cartesian", "general contractions"])
def test_charges(name):
    check_charges(molecule(**HARD[name]))


def test_point_charges_give_the_nuclear_attraction():
    ours = integrator_for(MOL).potential_matrix(-MOL.atom_charges(), MOL.atom_coords())
    np.testing.assert_allclose(ours, MOL.intor("int1e_nuc"), rtol=0, atol=1e-10)


def test_no_charges_and_no_matrices():
    integrator, nowhere = integrator_for(MOL), np.empty((0, 3))
    assert integrator.potential(DM, nowhere).shape == (0,)
    assert not integrator.potential_matrix([], nowhere).any()
    assert not integrator.potential_gradient(DM, [], nowhere)[0].any()
    assert integrator.coulomb(np.empty((0, *DM.shape))).shape == (0, *DM.shape)
    assert not integrator.coulomb(0 * DM).any()


@pytest.mark.parametrize("beta", [2.0, 1.5], ids=["even-tempered", "nearly dependent"])
def test_even_tempered_sets(beta):
    basis = df.addons.aug_etb(mol := molecule(basis="6-31g"), beta)
    dm = hartree_fock(mol)
    ours, expected = integrator_for(mol, auxiliary(mol, basis)).coulomb(dm), stock(mol, basis).get_j(mol, dm)
    np.testing.assert_allclose(ours, expected, rtol=0, atol=1e-8)


def test_a_singular_metric_gives_the_fit_without_the_repeat(caplog):
    basis = [[0, [3.0, 1.0]], [0, [0.6, 1.0]], [1, [1.0, 1.0]]]
    twice = integrator_for(MOL, molecule(MOL.atom, basis + basis)).coulomb(DM)
    np.testing.assert_allclose(twice, stock(MOL, basis).get_j(MOL, DM), rtol=0, atol=1e-9)
    assert "leaves 20 of its 40 directions out" in caplog.text


@pytest.mark.parametrize(
    ("basis", "omega"), [(None, 0.3), (None, -0.3), (FIT, -0.3), ([[0, [1.0, 1.0]]], 0.4)]
)
def test_omega(basis, omega):
    integrator = integrator_for(MOL, auxiliary(MOL, basis))
    expected = stock(MOL, basis).get_j(MOL, DM, omega=omega)
    np.testing.assert_allclose(integrator.coulomb(DM, omega), expected, rtol=0, atol=1e-8)
    expected = stock_gradient(MOL, basis, DM, omega)
    np.testing.assert_allclose(integrator.coulomb_gradient(DM, omega), expected, rtol=0, atol=1e-7)


@BOTH
@pytest.mark.parametrize("name", ["ghosts", "far from the origin", "heavy core", "far apart"])
def test_the_tolerance_holds(name, basis):
    mol = molecule(**HARD[name])
    dm, exact = hartree_fock(mol), integrator_for(mol, auxiliary(mol, basis), tolerance=0)
    matrix, gradient = exact.coulomb(dm), exact.coulomb_gradient(dm)
    for tolerance in (1e-4, 1e-7, 1e-10):
        integrator = exact.with_options(tolerance=tolerance)
        error = integrator.coulomb(dm) - matrix
        assert max(abs(error).max(), abs(np.vdot(error, dm)) / 2) <= tolerance
        assert abs(integrator.coulomb_gradient(dm) - gradient).max() <= 100 * tolerance


@BOTH
@pytest.mark.parametrize("tolerance", [1e-6, pytest.param(1e-10, marks=pytest.mark.slow)])
def test_no_order_of_calls_shows(basis, tolerance):
    integrator, exact = (integrator_for(MOL, auxiliary(MOL, basis), tolerance=t) for t in (tolerance, 0))
    random, steps = np.random.default_rng(0), set()
    for call in range(45):
        dm = DM + (
            1e-4 * call * random_density(MOL)
            if call < 30
            else 10 ** random.uniform(-12, 0) * random_density(MOL, call)
        )
        ours = integrator.coulomb(dm)
        assert abs(ours - exact.coulomb(dm)).max() <= tolerance
        steps.add(integrator._coulomb.previous.steps)
        ours[...] = np.nan  # the caller may do as it likes with a result
    assert 3 < max(steps) <= 20


@settings(max_examples=15)
@given(st.integers(0, 999), st.floats(-60, 30), st.sampled_from([None, FIT]))
def test_it_is_linear_and_self_adjoint_at_any_scale(seed, power, basis):
    a, b = np.random.default_rng(seed).normal(size=(2, *DM.shape))
    integrator = integrator_for(MOL, auxiliary(MOL, basis))
    of_a, of_b = integrator.coulomb(10**power * a) / 10**power, integrator.coulomb(b)
    assert np.vdot(a, of_b) == pytest.approx(np.vdot(b, of_a), abs=1e-8)


@BOTH
def test_the_gradient_is_the_derivative(basis):
    direction, step = np.random.default_rng(0).normal(size=(MOL.natm, 3)), 1e-4

    def moved(by):
        mol = MOL.set_geom_(MOL.atom_coords() + by * direction, "bohr", inplace=False)
        return integrator_for(mol, auxiliary(mol, basis), tolerance=0)

    energies = [np.vdot(DM, moved(k * step).coulomb(DM)) / 2 for k in (-2, -1, 1, 2)]
    gradient = moved(0).coulomb_gradient(DM)
    assert np.vdot(gradient, direction) == pytest.approx(
        np.dot([1, -8, 8, -1], energies) / (12 * step), abs=1e-8
    )
    np.testing.assert_allclose(gradient.sum(axis=0), 0, atol=1e-10)


@pytest.mark.filterwarnings("ignore:.*fork.*:DeprecationWarning")
@BOTH
def test_threads_a_pickle_and_a_fork(basis):
    integrator, expected = integrator_for(MOL, auxiliary(MOL, basis)), stock(MOL, basis).get_j(MOL, DM)
    scales = 1 + np.arange(8) / 1000
    with ThreadPoolExecutor(2) as pool:
        results = list(pool.map(lambda scale: integrator.coulomb(scale * DM) / scale, scales))
    results.append(pickle.loads(pickle.dumps(integrator)).coulomb(DM))
    context = multiprocessing.get_context("fork")
    queue = context.Queue()
    child = context.Process(target=lambda: queue.put(integrator.coulomb(2 * DM) / 2), daemon=True)
    child.start()
    try:
        results.append(queue.get(timeout=120))
    finally:
        child.kill()
        child.join()
    np.testing.assert_allclose(results, [expected] * len(results), rtol=0, atol=1e-9)


def test_max_memory_bounds_a_stack():
    mol = molecule(WATER + "; Ne 0 0 3; Ar 2 2 0", "6-31g*")
    stack, integrator = (
        np.array([random_density(mol, seed) for seed in range(8)]),
        integrator_for(mol, threads=2),
    )

    def peak(max_memory):
        tracemalloc.start()
        result = integrator.with_options(max_memory=max_memory).coulomb(stack)
        most = tracemalloc.get_traced_memory()[1] / 1e6
        tracemalloc.stop()
        return result, most

    integrator.coulomb(stack)
    (_, free), (result, tight) = peak(1000), peak(3)
    assert tight < 3 < free
    np.testing.assert_allclose(result, scf.hf.get_jk(mol, stack)[0], rtol=0, atol=1e-9)


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda each: each.restricted("pbe", DM), "has no grid"),
        (lambda each: each.coulomb(DM, omega=np.nan), "omega is nan"),
        (lambda each: each.coulomb(DM[1:]), "the basis has"),
        (lambda each: each.coulomb(DM * np.nan), "NaN"),
        (lambda each: each.coulomb_gradient([DM, DM]), "add alpha and beta first"),
        (lambda each: each.potential(DM, [0, 0, 0]), "of shape"),
        (lambda each: each.potential(DM, [[0, 0, 0]], -1), "must be positive"),
        (lambda each: each.potential_matrix([1, 2], [[0, 0, 0]]), "for 1 places"),
        (lambda each: each.potential_gradient(DM, [[1], [2]], [[0, 0, 0]]), "one for each place"),
        (
            lambda _: gpuxc.Integrator([((0, 0, 0), 0, [1], [1])], auxiliary=[((0, 0, 1), 0, [1], [1])]),
            "on 0 of the atoms",
        ),
    ],
)
def test_bad_input(call, message):
    with pytest.raises(ValueError, match=message):
        call(integrator_for(MOL))
