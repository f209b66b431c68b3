"""Counts that the kernels keep of their own work, and a profile's reading of them."""

import time
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

import numpy as np

from ...grid.screening import Cutoffs
from ...recording import Work
from ...system.shells import Shells
from ..stages import Reading
from ..work import PRODUCT_STAGES, Counts, plain_work, product_work

# The entries of a tally. The clock's ticks only share out a call's time among the steps fused in it.
TICKS, BASIS_TICKS, TRANSFER_TICKS, VALUES, PAIRS = range(5)


def new_tallies() -> np.ndarray:
    """For FP64 and FP32."""
    return np.zeros((2, 5), dtype=np.int64)


@contextmanager
def meter(stage: str, arguments: tuple[Any, ...], tallies: np.ndarray, shells: Shells) -> Iterator[Reading]:
    work: list[Work] = []
    before, start = tallies.copy(), time.perf_counter()
    yield lambda: work
    seconds, tally = time.perf_counter() - start, tallies - before
    if stage not in PRODUCT_STAGES:
        work += plain_work(stage, seconds, arguments)
        return
    ticks = tally.sum(axis=0)
    basis, transfer = seconds * ticks[[BASIS_TICKS, TRANSFER_TICKS]] / max(ticks[TICKS], 1)
    cutoffs = next(argument for argument in arguments if isinstance(argument, Cutoffs))
    tiles = np.isfinite(cutoffs.dropped).any(axis=0).sum()
    counts = Counts(tally[:, VALUES], tally[:, VALUES], tally[:, PAIRS], tiles)
    work += product_work(stage, seconds - basis - transfer, basis, counts, shells, family=arguments[0])
    work.append(Work("gather and scatter", transfer, bytes=tally[:, PAIRS] @ [16, 12]))
