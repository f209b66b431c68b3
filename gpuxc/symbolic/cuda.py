"""Emit a graph as a CUDA C++ device function."""

import math
import struct
from collections import defaultdict

from .elementary import DOUBLE, EXPANSIONS
from .graph import Expr, in_order, rebuild, transform
from .program import Program, expand_powers
from .tables import Table

LIBRARY = (
    "exp",
    "expm1",
    "log",
    "log1p",
    "asinh",
    "atan",
    "tanh",
    "erf",
    "erfc",
    "erfcx",
    "sqrt",
    "floor",
    "exp2",
)
NUMBERS = {
    **{name: name + "({0})" for name in LIBRARY},
    "add": "{0} + {1}",
    "multiply": "{0} * {1}",
    "reciprocal": "1 / {0}",
    "cbrt": "{0} < 0 ? {nan} : cbrt({0})",  # as the power 1/3 is
    "exponent": "logb({0})",
    "select": "{0} ? {1} : {2}",
}
CONDITIONS = {
    "less": "{0} < {1}",
    "less_equal": "{0} <= {1}",
    "and": "{0} && {1}",
    "or": "{0} || {1}",
    "not": "!{0}",
}


def emit_function(program: Program, name: str) -> str:
    """A template on the type of number, which calls store(index, value) as soon as it has each output:

    void name(const Real* inputs, const Real* parameters, Store store)
    """
    outputs = transform(expand_powers(program.outputs), _within_library)
    indices = defaultdict(list)
    for index, output in enumerate(outputs):
        indices[output].append(index)

    names = {x: f"inputs[{i}]" for i, x in enumerate(program.inputs)}
    names |= {x: f"parameters[{i}]" for i, x in enumerate(program.parameters)}
    lines, tables, nan = [], {}, _constant(math.nan)
    for number, x in enumerate(in_order(outputs)):
        if x.op == "constant":
            names[x] = _constant(x.value)
        elif x.op == "row":
            tables[x.value.name] = _table(x.value)
            names[x] = f"t{number}"
            start = f"{x.value.name}<Real> + {x.value.rows.shape[1]} * int({names[x.args[0]]})"
            lines.append(f"  const Real* t{number} = {start};")
        elif x.op == "column":
            names[x] = f"{names[x.args[0]]}[{x.value}]"
        elif x.op != "variable":
            if x.op not in NUMBERS and x.op not in CONDITIONS:
                raise NotImplementedError(f"no CUDA code for the operation {x.op!r}")
            kind, form = ("Real", NUMBERS[x.op]) if x.op in NUMBERS else ("bool", CONDITIONS[x.op])
            names[x] = f"t{number}"
            lines.append(f"  const {kind} t{number} = {form.format(*(names[a] for a in x.args), nan=nan)};")
        lines += [f"  store({index}, {names[x]});" for index in indices.get(x, ())]
    signature = f"void {name}(const Real* inputs, const Real* parameters, Store store)"
    head = "template <class Real, class Store>", f"__device__ __forceinline__ {signature} {{"
    return "\n".join([*tables.values(), *head, *lines, "}", ""])


def _table(table: Table) -> str:
    values = ", ".join(map(repr, table.rows.ravel().tolist()))
    return f"template <class Real>\n__device__ const Real __align__(16) {table.name}[] = {{{values}}};"


def _within_library(x: Expr, args: list[Expr]) -> Expr:
    """Write out the functions that CUDA's maths library lacks."""
    if x.op in EXPANSIONS and x.op not in NUMBERS:
        return EXPANSIONS[x.op](args[0], DOUBLE)
    return rebuild(x, args)


def _constant(value: float) -> str:
    if math.isfinite(value):
        return f"Real({float(value)!r})"
    [bits] = struct.unpack("q", struct.pack("d", value))  # NVRTC has no INFINITY or NAN
    return f"Real(__longlong_as_double({bits}LL))"
