"""The stages of the pipeline, once for each kind of hardware."""

from collections.abc import Callable

from .. import recording
from ..grid.plan import Plan
from .cpu import CpuBackend
from .cuda import device
from .cuda.backend import CudaBackend
from .cuda.device import Problem
from .cuda.meter import peak as gpu_peak
from .stages import Backend

__all__ = ["choose", "gpu_peak", "load", "validate"]

NAMES = ("auto", "cpu", "cuda")

_reported: set[str] = set()


def validate(name: str) -> None:
    """Refuse a choice that cannot work. Only "cuda" looks for a device."""
    if name not in NAMES:
        raise ValueError(f"unknown backend {name!r}; choose one of {', '.join(NAMES)}")
    if name == "cuda":
        device.require()


def choose(name: str, trial: Callable[[], Problem | None] = lambda: None) -> str:
    """The back end that a user's choice stands for in this process, on the current device.

    `trial` may still reject a GPU that runs kernels. Then "cuda" raises, and "auto" logs the reason.
    """
    validate(name)
    if name == "cpu":
        return "cpu"
    problem = device.problem() or trial()
    if not problem:
        return "cuda"
    if name == "cuda":
        raise RuntimeError(f"the CUDA back end cannot run: {problem}")
    message = f'gpuxc runs on the CPU, because {problem}. backend="cpu" skips the search for a GPU'
    recording.report_fallback(message, _reported, problem.log_level)
    return "cpu"


def load(name: str, plan: Plan) -> Backend:
    if name == "cuda":
        return CudaBackend(plan)
    return CpuBackend(plan)
