"""Counts that the kernels keep of their own work."""

import numpy as np

# The clock's ticks only share out a call's time among the steps that are fused in it.
TICKS, BASIS_TICKS, TRANSFER_TICKS, VALUES, PAIRS = range(5)


def new_tallies() -> np.ndarray:
    """For FP64 and FP32."""
    return np.zeros((2, 5), dtype=np.int64)
