"""The user's own functionals in PySCF, and in pickles of its objects."""

import warnings
from typing import Any

from pyscf.dft import libxc

from ..functionals import Functional, custom
from ..functionals.catalogue import key, tables
from ..functionals.parser import resolve
from . import xc_codes
from .libxc_hooks import register_names
from .libxc_info import in_libxc


def define(functional: Functional) -> None:
    if xc_codes.is_pyscfs(functional.name):
        raise ValueError(f"PySCF already reads a meaning into {functional.name!r}; choose another name")
    _warn_of_lost_vv10(functional)
    _register(functional)


class Definitions:
    """Pickles as all that `define` has named. An object that holds one takes the names to other processes."""

    def __reduce__(self) -> tuple[Any, ...]:
        return _restore, (custom.defined(),)


def _restore(functionals: list[Functional]) -> Definitions:
    for functional in functionals:
        present = tables().defined.get(key(functional.name))
        if present is None:
            _register(functional)
        elif present.meaning != functional:
            warnings.warn(f"the pickle's definition of {functional.name} replaces another one", stacklevel=2)
            _register(functional)
    return Definitions()


def _register(functional: Functional) -> None:
    custom.register(functional)
    register_names()
    xc_codes.forget()


def _warn_of_lost_vv10(functional: Functional) -> None:
    used = {term.name for term in functional.terms}
    for number, entry in tables().numbers.items():
        if in_libxc(number) and libxc.is_nlc(number) and {t.name for t in resolve(entry).terms} <= used:
            message = f"{functional.name} lacks the VV10 term of {entry.name}; set mf.nlc = {entry.name!r}"
            warnings.warn(message, stacklevel=4)
