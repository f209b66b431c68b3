"""A job on a plan in this process. A cluster's workers run their shards so too."""

import weakref
from collections.abc import Sequence
from typing import Any

from .. import backends, recording
from ..backends.cuda.availability import Problem
from ..backends.metered import metered
from .job import Divisible, Job, Output, Piece, Settings

_remembered: weakref.WeakKeyDictionary[Divisible, tuple[tuple[str, int], dict[Any, Any]]]
_remembered = weakref.WeakKeyDictionary()


def execute(
    job: Job[..., Output], plan: Divisible, settings: Settings, inputs: Sequence[Any]
) -> tuple[Output, Problem | None]:
    """The job's output, and why "auto" did not take a GPU."""
    backend, tolerance, limits, epoch, _ = settings
    if backend == "auto" and plan.costs.sum() < job.least_for_gpu:
        backend = "cpu"
    device, why_not_gpu = backends.choose(backend, job.trials(plan, *inputs))
    recording.note(backend=(job.part, device.name))

    label, remembered = _remembered.get(plan, (None, {}))
    if label is None:  # the caller's limit was worked out before the plan was made
        limits = limits.less(plan.nbytes)
    if label != (device.name, epoch):
        _, remembered = _remembered[plan] = (device.name, epoch), {}
    return job.function(Piece(plan, metered(device), tolerance, limits, remembered), *inputs), why_not_gpu


def remembered_for(plan: Divisible) -> dict[Any, Any]:
    return _remembered.get(plan, (None, {}))[1]
