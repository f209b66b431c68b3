"""Timers around PySCF's methods, in place only while a profile is open."""

import inspect
from contextlib import AbstractContextManager
from typing import Any

from pyscf import df

from .. import recording
from . import numint, patches


def pyscf_timed() -> AbstractContextManager[None]:
    return patches.timers(_timed)


def _timed(part: str, method: patches.Function) -> patches.Function:
    signature = inspect.signature(method)

    def timed(owner: Any, *args: Any, **kwargs: Any) -> Any:
        if part == "XC":
            recording.note(stock_numint=not isinstance(owner, numint.NumInt))
        elif "with_k" in signature.parameters:
            exchange = signature.bind(owner, *args, **kwargs).arguments.get("with_k", True)
            recording.note(
                exchange=bool(exchange),
                density_fit=isinstance(owner, df.DF) or bool(vars(owner).get("with_df")),
            )
        with recording.span(part, method.__name__):
            return method(owner, *args, **kwargs)

    return timed
