"""The processor that code is compiled for.

Numba's own NUMBA_CPU_NAME and NUMBA_CPU_FEATURES select another one, for Numba and for gpuxc alike.
"""

from llvmlite import binding
from numba.core import codegen, config

CPU_NAME: str = config.CPU_NAME if config.CPU_NAME is not None else binding.get_host_cpu_name()
FEATURES: str = config.CPU_FEATURES if config.CPU_FEATURES is not None else codegen.get_host_cpu_features()
TRIPLE: str = binding.get_process_triple()
IS_X86 = TRIPLE.startswith("x86_64")

_enabled = FEATURES.split(",")
VECTOR_BYTES = 64 if "+avx512f" in _enabled else 32 if "+avx" in _enabled else 16
VECTOR_REGISTERS = 16 if IS_X86 and VECTOR_BYTES < 64 else 32
