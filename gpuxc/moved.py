"""Where released pickles look for classes and functions that have since moved."""

import pkgutil
import sys
from types import ModuleType
from typing import Any

MOVED = {
    "gpuxc.basis.shells": {"Shells": "gpuxc.system.shells:Shells"},
}


class _FormerModule(ModuleType):
    def __getattr__(self, name: str) -> Any:
        if name not in MOVED.get(self.__name__, ()):
            raise AttributeError(f"module {self.__name__!r} has no attribute {name!r}")
        return pkgutil.resolve_name(MOVED[self.__name__][name])


def answer_for_former_modules() -> None:
    """Pickle imports gpuxc on its way to any of them, and then finds them already loaded."""
    for name in MOVED:
        for module in (name.rpartition(".")[0], name):
            if module != "gpuxc.pyscf":
                sys.modules.setdefault(module, _FormerModule(module))
