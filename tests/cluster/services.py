"""Real `gpuxc serve` processes, on loopback, and ways to look into them."""

import contextlib
import os
import signal
import subprocess
import sys
import time
from pathlib import Path

import psutil
from distributed import Client

from gpuxc.execution.cluster import connection_file

CHECKOUT = Path(__file__).parents[2]
PATIENCE = 120  # seconds; only a broken test waits that long


def until(condition):
    for _ in range(PATIENCE * 20):
        if found := condition():
            return found
        time.sleep(0.05)
    raise AssertionError(f"waited {PATIENCE} s in vain")


def python(*arguments, first_on_path=(), variables=None, **options):
    path = os.pathsep.join(map(str, [*first_on_path, CHECKOUT]))
    environment = os.environ | {"PYTHONPATH": path, "OMP_NUM_THREADS": "1"} | (variables or {})
    return subprocess.Popen([sys.executable, *map(str, arguments)], env=environment, text=True, **options)


def is_alive(process):
    try:
        return process.is_running() and process.status() != psutil.STATUS_ZOMBIE
    except psutil.NoSuchProcess:
        return False


class Service:
    """Starts `gpuxc serve` in a folder. Leaving its `with` block ends all of its processes."""

    def __init__(self, folder, *options, **how):
        folder.mkdir(exist_ok=True)
        self.file, self._log = folder / "gpuxc-cluster.json", folder / "log"
        with self._log.open("w") as log:
            self.process = python("-m", "gpuxc", "serve", *options, cwd=folder, stderr=log, **how)
        self._seen = {psutil.Process(self.process.pid)}

    def __enter__(self):
        return self

    def __exit__(self, *exception):
        self.processes()
        self.process.terminate()
        with contextlib.suppress(subprocess.TimeoutExpired):
            self.process.wait(15)
        self.signal_all(signal.SIGKILL)
        self.process.wait()

    @property
    def log(self):
        return self._log.read_text()

    def ready(self):
        until(lambda: "serving at" in self.log or "joined" in self.log or self.process.poll() is not None)
        assert self.process.poll() is None, self.log
        self.processes()
        return self

    def processes(self):
        """Those that are alive, of all that it has been seen to have."""
        for process in list(self._seen):
            with contextlib.suppress(psutil.NoSuchProcess):
                self._seen.update(process.children(recursive=True))
        return list(filter(is_alive, self._seen))

    def signal_all(self, number):
        for process in self.processes():
            with contextlib.suppress(psutil.NoSuchProcess):
                process.send_signal(number)

    def listening(self):
        connections = (each for process in self.processes() for each in process.net_connections())
        return [tuple(each.laddr) for each in connections if each.status == psutil.CONN_LISTEN]

    def client(self):
        credentials = connection_file.read(self.file)
        return Client(credentials.address, security=credentials.security(), set_as_default=False)
