"""Leaving work to PySCF, and saying so."""

import weakref
from typing import Any

from .. import recording

_reported: weakref.WeakKeyDictionary[Any, set[str]] = weakref.WeakKeyDictionary()


class LeftToPySCF(Exception):
    """gpuxc cannot do this, and PySCF can. The message is the reason; whoever catches it reports it."""


def say_once(owner: Any, message: str) -> None:
    """Once for each owner, such as a NumInt."""
    recording.report_fallback(message, _reported.setdefault(owner, set()))


def say_for_good(message: str) -> None:
    """For a part of this release of PySCF that gpuxc does not know."""
    recording.report_fallback(message, recording.lasting_fallbacks)
