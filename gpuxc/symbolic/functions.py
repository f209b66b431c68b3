"""The functions that a traced formula may call. They take plain numbers too."""

from collections.abc import Sequence

from .graph import Expr, Real, as_condition, call, lift, select


def exp(x: Real) -> Expr:
    return call("exp", x)


def expm1(x: Real) -> Expr:
    return call("expm1", x)


def log(x: Real) -> Expr:
    return call("log", x)


def log1p(x: Real) -> Expr:
    return call("log1p", x)


def asinh(x: Real) -> Expr:
    return call("asinh", x)


def atan(x: Real) -> Expr:
    return call("atan", x)


def tanh(x: Real) -> Expr:
    return call("tanh", x)


def erf(x: Real) -> Expr:
    return call("erf", x)


def erfc(x: Real) -> Expr:
    return call("erfc", x)


def erfcx(x: Real) -> Expr:
    """exp(x^2) erfc(x), which neither overflows nor underflows for large x."""
    return call("erfcx", x)


def exp_e1(x: Real) -> Expr:
    """exp(x) E1(x) for x > 0, where E1 is the exponential integral."""
    return call("exp_e1", x)


def sqrt(x: Real) -> Expr:
    return lift(x) ** (1 / 2)


def where(condition: Expr | bool, if_true: Real, if_false: Real) -> Expr:
    """A branch. The side not taken may be infinite or NaN without harm to the value or its derivatives."""
    if not isinstance(condition, Expr):
        return lift(if_true if condition else if_false)
    return select(as_condition(condition), lift(if_true), lift(if_false))


def maximum(a: Real, b: Real) -> Expr:
    return where(a < b, b, a)


def minimum(a: Real, b: Real) -> Expr:
    return where(b < a, b, a)


def polynomial(coefficients: Sequence[Real], x: Real) -> Expr:
    """c[0] + c[1] x + c[2] x^2 + ..."""
    total = lift(0.0)
    for coefficient in reversed(coefficients):
        total = total * x + coefficient
    return total


def dot(a: Sequence[Real], b: Sequence[Real]) -> Expr:
    return lift(sum(x * y for x, y in zip(a, b, strict=True)))
