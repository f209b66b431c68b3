"""A matrix that is linear in the density matrix: after a near one, only the change is integrated."""

from collections.abc import Callable
from typing import Any, NamedTuple

from ..arrays import array_module
from ..backends.stages import Array
from ..execution.job import Settings

# As for XC, the steps' shares of the tolerance fall geometrically.
FIRST_SHARE, DECAY, MOST_STEPS = 0.3, 0.8, 20
MEMORY_SHARE = 0.25
ROUNDING = 1e-15


class Previous(NamedTuple):
    label: tuple[Any, float, int]  # of the interaction; the tolerance and the epoch
    steps: int  # since the last whole build
    matrices: Array
    results: Array


def incrementally(
    whole: Callable[[Array, float], Array],
    matrices: Array,
    earlier: Previous | None,
    what: Any,
    settings: Settings,
) -> tuple[Array, Previous | None]:
    """whole(matrices, tolerance) for a stack; and what to give as `earlier` next time."""
    label = what, settings.tolerance, settings.epoch
    # An energy multiplies each error by the density matrix; a solver's small trials expect a relative error.
    largest = float(abs(matrices).max()) if matrices.size else 0.0
    if not largest:
        return array_module(matrices).zeros_like(matrices), earlier
    tolerance = settings.tolerance * min(largest, 1.0, 2 / largest)

    if earlier and _helps(earlier, label, matrices):
        steps, change = earlier.steps + 1, matrices - earlier.matrices
        results = earlier.results + whole(change, tolerance * _share(earlier))
    else:
        steps, results = 0, whole(matrices, tolerance)
    if tolerance and len(matrices) <= 2 and 4 * matrices.nbytes < MEMORY_SHARE * settings.limits.memory:
        return results, Previous(label, steps, matrices, results.copy())
    return results, earlier


def _share(earlier: Previous) -> float:
    return FIRST_SHARE * DECAY**earlier.steps


def _helps(earlier: Previous, label: tuple[Any, float, int], matrices: Array) -> bool:
    return bool(
        (earlier.label, earlier.matrices.shape) == (label, matrices.shape)
        and getattr(earlier.matrices, "device", None) == getattr(matrices, "device", None)
        and earlier.steps < MOST_STEPS
        and abs(matrices - earlier.matrices).sum() < _share(earlier) * abs(matrices).sum()
        and ROUNDING * abs(earlier.results).max() < label[1]
    )
