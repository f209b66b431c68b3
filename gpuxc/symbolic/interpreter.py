"""Evaluate a graph without compiling it: for a few points, for plots and as a check on the emitters."""

import operator
from collections.abc import Callable, Mapping, Sequence
from typing import Any

import numpy as np

from .graph import Expr, transform
from .numeric import FUNCTIONS

Arithmetic = Mapping[str, Callable[..., Any]]

NUMPY: Arithmetic = {
    **FUNCTIONS,
    "constant": np.float64,
    "held": lambda x: x,
    "add": operator.add,
    "multiply": operator.mul,
    "power": lambda x, exponent: np.power(x, float(exponent)),
    "less": np.less,
    "less_equal": np.less_equal,
    "and": np.logical_and,
    "or": np.logical_or,
    "not": np.logical_not,
    "select": np.where,
    "floor": np.floor,
    "row": lambda index, table: table.rows[np.asarray(index).astype(int)],
    "column": lambda row, column: row[..., column],
}


def evaluate(
    outputs: Sequence[Expr], values: Mapping[Expr, Any], arithmetic: Arithmetic = NUMPY
) -> list[Any]:
    """The outputs for these values of the variables. An output that is constant comes back as one number."""

    def rule(x: Expr, args: list[Any]) -> Any:
        if x.op == "variable":
            return values[x]
        return arithmetic[x.op](*args) if x.value is None else arithmetic[x.op](*args, x.value)

    with np.errstate(all="ignore"):  # both sides of every branch are computed
        return transform(outputs, rule)
