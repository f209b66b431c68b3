"""Hessians, the XC matrix's derivatives and excited states' terms on plain arrays, by finite differences."""

import tracemalloc

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import gpuxc
from gpuxc.terms.xc import matrix_gradient
from tests.moving import ATOMS, FAMILIES, VV10, Moving, density

DM, SPINS = density(0), np.array([density(1), density(2)]) / 2


@pytest.mark.parametrize("xc", FAMILIES)
@pytest.mark.parametrize(("dm", "moving"), [(DM, False), (SPINS, True)], ids=["total", "spins, moving"])
def test_every_family(xc, dm, moving):
    Moving(moving).check(xc, dm)


@pytest.mark.cuda
@pytest.mark.parametrize(
    ("xc", "dm"),
    [("pbe", DM), *(pytest.param(xc, SPINS, marks=pytest.mark.slow) for xc in FAMILIES)],
    ids=["total", *FAMILIES],
)
def test_on_cuda(xc, dm):
    Moving(True, "cuda").check(xc, dm)


@pytest.mark.parametrize("scheme", ["stratmann", "lko"])
def test_other_partitions(scheme):
    Moving(True, scheme=scheme).check("pbe", DM)


@pytest.mark.parametrize("moving", [False, True])
def test_vv10(moving):
    Moving(moving).check_vv10(DM)


@pytest.mark.slow
@pytest.mark.cuda
def test_vv10_on_cuda():
    Moving(True, "cuda").check_vv10(DM)


@settings(max_examples=8)
@given(
    st.integers(0, 10**6), st.sampled_from(["becke", "stratmann", "lko"]), st.sampled_from([0.6, 1, 3, 12])
)
def test_a_translation_changes_nothing(seed, scheme, stretch):
    atoms = stretch * ATOMS + 0.1 * np.random.default_rng(seed).normal(size=ATOMS.shape)
    integrator, dm = Moving(True, scheme=scheme).at(atoms), density(seed)
    hessian = integrator.hessian("pbe", dm, grid_response=True)
    np.testing.assert_allclose(hessian, hessian.transpose(1, 0, 3, 2), rtol=0, atol=1e-11)
    np.testing.assert_allclose(hessian.sum(axis=0), 0, atol=1e-10)
    np.testing.assert_allclose(integrator.matrix_gradient("pbe", dm, True).sum(axis=0), 0, atol=3e-9)


def test_one_atom_and_one_without_functions():
    grid = gpuxc.MolecularGrid(ATOMS[:1], Moving.GRIDS[:1])
    alone = gpuxc.Integrator([(0, 0, [1.0], [1.0])], grid, backend="cpu")
    np.testing.assert_allclose(alone.hessian("pbe", [[2.0]], True), 0, atol=1e-12)
    np.testing.assert_allclose(alone.matrix_gradient("pbe", [[2.0]], True), 0, atol=1e-10)
    Moving(True, shells=[(0, 1, [0.8], [1.0])]).check("pbe", np.diag([1.0, 0.7, 0.4]))


def test_chosen_atoms_and_little_memory(monkeypatch):
    integrator = Moving(True).at(ATOMS)
    whole, most = integrator.matrix_gradient("pbe", SPINS, True), []
    walk = matrix_gradient.walk
    monkeypatch.setattr(matrix_gradient, "walk", lambda *a: most.append(a[-1]) or walk(*a))
    for memory, at_once in ((1000, 8), (0.001, 1)):
        most.clear()
        some = integrator.with_options(max_memory=memory).matrix_gradient("pbe", SPINS, True, atoms=[2, 0, 2])
        np.testing.assert_allclose(some, whole[:, [2, 0, 2]], rtol=0, atol=1e-9)
        assert max(most) == at_once
    assert integrator.matrix_gradient("pbe", DM, atoms=[]).shape == (0, 3, *DM.shape)


def test_threads_share_the_result():
    atoms = np.outer(np.arange(40), [0, 0.3, 2.5])
    shells = [(atom, 1, [0.8], [1.0]) for atom in range(40)]
    points = np.random.default_rng(0).normal(size=(4096, 3)) + np.linspace(0, atoms[-1], 4096)
    integrator = gpuxc.Integrator(shells, points, np.full(4096, 0.1), atoms=atoms, backend="cpu", threads=8)
    integrator.matrix_gradient("slater", np.eye(120), atoms=[0])  # compiles
    tracemalloc.start()
    result = integrator.with_options(max_memory=40).matrix_gradient("slater", np.eye(120))
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert 13e6 < result.nbytes < peak < 40e6


@pytest.mark.parametrize("case", ["singlet", "triplet", "spins"])
@pytest.mark.parametrize("xc", ["pbe", "laplacian_test"])
def test_excited_states(xc, case):
    Moving(False).check_excited(xc, case)


@pytest.mark.cuda
def test_excited_states_on_cuda():
    Moving(False, "cuda").check_excited("pbe", "triplet")


@pytest.mark.parametrize(
    ("call", "words"),
    [
        (lambda it: it.matrix_gradient("pbe", DM, atoms=[3]), "indices from 0 to 2"),
        (lambda it: it.matrix_gradient("pbe", DM, atoms=[0.5]), "indices from 0 to 2"),
        (lambda it: it.hessian("pbe", DM, grid_response=True), "MolecularGrid"),
        (lambda it: it.hessian("pbe", [DM, DM, DM]), "one total matrix"),
        (lambda it: it.hessian("pbe", np.nan * DM), "NaN"),
        (lambda it: it.vv10_hessian(SPINS, *VV10), "add alpha and beta"),
        (lambda it: it.excitation_gradient("pbe", DM, DM, SPINS), "for all three"),
        (lambda it: it.excitation_response("pbe", SPINS, SPINS, SPINS, triplet=True), "takes total ones"),
    ],
)
def test_bad_input(call, words):
    with pytest.raises(ValueError, match=words):
        call(Moving(False).at(ATOMS))
