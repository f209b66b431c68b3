"""What a profile needs to know of this machine."""

import resource
import sys
import time
from functools import cache

import numpy as np
from threadpoolctl import threadpool_info, threadpool_limits

SIZE = 768  # of the matrices that find the peak: large enough for BLAS to reach it
FAST_KERNELS = {"haswell", "zen", "skylakex", "cooperlake", "sapphirerapids"}


@cache
def core_peak() -> tuple[float, float]:
    """Flops a second of NumPy's matrix product on one core, in FP64 and FP32."""
    with threadpool_limits(1, "blas"):
        return _rate(np.float64), _rate(np.float32)


def _rate(dtype: type) -> float:
    factors: np.ndarray = np.ones((3, SIZE, SIZE), dtype)
    times = []
    for _ in range(5):
        start = time.perf_counter()
        np.matmul(factors[0], factors[1], out=factors[2])
        times.append(time.perf_counter() - start)
    return 2 * SIZE**3 / min(times)


def peak_memory() -> float:
    """The most bytes that this process has had resident."""
    return resource.getrusage(resource.RUSAGE_SELF).ru_maxrss * (1 if sys.platform == "darwin" else 1024)


def slow_blas_kernel() -> str | None:
    """The kernel of the OpenBLAS in PySCF's wheel, if the processor could run a faster one."""
    from ..jit import processor

    for library in threadpool_info() if "+avx2" in processor.FEATURES.split(",") else ():
        kernel = library.get("architecture") or "haswell"
        if "pyscf" in library["filepath"].split("/")[-3:] and kernel.lower() not in FAST_KERNELS:
            return kernel
    return None
