"""Workers that die, come and lag; clients that meet and leave; what cannot work. All in real processes."""

import gc
import multiprocessing
import os
import shutil
import signal
import subprocess
import warnings
from concurrent.futures import ThreadPoolExecutor

import pytest
from pyscf import dft

import gpuxc
from gpuxc.execution.cluster.errors import TIMEOUT_VARIABLE, ClusterError
from gpuxc.execution.cluster.placement import PATIENCE
from tests.systems import assert_matches_pyscf, assert_same, grid, hartree_fock, molecule

from . import on_workers
from .services import CHECKOUT, Service, python, until

MOL = molecule()
GRID, DM = grid(MOL, (30, 110)), hartree_fock(MOL)
CPU = "--backend", "cpu"


def check(ni, scale=1.0):
    assert_matches_pyscf(ni, MOL, GRID, "mpw1pw", scale * DM)


def tiles(client):
    found = client.run(on_workers.shards)
    return {worker: sum(shard[0] for shard in found[worker]) for worker in sorted(found)}


def test_a_worker_killed_in_a_build_loses_nothing_and_its_successor_gets_work(client, nothing_local):
    ni = gpuxc.NumInt(cluster=client)
    check(ni)
    check(ni, 1.001)  # so the lost shard has a previous build
    victim, survivor = before = tiles(client)
    client.run(on_workers.signal_self_in_next_job, workers=[victim])
    check(ni, 1.0011)
    assert victim not in client.nthreads()
    check(ni, 1.00111)

    until(lambda: len(client.nthreads()) == 2)
    until(lambda: check(ni, 1.001111) or sorted(tiles(client).values()) == sorted(before.values()))
    assert survivor in tiles(client)


def test_a_machine_that_joins_gets_work_and_may_leave(service, client, tmp_path, nothing_local):
    ni = gpuxc.NumInt(cluster=service.file)
    check(ni)
    total = sum(tiles(client).values())
    with Service(tmp_path, "--join", service.file, "--host", "127.0.0.2", *CPU) as joined:
        assert {host for host, _ in joined.ready().listening()} == {"127.0.0.2"}
        check(ni, 1.001)
        until(lambda: sum(tiles(client).values()) == total)
        assert [count > 0 for count in tiles(client).values()] == [True] * 3
        joined.process.terminate()
        check(ni, 1.002)
        assert joined.process.wait() == 0
        until(lambda: not joined.processes())
    check(ni, 1.003)


def test_a_slow_worker_is_dealt_less(client):
    ni = gpuxc.NumInt(cluster=client)
    check(ni)
    (slow, before), (_, other) = tiles(client).items()
    client.run(on_workers.slow_down, 10.0, workers=[slow])
    for step in range(PATIENCE + 1):
        check(ni, 1 + step / 1000)
    until(lambda: sum(tiles(client).values()) == before + other)
    assert tiles(client)[slow] < before / 2


OTHER_CLIENT = """
import sys, gpuxc
from tests.systems import assert_same, grid, hartree_fock, molecule
mol = molecule("N 0 0 0; N 0 0 1.1")
grids, dm, ni = grid(mol, (30, 110)), hartree_fock(mol), gpuxc.NumInt(cluster=sys.argv[1])
gpuxc.define("shared", "b88,lyp")
expected = [gpuxc.NumInt("cpu").nr_rks(mol, grids, "b88,lyp", (1 + n / 1000) * dm) for n in range(10)]
print("ready", flush=True)
for n, build in enumerate(expected):
    assert_same(ni.nr_rks(mol, grids, "shared", (1 + n / 1000) * dm), build)
print("right", flush=True)
sys.stdin.read()
"""


def test_two_clients_do_not_disturb_each_other_and_leave_nothing(service, client):
    """They give one name to different functionals, too."""
    gpuxc.define("shared", "pbe,pbe")
    ni, stock = gpuxc.NumInt(cluster=service.file), dft.numint.NumInt()
    with python("-c", OTHER_CLIENT, service.file, stdin=subprocess.PIPE, stdout=subprocess.PIPE) as other:
        assert other.stdout.readline() == "ready\n"
        for n in range(10):
            dm = (1 + n / 1000) * DM
            assert_same(ni.nr_rks(MOL, GRID, "shared", dm), stock.nr_rks(MOL, GRID, "pbe,pbe", dm))
        assert other.stdout.readline() == "right\n"
        until(lambda: list(client.run(on_workers.shards_in_memory).values()) == [2, 2])
        other.kill()
    until(lambda: list(client.run(on_workers.shards_in_memory).values()) == [1, 1])
    check(ni)
    del ni
    gc.collect()
    until(lambda: list(client.run(on_workers.shards_in_memory).values()) == [0, 0])
    until(lambda: not client.run_on_scheduler(lambda dask_scheduler: len(dask_scheduler.tasks)))


def test_threads_can_share_one_numint(service, client):
    ni = gpuxc.NumInt(cluster=service.file)
    with ThreadPoolExecutor(3) as threads:
        assert len(list(threads.map(lambda n: check(ni, 1 + n / 1000), range(6)))) == 6


def test_a_forked_child_connects_anew(service, client):
    ni = gpuxc.NumInt(cluster=service.file)
    expected = ni.nr_rks(MOL, GRID, "mpw1pw", DM)
    child = multiprocessing.get_context("fork").Process(
        target=lambda: assert_same(ni.nr_rks(MOL, GRID, "mpw1pw", DM), expected), daemon=True
    )
    with warnings.catch_warnings(action="ignore", category=DeprecationWarning):  # of forking with threads
        child.start()
    until(lambda: child.exitcode is not None)
    assert child.exitcode == 0
    check(ni)


def test_cuda_on_workers_without_a_gpu_is_an_error(client):
    if not all(client.run(on_workers.gpu_problem).values()):
        pytest.skip("this machine has a GPU")
    with pytest.raises(ClusterError, match=r"the worker tls://\S+ cannot run the CUDA back end: .+"):
        check(gpuxc.NumInt("cuda", cluster=client))


FOREIGN_WORKER = """
import asyncio, json, sys
from distributed import Security, Worker
file = json.load(open(sys.argv[1]))
tls = dict(tls_ca_file=file["certificate"], tls_worker_cert=file["certificate"], tls_worker_key=file["key"])
async def main():
    async with Worker(file["address"], host="127.0.0.1", security=Security(**tls), nthreads=1) as worker:
        await worker.finished()
asyncio.run(main())
"""


@pytest.fixture
def other_gpuxc(tmp_path):
    """A folder with a gpuxc that has the same version number, and other code."""
    shutil.copytree(CHECKOUT / "gpuxc", tmp_path / "gpuxc", ignore=shutil.ignore_patterns("__pycache__"))
    with (tmp_path / "gpuxc/terms/xc/incremental.py").open("a") as source:
        source.write("DECAY = 0.9\n")
    return tmp_path


@pytest.mark.parametrize("lacks_gpuxc", [False, True])
def test_a_worker_of_another_version_is_named(service, client, other_gpuxc, lacks_gpuxc):
    if lacks_gpuxc:
        (other_gpuxc / "gpuxc/__init__.py").write_text("raise ModuleNotFoundError('gpuxc')")
    message = "has no gpuxc that can serve" if lacks_gpuxc else r"has gpuxc \S+, but this process has \S+"
    ni = gpuxc.NumInt(cluster=service.file)
    with python("-c", FOREIGN_WORKER, service.file, cwd=other_gpuxc, stderr=subprocess.DEVNULL) as worker:
        try:
            until(lambda: len(client.nthreads()) == 3)
            with pytest.raises(ClusterError, match=rf"the worker tls://\S+ {message}"):
                check(ni)
        finally:
            worker.kill()
    until(lambda: len(client.nthreads()) == 2)
    check(ni)


def test_a_machine_of_another_version_cannot_join(service, other_gpuxc):
    with Service(other_gpuxc, "--join", service.file, *CPU) as joining:
        assert joining.process.wait() == 2
        assert "Install the same on both" in joining.log and "Traceback" not in joining.log


def test_no_workers_then_a_stuck_scheduler_then_none_then_a_new_one(tmp_path, impatient, monkeypatch):
    with Service(tmp_path, "--workers", 0) as empty:
        ni = gpuxc.NumInt(cluster=empty.ready().file)
        impatient()
        with pytest.raises(ClusterError, match="has had no workers for 1 s; add some"):
            check(ni)

        empty.process.send_signal(signal.SIGSTOP)
        with pytest.raises(ClusterError, match="has not answered for 1 s"):
            check(ni)
        with pytest.raises(ClusterError, match=r"no scheduler at \S+ took this connection file within 1 s"):
            gpuxc.NumInt(cluster=shutil.copy(empty.file, tmp_path / "copy"))

        empty.process.kill()
        empty.process.wait()
        for _ in range(2):  # before and after the client has noticed
            with pytest.raises(ClusterError, match=r"no scheduler at|has gone"):
                check(ni)

    monkeypatch.delenv(TIMEOUT_VARIABLE)
    with Service(tmp_path, *CPU) as successor:  # it replaces the file that was left
        assert successor.ready().log.count("worker at") == 1
        check(ni)
        ni._cluster.link().client.run(on_workers.signal_self_in_next_job)
        check(ni, 1.001)  # with no other worker, the build waits for the next one
        assert "Restarting worker" in successor.log


@pytest.mark.slow
@pytest.mark.parametrize("lost", ["workers", "scheduler"])
def test_a_loss_in_a_build_is_an_error_and_no_hang(tmp_path, impatient, lost):
    with (
        Service(tmp_path / "scheduler", "--workers", 0) as scheduler,
        Service(tmp_path / "workers", "--join", scheduler.ready().file, *CPU) as workers,
        ThreadPoolExecutor(1) as thread,
    ):
        workers.ready()
        ni = gpuxc.NumInt(cluster=scheduler.file)
        ni._cluster.link().client.run(on_workers.stall, tmp_path / "started")
        build = thread.submit(check, ni)
        until((tmp_path / "started").exists)
        impatient()
        (workers if lost == "workers" else scheduler).signal_all(signal.SIGKILL)
        with pytest.raises(ClusterError, match="no workers for 1 s" if lost == "workers" else "has gone"):
            build.result(60)
        until(lambda: not workers.processes())


@pytest.mark.slow
def test_a_worker_that_freezes_in_a_build_is_given_up(tmp_path):
    with (
        Service(tmp_path, "--workers", 2, *CPU, variables={TIMEOUT_VARIABLE: "3"}) as service,
        service.ready().client() as client,
    ):
        check(ni := gpuxc.NumInt(cluster=client))
        frozen = min(client.nthreads())
        client.run(on_workers.signal_self_in_next_job, signal.SIGSTOP, workers=[frozen])
        check(ni, 1.001)
        assert frozen not in client.nthreads()


@pytest.mark.slow
def test_a_shard_that_ends_every_worker_is_an_error(tmp_path):
    (tmp_path / "doom.py").write_text(f"from {on_workers.__name__} import *; signal_self_in_next_job()")
    variables = {"DASK_DISTRIBUTED__WORKER__PRELOAD": "['doom.py']"}
    with (
        Service(tmp_path, *CPU, variables=variables) as service,
        pytest.raises(
            ClusterError,
            match=r"(has ended 4 workers in turn|lost all its workers 4 times).*lower max_memory",
        ),
    ):
        check(gpuxc.NumInt(cluster=service.ready().file))


@pytest.mark.slow
def test_a_frozen_worker_gets_no_work(service, client, impatient, caplog):
    frozen, pid = min(client.run(os.getpid).items())
    [process] = [each for each in service.processes() if each.pid == pid]
    process.suspend()
    try:
        impatient()
        check(ni := gpuxc.NumInt(cluster=client))
    finally:
        process.resume()
    assert f"goes on without the worker {frozen}" in caplog.text
    until(lambda: check(ni) or tiles(client)[frozen])
