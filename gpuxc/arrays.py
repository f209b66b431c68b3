"""Arrays that may be NumPy's or CuPy's."""

import functools
import sys
from collections.abc import Callable
from typing import Any, ParamSpec, TypeVar

import numpy as np

Arguments = ParamSpec("Arguments")
Result = TypeVar("Result")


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


def finished(call: Callable[Arguments, Result]) -> Callable[Arguments, Result]:
    """For a public call that may return CuPy's arrays: it waits, so that any stream may read them."""

    @functools.wraps(call)
    def waiting(*args: Arguments.args, **kwargs: Arguments.kwargs) -> Result:
        result = call(*args, **kwargs)
        if (xp := array_module(result)) is not np:
            xp.cuda.get_current_stream().synchronize()
        return result

    return waiting
