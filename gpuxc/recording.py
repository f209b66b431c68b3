"""What a profile records. While none is open, each hook costs one look at an empty list."""

import logging
import threading
import time
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass, field
from typing import Any, NamedTuple

from .threads import helper_number


class Work(NamedTuple):
    """What one stage did on one batch."""

    stage: str
    seconds: float
    fp64_flops: float = 0
    fp32_flops: float = 0
    bytes: float = 0
    kept: float = 0  # the share of the basis functions that the batch's tiles took, times their number
    tiles: float = 0


@dataclass
class Span:
    """A stretch of time on one thread."""

    part: str  # of an SCF; or "batch" and "stage", within the part "XC"
    name: str
    lane: int  # the thread; gpuxc's short-lived helpers share the lanes 1, 2, ...
    on_helper: bool
    start: float
    seconds: float = 0.0
    inner_seconds: float = 0.0  # of other parts within it
    work: list[Work] = field(default_factory=list)


lasting_fallbacks: set[str] = set()  # decided once for the process, so every later profile lists them too


@dataclass(eq=False)
class Recording:
    spans: list[Span] = field(default_factory=list)
    # An ordered set.
    fallbacks: dict[str, None] = field(default_factory=lambda: dict.fromkeys(sorted(lasting_fallbacks)))
    facts: dict[str, set[Any]] = field(default_factory=dict)


recordings: list[Recording] = []  # of the process, so that the user's own threads are seen too
_threads = threading.local()
log = logging.getLogger("gpuxc")


@contextmanager
def span(part: str, name: str = "") -> Iterator[Span | None]:
    """Time a block, or as a decorator a function."""
    if not recordings:
        yield None
        return
    outer = vars(_threads).setdefault("open", [])
    helper = helper_number()
    this = Span(part, name or part, helper or threading.get_native_id(), bool(helper), time.perf_counter())
    outer.append(this)
    try:
        yield this
    finally:
        this.seconds = time.perf_counter() - this.start
        outer.pop()
        inner = this.inner_seconds if part in ("batch", "stage") else this.seconds
        if outer:
            outer[-1].inner_seconds += inner
        for recording in recordings:
            recording.spans.append(this)


@contextmanager
def timed_stage(stage: str) -> Iterator[None]:
    """A stage of which a profile knows only the time."""
    with span("stage", stage) as this:
        yield
    if this:
        this.work = [Work(stage, this.seconds)]


def report_fallback(message: str, logged: set[str], level: int = logging.WARNING) -> None:
    """Every open profile hears of it; the log, only if it is not yet among those `logged`."""
    for recording in recordings:
        recording.fallbacks[message] = None
    _log_once(message, logged, level)


def report_by_design(message: str, logged: set[str]) -> None:
    """The same for work that is another program's as intended, and so no fallback."""
    note(by_design=message)
    _log_once(message, logged, logging.INFO)


def _log_once(message: str, logged: set[str], level: int) -> None:
    if message not in logged:
        logged.add(message)
        log.log(level, "%s", message)


def note(**facts: object) -> None:
    for recording in recordings:
        for name, value in facts.items():
            recording.facts.setdefault(name, set()).add(value)
