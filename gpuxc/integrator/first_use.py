"""Before a GPU is trusted with a family of functionals, it must reproduce the CPU on a small case.

Forces have kernels of their own, which are compiled and checked only when forces are first asked for.
"""

from functools import cache
from typing import Any

import numpy as np

from .. import backends, functionals
from ..backends.cuda.device import Problem, unwritable_cache
from ..backends.stages import Array, Backend, Batch, Forces, Limits
from ..functionals.family import Family
from ..grid.plan import Plan, make_plan
from ..grid.screening import Cutoffs
from ..system.shells import pack_shells
from . import pipeline

FUNCTIONALS = {Family.LDA: "SLATER", Family.GGA: "PBE", Family.MGGA: "M05"}
ROUNDING = {"FP64": 1e-11, "FP32": 2e-5}
HUGE = 1e30
LIMITS = Limits(threads=1, memory=np.inf)
REPORT = "please report this with the output of `gpuxc selftest`"


def problem(family: Family, forces: bool = False) -> Problem | None:
    """What is wrong with the current device. A verdict is remembered, but not an error, which may pass."""
    import cupy

    try:
        device = cupy.cuda.runtime.getDevice()
        return _mismatch(device, family, False) or (_mismatch(device, family, True) if forces else None)
    except MemoryError as error:
        return Problem("device error", f"the GPU is full ({error})", "see with nvidia-smi what is using it")
    except (RuntimeError, cupy.cuda.compiler.CompileException) as error:
        return Problem("device error", f"the GPU could not run gpuxc's kernels ({error})", REPORT)
    except OSError as error:
        return unwritable_cache(error)


@cache
def _mismatch(device: int, family: Family, forces: bool) -> Problem | None:
    plan, matrices = _case()
    cpu, gpu = ((backends.load(name, plan), family, matrices) for name in ("cpu", "cuda"))
    if forces:
        expected = _forces(*cpu, 0.0)
        results = {"FP64": (_forces(*gpu, 0.0), expected), "FP32": (_forces(*gpu, HUGE), expected)}
    else:
        results = {
            "FP64": (_build(*gpu), _build(*cpu)),
            "FP32": (_products(*gpu, HUGE), _products(*cpu, 0.0)),
        }
    for precision, (values, expected) in results.items():
        error = abs(values - expected).max() / abs(expected).max()
        if not error <= ROUNDING[precision]:
            cause = (
                f"GPU {device} gave wrong {'forces' if forces else 'results'} on a small {family.name} case "
                f"in {precision}: it differs from the CPU by a relative {error:.1e}"
            )
            return Problem("wrong results", cause, REPORT)
    return None


def _build(backend: Backend, family: Family, matrices: np.ndarray) -> np.ndarray:
    functional = functionals.functional(FUNCTIONALS[family])
    try:
        build = pipeline.xc_build(backend, functional, backend.xp.asarray(matrices[None]), 0.0, LIMITS)
    except ValueError:  # the potential was not finite
        return np.array(np.nan)
    return np.concatenate([build.energy, backend.to_host(build.matrix).ravel()])


def _products(backend: Backend, family: Family, matrices: np.ndarray, single: float) -> np.ndarray:
    def job(batch: Batch) -> None:
        batch.contract(*_operands(backend, batch, family, single))

    return backend.to_host(backend.walk(job, backend.xp.asarray(matrices), 1, LIMITS)[1])


def _forces(backend: Backend, family: Family, matrices: np.ndarray, single: float) -> np.ndarray:
    def job(batch: Batch) -> Forces:
        return batch.forces(*_operands(backend, batch, family, single))

    parts = backend.walk(job, backend.xp.asarray(matrices), 0, LIMITS)[0]
    by_function = backend.to_host(sum(part.by_function for part in parts))
    return np.hstack([by_function, *(backend.to_host(part.by_point).reshape(3, -1) for part in parts)])


def _operands(backend: Backend, batch: Batch, family: Family, single: float) -> tuple[Any, Array, Cutoffs]:
    """Basis values, the density for a potential, and cutoffs. No tolerance is sure to send all to FP32."""
    zeros = backend.xp.zeros((1, len(batch.weights)))
    phi, cutoffs = batch.basis_values(family), Cutoffs(zeros, zeros + single)
    return phi, batch.weights * batch.density(phi, cutoffs), cutoffs


def _case() -> tuple[Plan, np.ndarray]:
    """Forty-five functions, which take several warps and steps, on 300 points."""
    random = np.random.default_rng(0)
    centres = random.normal(size=(5, 3))
    shells = pack_shells([(c, l, [0.4, 1.5], [0.6, 0.5]) for c in centres for l in range(3)], cartesian=False)
    points, weights = random.normal(size=(300, 3)), random.uniform(0, 0.1, 300)
    orbitals = random.normal(scale=0.1, size=(shells.function_count, 5))
    return make_plan(shells, points, weights, complete=True, threads=1), (orbitals @ orbitals.T)[None]
