"""Machine code for this processor, from Numba and from traced programs, kept on disk between processes."""

from .compiler import jit, kernel, subroutine

__all__ = ["jit", "kernel", "subroutine"]
