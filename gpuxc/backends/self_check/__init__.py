"""Before a GPU is trusted with some kernels, it must reproduce the CPU's results on a small case.

A job names its trials, so only the kernels that are about to run get compiled and checked.
"""

import importlib.util
from collections.abc import Iterable
from functools import cache

from ..cpu.device import CPU
from ..cuda.availability import INSTALL, Problem, loading_problem, unwritable_cache
from ..cuda.device import CUDA
from ..cuda.errors import described
from .coulomb import of_pairs
from .exchange import of_tensor
from .motion import of_motion
from .on_grid import FUNCTIONALS, SHARE_DERIVATIVES, SHARES, of_gradients, of_matrices, of_point_pairs
from .seminumerical import of_potentials
from .trial import Trial

__all__ = [
    "FUNCTIONALS",
    "SHARES",
    "SHARE_DERIVATIVES",
    "Trial",
    "of_gradients",
    "of_matrices",
    "of_motion",
    "of_pairs",
    "of_point_pairs",
    "of_potentials",
    "of_tensor",
    "problem",
]

ROUNDING = {"FP64": 1e-11, "FP32": 2e-5}
REPORT = "please report this with the output of `gpuxc selftest`"


def problem(trials: Iterable[Trial]) -> Problem | None:
    """What is wrong with the current GPU. A verdict is remembered, but not an error, which may pass."""
    import cupy

    try:
        gpu = cupy.cuda.runtime.getDevice()
        return next(filter(None, (_verdict(gpu, trial) for trial in trials)), None)
    except MemoryError as error:
        return Problem("device error", f"the GPU is full ({error})", "see with nvidia-smi what is using it")
    except OSError as error:
        return unwritable_cache(error)
    except Exception as error:
        cause = f"the GPU could not run gpuxc's kernels ({described(error)})"
        return loading_problem(error) or Problem("device error", cause, REPORT)


@cache
def _verdict(gpu: int, trial: Trial) -> Problem | None:
    if trial.needs_numba and not importlib.util.find_spec("numba_cuda"):
        return Problem("mismatched versions", f"{trial.what} on a GPU need numba-cuda", INSTALL)
    expected = trial.run(CPU, "FP64", *trial.arguments)
    for precision in trial.precisions:
        error = abs(trial.run(CUDA, precision, *trial.arguments) - expected).max() / abs(expected).max()
        if not error <= ROUNDING[precision]:
            cause = (
                f"GPU {gpu} gave wrong {trial.what} on a small case in {precision}: "
                f"it differs from the CPU by a relative {error:.1e}"
            )
            return Problem("wrong results", cause, REPORT)
    return None
