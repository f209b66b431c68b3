"""The caller's current GPU, on the caller's current stream, as a `Device`."""

from typing import Any

import numpy as np

from ..stages import Array, Device, Limits
from . import interaction, pair_sums, partition, walk


class CudaDevice:
    name = "cuda"

    walk = staticmethod(walk.walk)
    shares = staticmethod(partition.shares)
    share_derivatives = staticmethod(partition.share_derivatives)
    pair_sums = staticmethod(pair_sums.pair_sums)
    held = staticmethod(interaction.held)
    sparse_product = staticmethod(interaction.sparse_product)
    blockwise = staticmethod(interaction.blockwise)
    interact = staticmethod(interaction.interact)

    @property
    def xp(self) -> Any:
        import cupy

        return cupy

    def to_numpy(self, array: Array) -> np.ndarray:
        return self.xp.asnumpy(array)

    def free_memory(self, limits: Limits) -> float:
        return walk.free_bytes(self.xp)


CUDA: Device = CudaDevice()
