"""Leaving work to PySCF, and saying so."""

import logging
import weakref
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

from .. import recording

_reported: weakref.WeakKeyDictionary[Any, set[str]] = weakref.WeakKeyDictionary()


class LeftToPySCF(Exception):
    """gpuxc cannot do this, and PySCF can. The message is the reason; whoever catches it reports it."""

    level = logging.WARNING


class LeftByDesign(LeftToPySCF):
    """The user chose it, or PySCF is no slower. A profile lists it, but it is no cause for a warning."""

    level = logging.INFO


def say_once(owner: Any, message: str, level: int = logging.WARNING) -> None:
    """Once for each owner, such as a NumInt."""
    recording.report_fallback(message, _reported.setdefault(owner, set()), level)


@contextmanager
def or_left(owner: Any, what: str) -> Iterator[None]:
    """The block ends at the first reason to leave this work to PySCF, which is reported."""
    try:
        yield
    except LeftToPySCF as reason:
        say_once(owner, f"gpuxc leaves {what} to PySCF: {reason}", reason.level)


def say_for_good(message: str) -> None:
    """For a part of this release of PySCF that gpuxc does not know."""
    recording.report_fallback(message, recording.lasting_fallbacks)
