"""The CPU as a `Device`."""

from typing import Any

import numpy as np

from ..stages import Device, Limits
from . import pair_sums, partition, walk


class CpuDevice:
    name = "cpu"
    xp: Any = np

    walk = staticmethod(walk.walk)
    shares = staticmethod(partition.shares)
    share_derivatives = staticmethod(partition.share_derivatives)
    pair_sums = staticmethod(pair_sums.pair_sums)

    def to_numpy(self, array: np.ndarray) -> np.ndarray:
        return array

    def free_memory(self, limits: Limits) -> float:
        return limits.memory


CPU: Device = CpuDevice()
