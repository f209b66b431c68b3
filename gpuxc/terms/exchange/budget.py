"""How many threads, each with how much at once, the memory beside the tensors allows."""

from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from ...backends.stages import Limits
from ...execution.job import Piece
from .storage import held_bytes

WORKING_SHARE = 0.6  # of what the tensors leave


class Budget(NamedTuple):
    limits: Limits  # with the threads
    at_once: int  # things for each


def free_bytes(piece: Piece[Any]) -> float:
    """On the device."""
    return piece.device.free_memory(
        piece.limits.less(min(held_bytes(), piece.limits.memory - piece.limits.borrowed))
    )


def threads_of(piece: Piece[Any], tasks: int) -> int:
    return max(1, min(piece.limits.threads, tasks)) if piece.xp is np else 1


def budget(free: float, piece: Piece[Any], tasks: int, fixed: float, each: float, useful: range) -> Budget:
    """A thread takes `fixed` bytes, and `each` for a thing. The least is one, with the fewest things."""
    free *= WORKING_SHARE
    threads = Limits(threads_of(piece, tasks), free).threads_with(fixed + each * useful[0])
    at_once = int(np.clip((free / threads - fixed) / each, useful[0], useful[-1]))
    return Budget(replace(piece.limits, threads=threads), at_once)
