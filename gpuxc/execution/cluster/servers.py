"""Dask's scheduler and worker, as `gpuxc serve` runs them.

Both open a port for plain HTTP even with the dashboard off, and no setting prevents it.
"""

import importlib
import logging
import signal
from typing import Any

from distributed import Scheduler, Worker

from ...backends.cuda import availability
from .errors import ClusterError
from .tasks import GPU


class TlsOnlyScheduler(Scheduler):
    def start_http_server(self, *arguments: Any, **options: Any) -> None:
        """Opens none."""


class TlsOnlyWorker(Worker):
    def __init__(self, *arguments: Any, resources: dict[str, float], **options: Any) -> None:
        # A terminal sends Ctrl-C to every process of the service. The first one ends the others in order.
        signal.signal(signal.SIGINT, signal.SIG_IGN)
        quieten_dask()
        # Now, so that an upgrade on the disk cannot give a running worker parts of two versions.
        for module in ("gpuxc.api", f"{__package__}.worker"):
            importlib.import_module(module)
        if GPU in resources and (problem := availability.problem()):
            raise ClusterError(f"a worker cannot use its GPU: {problem}; or serve with --backend cpu")
        super().__init__(*arguments, resources=resources, **options)

    def start_http_server(self, *arguments: Any, **options: Any) -> None:
        """Opens none."""

    async def close(self, *arguments: Any, **options: Any) -> Any:
        quieten_dask(logging.CRITICAL)  # a heartbeat that this cuts short would be logged with a traceback
        return await super().close(*arguments, **options)


def quieten_dask(level: int = logging.WARNING) -> None:
    logging.getLogger("distributed").setLevel(level)
