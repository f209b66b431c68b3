"""Arrays that may be NumPy's or CuPy's."""

import sys
from typing import Any

import numpy as np


def array_module(array: Any) -> Any:
    """CuPy for a CuPy array or a list that holds one, and NumPy for anything else."""
    cupy: Any = sys.modules.get("cupy")  # whoever has such an array has imported it
    if not hasattr(cupy, "ndarray"):
        return np
    if isinstance(array, list | tuple):
        return cupy if any(array_module(part) is cupy for part in array) else np
    return cupy if isinstance(array, cupy.ndarray) else np


def moved(array: Any, xp: Any) -> Any:
    """As an array of the module xp; copied only if it lies on the other side of the bus."""
    if isinstance(array, list | tuple) and array_module(array) is not np:
        return xp.stack([moved(part, xp) for part in array])
    return array.get() if xp is np and array_module(array) is not np else xp.asarray(array)
