"""Differentiation on the graph. The result is a graph, so it repeats to any order."""

import math
from collections import defaultdict
from collections.abc import Callable, Mapping, Sequence
from functools import reduce
from operator import or_

from .graph import ONE, ZERO, Expr, Real, in_order, node, select, transform

# The partial derivatives of y by each of its operands.
PARTIALS: dict[str, Callable[..., tuple[Real, ...]]] = {
    "add": lambda y, a, b: (ONE, ONE),
    "multiply": lambda y, a, b: (b, a),
    "power": lambda y, x: (float(y.value) * x ** (y.value - 1),),
    "exp": lambda y, x: (y,),
    "expm1": lambda y, x: (y + 1,),
    "log": lambda y, x: (1 / x,),
    "log1p": lambda y, x: (1 / (1 + x),),
    "asinh": lambda y, x: ((1 + x * x) ** (-1 / 2),),
    "atan": lambda y, x: (1 / (1 + x * x),),
    "tanh": lambda y, x: (1 - y * y,),
    "erf": lambda y, x: (2 / math.sqrt(math.pi) * node("exp", -x * x),),
    "erfc": lambda y, x: (-2 / math.sqrt(math.pi) * node("exp", -x * x),),
    "erfcx": lambda y, x: (2 * (x * y - 1 / math.sqrt(math.pi)),),
    "exp_e1": lambda y, x: (y - 1 / x,),
}


def held(x: Expr) -> Expr:
    """The value of x, with the derivatives of a constant."""
    return node("held", x)


def gradient(output: Expr, variables: Sequence[Expr], constants: Sequence[Expr] = ()) -> list[Expr]:
    """The derivative of output by each variable.

    Any node can serve as a variable or as a constant: what lies under it is ignored.
    """
    order = in_order([output])
    leaves, fixed = set(variables), set(constants)
    varying = set(leaves)
    for x in order:
        if not varying.isdisjoint(x.args) and x.op != "held" and x not in fixed:
            varying.add(x)

    # Each share of an adjoint carries the condition under which its branch is taken (None: always).
    shares: dict[Expr, list[tuple[Expr, Expr | None]]] = defaultdict(list)
    shares[output].append((ONE, None))
    for y in reversed(order):
        if y not in varying or y in leaves or not shares[y]:
            continue
        adjoint, taken = _merge(shares[y])
        if y.op == "select":
            condition, if_true, if_false = y.args
            for branch, chosen in ((if_true, condition), (if_false, ~condition)):
                shares[branch].append((adjoint, chosen if taken is None else taken & chosen))
        else:
            for x, partial in zip(y.args, PARTIALS[y.op](y, *y.args), strict=True):
                if x in varying:
                    shares[x].append((adjoint * partial, taken))
    return [_sum_where_taken(shares[x], known=None) for x in variables]


def tangent(outputs: Sequence[Expr], changes: Mapping[Expr, Expr]) -> list[Expr]:
    """The outputs' changes to first order, in forward mode, as some nodes change by the given amounts."""

    def rule(y: Expr, of_args: list[Expr]) -> Expr:
        if y in changes:
            return changes[y]
        if y.op == "select":
            return select(y.args[0], *of_args[1:])
        if y.op not in PARTIALS:
            return ZERO
        return sum(
            (d * partial for d, partial in zip(of_args, PARTIALS[y.op](y, *y.args), strict=True)), ZERO
        )

    return transform(outputs, rule)


def _merge(shares: list[tuple[Expr, Expr | None]]) -> tuple[Expr, Expr | None]:
    if len(shares) == 1:
        return shares[0]
    conditions = list(dict.fromkeys(taken for _, taken in shares))
    branches = [taken for taken in conditions if taken is not None]
    any_taken = reduce(or_, branches) if len(branches) == len(conditions) else None
    return _sum_where_taken(shares, known=any_taken), any_taken


def _sum_where_taken(shares: list[tuple[Expr, Expr | None]], known: Expr | None) -> Expr:
    """Shares are masked after their products are formed, so a dead branch gives 0 and never 0 * inf."""
    by_condition: dict[Expr | None, Expr] = {}
    for share, taken in shares:
        by_condition[taken] = by_condition.get(taken, ZERO) + share
    total = ZERO
    for taken, share in by_condition.items():
        total += share if taken is None or taken is known else select(taken, share, ZERO)
    return total
