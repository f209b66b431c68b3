"""Fresh processes on a chosen gpuxc, so that no earlier import, hook or definition helps them."""

import json
import os
import subprocess
import sys
import time
from contextlib import contextmanager
from pathlib import Path

import gpuxc

HERE = Path(__file__).parent
RELEASES = sorted(path.parent for path in HERE.glob("*/interface.json"))
TIMEOUT = 600
CHEAP = ["--xc", "pbe", "--basis", "sto-3g", "--grid-level", "0", "--no-density-fit", "--backend", "cpu"]
WATER = "3\n\nO 0 0 0.117\nH 0 0.757 -0.469\nH 0 -0.757 -0.469\n"


def environment():
    """With this process's gpuxc. The scripts of this folder import each other by their bare names."""
    return os.environ | {
        "PYTHONPATH": str(Path(gpuxc.__file__).parents[1]),
        "CUDA_VISIBLE_DEVICES": "-1",
        "OMP_NUM_THREADS": "1",
    }


def python(*arguments, folder, **options):
    options = {"stdout": subprocess.PIPE, "stderr": subprocess.PIPE} | options
    command = [sys.executable, *map(str, arguments)]
    return subprocess.run(command, cwd=folder, env=environment(), text=True, timeout=TIMEOUT, **options)


def json_from(*arguments, folder):
    done = python(*arguments, folder=folder)
    assert done.returncode == 0, done.stderr
    return json.loads(done.stdout)


def resumable_run(name, folder):
    """`gpuxc run` with the checkpoint scf.chk or optimized.chk in the folder, which it writes or resumes."""
    (folder / "water.xyz").write_text(WATER)
    job = ["--optimize", "--grid-response"] if name == "optimized.chk" else []
    arguments = ["run", "water.xyz", *CHEAP, *job, "--checkpoint", name, "--json"]
    return json_from("-m", "gpuxc", *arguments, folder=folder)


@contextmanager
def service(path):
    """A scheduler on loopback, with no workers, once it has written its connection file."""
    command = [sys.executable, "-m", "gpuxc", "serve", "--workers", "0", "--backend", "cpu", "--file", path]
    with subprocess.Popen(command, cwd=path.parent, env=environment()) as process:
        try:
            deadline = time.monotonic() + TIMEOUT
            while not path.exists():
                assert process.poll() is None and time.monotonic() < deadline, "the service did not start"
                time.sleep(0.05)
            yield process
        finally:
            process.terminate()
