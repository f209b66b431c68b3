"""The two Dask tasks: keep something on a worker, and run a job on a kept shard.

Their arguments are pickles, so the scheduler relays them unread, and a worker of another version refuses
them before it reads them.
"""

import pickle
from typing import Any

from distributed import get_worker

from .versions import require_same

# Dask resources by which a worker says what it has. No task asks for them.
THREADS, GPU = "gpuxc threads", "gpuxc GPU"


class WorkerData:
    """A task's result that stays on its worker. Dask makes it again from the task if the worker is lost."""

    def __init__(self, pickled: bytes) -> None:
        self.value, self._size = pickle.loads(pickled), len(pickled)

    def __sizeof__(self) -> int:
        return self._size


def keep(versions: dict[str, str], pickled: bytes) -> WorkerData:
    require_same("the client", versions, f"the worker {get_worker().address}")
    return WorkerData(pickled)


def run(versions: dict[str, str], request: bytes, shard: WorkerData, *kept: WorkerData) -> bytes:
    worker = get_worker()
    require_same("the client", versions, f"the worker {worker.address}")
    reply = pickle.loads(request).answer(shard.value, [each.value for each in kept], worker)
    return pickled(reply)


def pickled(value: Any) -> bytes:
    return pickle.dumps(value, protocol=5)
