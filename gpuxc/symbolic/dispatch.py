"""NumPy's and SciPy's functions on traced values, so that a formula can use np.exp and np.where."""

from collections.abc import Callable
from typing import Any

import numpy as np

from . import functions
from .graph import Expr, TraceError, lift

_BY_NAME: dict[str, Callable[..., Any]] = {
    **{name: getattr(functions, name) for name in ("exp", "expm1", "log", "log1p", "sqrt", "tanh", "erf")},
    **{name: getattr(functions, name) for name in ("erfc", "erfcx", "maximum", "minimum", "where")},
    "arcsinh": functions.asinh,
    "arctan": functions.atan,
    "add": lambda a, b: lift(a) + b,
    "subtract": lambda a, b: lift(a) - b,
    "multiply": lambda a, b: lift(a) * b,
    "divide": lambda a, b: lift(a) / b,
    "power": lambda a, b: lift(a) ** b,
    "negative": lambda x: -x,
    "absolute": abs,
    "square": lambda x: x**2,
    "cbrt": lambda x: functions.where(x < 0, -((-x) ** (1 / 3)), x ** (1 / 3)),
    "cosh": lambda x: (functions.exp(x) + functions.exp(-x)) / 2,
    "sinh": lambda x: (functions.expm1(x) - functions.expm1(-x)) / 2,
    "clip": lambda x, low, high: functions.minimum(functions.maximum(x, low), high),
    "less": lambda a, b: lift(a) < b,
    "less_equal": lambda a, b: lift(a) <= b,
    "greater": lambda a, b: lift(a) > b,
    "greater_equal": lambda a, b: lift(a) >= b,
    "logical_and": lambda a, b: a & b,
    "logical_or": lambda a, b: a | b,
    "logical_not": lambda a: ~a,
}


def apply(name: str, args: tuple[Any, ...], options: dict[str, Any]) -> Expr:
    if name not in _BY_NAME or options:
        raise TraceError(
            f"{name} cannot be traced{' with keyword arguments' if options else ''}; use arithmetic and exp, "
            "expm1, log, log1p, sqrt, cbrt, arcsinh, arctan, sinh, cosh, tanh, erf, erfc, erfcx, minimum, "
            "maximum or where"
        )
    if any(isinstance(x, np.ndarray) and x.ndim for x in args):
        raise TraceError("a formula works on one point at a time; loop over the array's elements instead")
    return _BY_NAME[name](*(x.item() if isinstance(x, np.ndarray | np.generic) else x for x in args))


Expr.numpy_call = apply
