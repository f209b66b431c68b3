"""What a worker does about an error of CUDA's: tell the client in words, and start afresh if it must."""

import sys
from collections.abc import Iterator
from typing import Any

from distributed import Status

from ...backends.cuda import availability
from ...backends.cuda.errors import described, is_out_of_memory
from .errors import ClusterError

GPU_PACKAGES = "cupy", "cupy_backends", "cuda", "numba_cuda", "numba.cuda"
REPLY_SECONDS = 1  # for the error to reach the scheduler, before the worker leaves


def portable(error: Exception, worker: Any, backend: str) -> Exception | None:
    """In place of an error that a client would need CuPy to read, or that has ended the GPU's context."""
    if backend == "cpu" or "cupy" not in sys.modules:
        return None
    is_lost = availability.has_lost_context()
    if not (is_lost or any(map(_is_of_gpu, _chain(error)))):
        return None
    if not is_lost and (isinstance(error, MemoryError) or is_out_of_memory(error)):
        return MemoryError(f"the GPU of the worker {worker.address} is full ({described(error)})")
    cure = _start_afresh(worker) if is_lost else "see its log, and run `gpuxc selftest` there"
    return ClusterError(f"CUDA failed on the worker {worker.address} ({described(error)}); {cure}")


def _start_afresh(worker: Any) -> str:
    if not worker.nanny:
        availability.forget()
        return "it cannot use its GPU again until you restart it"

    def leave() -> None:
        worker.status = Status.closing_gracefully  # it gets no more work
        worker.loop.call_later(REPLY_SECONDS, worker.close, nanny=False, reason="cuda-context-lost")

    worker.loop.add_callback(leave)
    return "it is being restarted, so try again"


def _chain(error: BaseException | None) -> Iterator[BaseException]:
    while error:
        yield error
        error = error.__cause__ or error.__context__


def _is_of_gpu(error: BaseException) -> bool:
    return f"{type(error).__module__}.".startswith(tuple(f"{package}." for package in GPU_PACKAGES))
