"""Pick a fast kernel for the OpenBLAS inside PySCF's wheel."""

import importlib
import os
import sys

CORETYPE = "OPENBLAS_CORETYPE"


def load_pyscf_on_fast_blas() -> None:
    """Import PySCF with its OpenBLAS on the Haswell kernel, where the processor can run that.

    That OpenBLAS is old and takes a slow generic kernel on processors that it does not know.
    A library reads the variable once, as it loads, so NumPy's and SciPy's newer copies load
    first and keep their own choice. A value that the user has set is left alone.
    """
    if CORETYPE in os.environ or "pyscf" in sys.modules or not runs_haswell_kernel():
        return
    importlib.import_module("numpy")
    importlib.import_module("scipy.linalg")
    os.environ[CORETYPE] = "Haswell"
    try:
        importlib.import_module("pyscf.lib")
    finally:
        del os.environ[CORETYPE]


def runs_haswell_kernel() -> bool:
    """Whether the processor has AVX2 and FMA."""
    from llvmlite.binding import get_host_cpu_features

    try:
        features = get_host_cpu_features()
    except RuntimeError:  # LLVM cannot query every platform
        return False
    return bool(features.get("avx2") and features.get("fma"))
