"""A tensor that does not fit in `max_memory`."""

import errno
import gc
import os
import shutil
import tempfile
import tracemalloc
from pathlib import Path

import numpy as np
import pytest

import gpuxc
from gpuxc.terms.exchange import gradient
from gpuxc.terms.exchange.storage import held_bytes
from tests.coulomb import auxiliary, integrator_for
from tests.exchange import check_exchange, stock_exchange
from tests.systems import WATER, molecule, random_density

FIT = "def2-universal-jkfit"
MOL = molecule(WATER + "; He 0 0 3", "6-31g*")
DM = random_density(MOL)


@pytest.fixture(autouse=True)
def scratch(tmp_path, monkeypatch):
    gc.collect()
    monkeypatch.setattr(tempfile, "tempdir", str(tmp_path))
    return tmp_path


def open_files_in(folder):
    links = (os.path.realpath(each) for each in Path("/proc/self/fd").iterdir())
    return [link for link in links if link.startswith(str(folder))]


def test_a_streamed_tensor_is_right_reported_and_leaves_no_file(scratch, monkeypatch):
    monkeypatch.setattr(gradient, "LEAST_BYTES", 4000)  # several passes
    with gpuxc.profile() as report:
        integrator = check_exchange(MOL, FIT, random_density(MOL, orbitals=15), max_memory=0.01)
    assert any("from disk" in line for line in report.as_dict()["left_by_design"])
    assert len(open_files_in(scratch)) == 1
    assert not list(scratch.iterdir())  # so not even a killed process leaves one
    del integrator
    gc.collect()
    assert not open_files_in(scratch)


def test_max_memory_bounds_the_tensors_of_both_ranges_together(scratch):
    mol = molecule("; ".join(f"Ne {k % 2 * 2} {k // 2 % 2 * 2} {k // 4 * 2}" for k in range(8)), "6-31g*")
    dm, auxmol, others = random_density(mol), auxiliary(mol, FIT), held_bytes() / 1e6

    def peak(max_memory):
        integrator = integrator_for(mol, auxmol, threads=2, max_memory=max_memory + others)
        tracemalloc.start()
        results = [integrator.exchange(dm, omega) for omega in (0, -0.2)]
        most = tracemalloc.get_traced_memory()[1] / 1e6
        tracemalloc.stop()
        return results, most

    integrator_for(mol, auxmol).exchange(dm)  # loads the code
    (expected, free), (results, tight) = peak(1000), peak(70)
    assert tight < 70 < free
    np.testing.assert_allclose(results, expected, rtol=0, atol=1e-10)


@pytest.mark.parametrize("fault", ["known to be full", "fills up", "no such folder"])
def test_a_full_disk_gives_a_clear_error_and_loses_nothing(scratch, monkeypatch, fault):
    def full(*_):
        raise OSError(errno.ENOSPC, "No space left on device")

    integrator, usage = integrator_for(MOL, auxiliary(MOL, FIT), max_memory=0.01), shutil.disk_usage(scratch)
    with monkeypatch.context() as patch:
        if fault == "fills up":
            patch.setattr(os, "pwrite", full)
        elif fault == "known to be full":
            patch.setattr(shutil, "disk_usage", lambda _: usage._replace(free=100))
        else:
            patch.setattr(tempfile, "tempdir", str(scratch / "missing"))
        with pytest.raises(OSError, match=rf"cannot be written to {scratch}.*raise max_memory") as caught:
            integrator.exchange(DM)
    assert not open_files_in(scratch), caught  # though a traceback is still held, as in a notebook
    np.testing.assert_allclose(integrator.exchange(DM), stock_exchange(MOL, FIT, DM), rtol=0, atol=1e-9)


@pytest.mark.parametrize(
    ("max_memory", "crossover", "words"),
    [(0.01, 999, "larger max_memory"), (None, 999, "would gain little"), (None, 5, "at this size COSX")],
)
def test_a_profile_advises_only_what_would_help(monkeypatch, max_memory, crossover, words):
    monkeypatch.setattr("gpuxc.terms.exchange.build.CROSSOVER", crossover)
    check_exchange(MOL, FIT)  # loads the code
    integrator = integrator_for(MOL, auxiliary(MOL, FIT), max_memory=max_memory, threads=1)
    with gpuxc.profile() as report:
        integrator.exchange(DM)
    facts = report.as_dict()
    assert words in facts["advice"][-1]
    assert {"three-centre integrals", "half transform", "exchange products"} <= facts["stages"].keys()


def test_a_streamed_tensor_moves_into_memory_that_has_come_free():
    tight, before = integrator_for(MOL, auxiliary(MOL, FIT), max_memory=0.01), held_bytes()
    expected = tight.exchange(DM)
    assert held_bytes() == before
    with gpuxc.profile() as report:
        np.testing.assert_allclose(tight.with_options(max_memory=1e4).exchange(DM), expected, atol=1e-12)
    assert held_bytes() > before and not report.as_dict().get("left_by_design")


def test_many_threads_do_not_drive_a_tensor_to_the_disk(scratch):
    integrator = integrator_for(MOL, auxiliary(MOL, FIT), max_memory=2 + held_bytes() / 1e6, threads=64)
    integrator.exchange(DM)
    assert not open_files_in(scratch)


def test_a_scan_of_omega_keeps_only_the_last_tensors():
    integrator, held = integrator_for(MOL, auxiliary(MOL, FIT), tolerance=0), []
    for omega in (-0.1, -0.2, -0.3, -0.4, -0.5):
        integrator.exchange(DM, omega)
        held.append(held_bytes())
    assert held[0] < held[1] < held[2] == held[4]


def test_max_memory_bounds_what_a_stack_adds_to_its_input_and_output():
    random, limit = np.random.default_rng(0), 4
    integrator = integrator_for(MOL, auxiliary(MOL, FIT), max_memory=limit + held_bytes() / 1e6)
    trials = random.normal(size=(MOL.nao, 1)) @ random.normal(size=(1000, 1, MOL.nao))
    integrator.exchange(trials[0])
    tracemalloc.start()
    results = integrator.exchange(trials)
    most = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert most - results.nbytes < 1e6 * limit < 2 * trials.nbytes
    np.testing.assert_allclose(results[::99], stock_exchange(MOL, FIT, trials[::99]), rtol=0, atol=1e-8)
