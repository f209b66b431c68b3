"""The CPU as a `Device`."""

from typing import Any

import numpy as np

from ...jit import loops
from ..stages import Device, Limits
from . import interaction, pair_sums, partition, walk


class CpuDevice:
    name = "cpu"
    xp: Any = np

    walk = staticmethod(walk.walk)
    shares = staticmethod(partition.shares)
    share_derivatives = staticmethod(partition.share_derivatives)
    pair_sums = staticmethod(pair_sums.pair_sums)
    interact = staticmethod(interaction.interact)
    blockwise = staticmethod(loops.run_blocks)

    def held(self, plan: Any, array: Any) -> Any:
        return array

    def sparse_product(self, matrix: Any, vector: np.ndarray, transposed: bool = False) -> np.ndarray:
        return (matrix.T if transposed else matrix) @ vector

    def to_numpy(self, array: np.ndarray) -> np.ndarray:
        return array

    def free_memory(self, limits: Limits) -> float:
        return limits.memory


CPU: Device = CpuDevice()
