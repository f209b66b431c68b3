"""The adapter: it converts PySCF's objects, and calls `Integrator`."""

import importlib


def is_importable() -> bool:
    """Whether PySCF can be imported. This module, unlike the others here, needs none."""
    try:
        importlib.import_module("pyscf.dft")
    except (ImportError, OSError):  # the latter from a shared library that does not load
        return False
    return True
