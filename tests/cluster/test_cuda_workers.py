"""A worker for each GPU. The client has none."""

import os

import numpy as np
import pytest
from pyscf import dft

import gpuxc
from gpuxc.backends.cuda import availability
from gpuxc.execution.cluster.errors import ClusterError
from tests.emulator.plugin import EMULATOR
from tests.systems import assert_matches_pyscf, grid, hartree_fock, molecule

from . import on_workers
from .services import Service

# Python runs it at the start of the service's every process. The emulator reads no CUDA_VISIBLE_DEVICES.
TWO_EMULATED_GPUS = """
import os, sys
if "resource_tracker" not in " ".join(sys.orig_argv):
    from tests.emulator import install
    install().device_count = 1 if "--multiprocessing-fork" in sys.orig_argv else 2
"""


@pytest.mark.cuda
def test_each_gpu_gets_a_worker_and_a_shard(tmp_path, request, cupy, monkeypatch, nothing_local):
    if emulated := request.config.stash[EMULATOR]:
        (tmp_path / "sitecustomize.py").write_text(TWO_EMULATED_GPUS)
        monkeypatch.delenv("CUDA_VISIBLE_DEVICES", raising=False)
    count = 2 if emulated else cupy.cuda.runtime.getDeviceCount()
    mol = molecule(basis="sto-3g")
    grids, dm = grid(mol, (10 * count, 26)), hartree_fock(mol)

    with Service(tmp_path, first_on_path=[tmp_path]) as service, service.ready().client() as client:
        assert len({*client.run(os.getenv, "CUDA_VISIBLE_DEVICES").values()} - {None}) == count
        on_gpu = gpuxc.NumInt(cluster=client).nr_rks(mol, grids, "pbe", cupy.asarray(dm))[2]
        expected = dft.numint.NumInt().nr_rks(mol, grids, "pbe", dm)[2]
        np.testing.assert_allclose(on_gpu.get(), expected, rtol=0, atol=1e-9)

        monkeypatch.setattr(
            availability, "problem", lambda: availability.Problem("no driver", "this is a laptop", "")
        )
        ni = gpuxc.NumInt("cuda", cluster=service.file)
        mf = gpuxc.accelerate(dft.RKS(mol), "cuda", cluster=client)
        mf.grids.build()  # here, on the CPU
        assert_matches_pyscf(ni, mol, grids, "pbe", dm)
        assert list(client.run(on_workers.back_ends).values()) == [{"cuda"}] * count


@pytest.mark.cuda
def test_an_error_of_cuda_comes_in_words_and_a_lost_context_restarts_the_worker(tmp_path, emulator):
    (tmp_path / "sitecustomize.py").write_text(TWO_EMULATED_GPUS.replace("else 2", "else 1"))
    mol = molecule(basis="sto-3g")
    case = mol, grid(mol, (10, 14)), "pbe", hartree_fock(mol)
    with Service(tmp_path, first_on_path=[tmp_path]) as service, service.ready().client() as client:
        assert_matches_pyscf(ni := gpuxc.NumInt(cluster=service.file), *case)
        for sticky, cure in ((False, "see its log"), (True, "being restarted")):
            before = client.run(os.getpid)
            client.run(on_workers.fail_in_cuda, sticky)
            with pytest.raises(ClusterError, match=f"cudaErrorIllegalAddress.*{cure}") as caught:
                ni.nr_rks(*case)
            assert caught.value.__cause__ is None and "cupy" not in repr(type(caught.value.__context__))
            assert_matches_pyscf(ni, *case)
            assert (client.run(os.getpid) != before) == sticky
