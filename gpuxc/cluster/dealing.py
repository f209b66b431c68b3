"""One plan's shards on the workers: one for each, with a cost in proportion to the worker's speed.

Every shard moves a block of each matrix, so more of them would only add traffic.
"""

import hashlib
import pickle
from collections.abc import Callable, Iterator
from typing import Any, NamedTuple

import numpy as np
from distributed import Future

from ..grid.plan import Plan
from . import shards
from .link import Link, StrandedError
from .resident import Reply, Request, Resident
from .shards import Footprint

# Dealing anew sends the plan again and ends the history, so it must promise this much, several times running.
UNEVEN = 1.2  # the slowest shard's time over that of an even deal
WORTH_SECONDS = 0.05
PATIENCE = 3


class Placed(NamedTuple):
    worker: str
    footprint: Footprint
    resident: Future


class Dealing:
    """The workers free its data once it is garbage, or its client has gone."""

    def __init__(self, link: Link, plan: Plan, speeds: dict[str, float]) -> None:
        self.link, self.speeds = link, speeds
        self.placed = []
        for worker, run in zip(speeds, shards.runs(plan.costs, list(speeds.values())), strict=True):
            if run.stop > run.start:
                shard, footprint = shards.cut(plan, run)
                self.placed.append(Placed(worker, footprint, link.keep(worker, Resident(shard))))
        self._kernel: tuple[Any, list[Future]] = None, []
        self._laggards: list[str] = []
        self._stranded = False

    def suits(self, link: Link, speeds: dict[str, float]) -> bool:
        return (
            link is self.link
            and speeds.keys() == self.speeds.keys()
            and len(self._laggards) < PATIENCE
            and not self._stranded
            and not _spoilt([shard.resident for shard in self.placed])
        )

    def run(
        self, request_for: Callable[[Footprint], Request], kernel: np.ndarray | None = None
    ) -> Iterator[tuple[Footprint, Reply]]:
        """Each shard's reply, once, in the order in which they finish."""
        kernels = [] if kernel is None else self._kept(kernel)
        futures = [
            self.link.run(
                shard.worker, request_for(shard.footprint), shard.resident, *kernels[number : number + 1]
            )
            for number, shard in enumerate(self.placed)
        ]
        needed, seconds = [*(shard.resident for shard in self.placed), *kernels], {}
        try:
            for number, pickled in self.link.results(futures, needed):
                shard, reply = self.placed[number], pickle.loads(pickled)
                if reply.worker == shard.worker:
                    seconds[shard.worker] = reply.seconds
                yield shard.footprint, reply
        except StrandedError:
            self._stranded = True
            raise
        if len(seconds) == len(self.placed) > 1:
            self._weigh(seconds)

    def _kept(self, kernel: np.ndarray) -> list[Future]:
        """A solver gives the same kernel in every iteration, and it is far larger than the matrices."""
        identity = kernel.shape, hashlib.sha256(kernel.data).digest()
        known, parts = self._kernel
        if known != identity or _spoilt(parts):
            parts = [
                self.link.keep(shard.worker, kernel.take(shard.footprint.points, axis=-1))
                for shard in self.placed
            ]
            self._kernel = identity, parts
        return parts

    def _weigh(self, seconds: dict[str, float]) -> None:
        """Workers differ, by far if only some have a GPU. The next deal goes by what they have shown."""
        rates = {shard.worker: shard.footprint.cost / seconds[shard.worker] for shard in self.placed}
        even = sum(shard.footprint.cost for shard in self.placed) / sum(rates.values())
        laggard = max(seconds, key=seconds.__getitem__)
        if seconds[laggard] < max(UNEVEN * even, even + WORTH_SECONDS):
            self._laggards = []
            return
        self._laggards = [*(earlier for earlier in self._laggards if earlier == laggard), laggard]
        if len(self._laggards) >= PATIENCE:
            scale = sum(self.speeds[worker] for worker in rates) / sum(rates.values())
            self.link.speeds.update({worker: scale * rate for worker, rate in rates.items()})


def _spoilt(futures: list[Future]) -> bool:
    return any(future.status in ("cancelled", "error") for future in futures)
