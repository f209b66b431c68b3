"""Run one measurement in a fresh process, since a BLAS library fixes its kernel as it loads."""

import importlib
import logging
import os
import pickle
import subprocess
import sys
import tempfile
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

from gpuxc.pyscf.blas import CORETYPE, load_pyscf_on_fast_blas

from .cases import CHECKOUT, INSTALLED

THREAD_VARIABLES = ("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS")


@dataclass
class Workers:
    """Starts the processes, and keeps what they report about themselves."""

    threads: int
    blas: dict[str, list[dict[str, Any]]] = field(default_factory=dict)
    notices: list[str] = field(default_factory=list)

    def run(self, task: str, contender: str, *arguments: Any, variables: dict[str, str] | None = None) -> Any:
        """What `tasks.<task>(contender, *arguments)` returns, with `variables` added to the environment.

        A task of another module is named as in "grids.time_grid".
        """
        environment = os.environ | dict.fromkeys(THREAD_VARIABLES, str(self.threads)) | (variables or {})
        with tempfile.TemporaryDirectory() as folder:
            exchange = Path(folder) / "exchange.pickle"
            exchange.write_bytes(pickle.dumps((task, contender, arguments)))
            command = [sys.executable, "-m", __name__, str(exchange)]
            status = subprocess.run(command, cwd=CHECKOUT, env=environment, stdout=2).returncode
            if status:
                raise ChildProcessError(f"{task} of {contender} ended with status {status}")
            result, self.blas[contender], notices = pickle.loads(exchange.read_bytes())
        self.notices += notices
        return result


def load_libraries(contender: str) -> None:
    """Load PySCF as installed, or with every BLAS on its best kernel."""
    if contender != INSTALLED and CORETYPE in os.environ:
        # PySCF keeps the given kernel; NumPy and SciPy choose their own.
        given = {name: os.environ.pop(name) for name in (CORETYPE, "OPENBLAS_L2_SIZE") if name in os.environ}
        importlib.import_module("numpy")
        importlib.import_module("scipy.linalg")
        os.environ.update(given)
    elif contender != INSTALLED:
        load_pyscf_on_fast_blas()
    importlib.import_module("pyscf.dft")


def blas_libraries() -> list[dict[str, Any]]:
    from threadpoolctl import threadpool_info

    libraries = [
        {
            "package": _package(Path(library["filepath"])),
            "file": Path(library["filepath"]).name,
            "version": library["version"],
            "kernel": library.get("architecture"),
            "threads": library["num_threads"],
        }
        for library in threadpool_info()
        if library["user_api"] == "blas"
    ]
    return sorted(libraries, key=lambda library: library["package"])


def _package(library: Path) -> str:
    """The wheel that a library came in."""
    folders = {folder.name.removesuffix(".libs") for folder in library.parents[:2]}
    return min(folders & {"numpy", "pyscf", "scipy"}, default="system")


class _Notices(logging.Handler):
    def __init__(self) -> None:
        super().__init__(logging.WARNING)
        self.messages: list[str] = []

    def emit(self, record: logging.LogRecord) -> None:
        self.messages.append(record.getMessage())


def serve(exchange: Path) -> None:
    task, contender, arguments = pickle.loads(exchange.read_bytes())
    load_libraries(contender)
    module, _, name = task.rpartition(".")
    tasks = importlib.import_module(f"benchmarks.{module or 'tasks'}")

    logging.getLogger("gpuxc").addHandler(notices := _Notices())
    result = getattr(tasks, name)(contender, *arguments)
    exchange.write_bytes(pickle.dumps((result, blas_libraries(), notices.messages)))


if __name__ == "__main__":
    serve(Path(sys.argv[1]))
