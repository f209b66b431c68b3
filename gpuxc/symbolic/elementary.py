"""exp, log, cbrt and their kin as polynomial and Newton steps, since LLVM has no vector maths library.

They rest on four operations on the bits of a float: "floor", "exponent" (floor(log2 x), for a normal
positive x), "exp2" (2^k, for a whole k) and "rough_inverse_cbrt" (x^(-1/3) to 3.5%, for a normal positive x).
"""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np

from .chebyshev import ERFCX, EXP_E1, chebyshev
from .functions import maximum, minimum, polynomial, where
from .graph import Expr, lift, node, rebuild, transform
from .signs import never_negative


@dataclass(frozen=True)
class Precision:
    bits: int
    mantissa_bits: int
    largest_exponent: int
    exp_degree: int  # of the polynomial that reaches rounding error for |x| < ln(2) / 2


DOUBLE = Precision(bits=64, mantissa_bits=52, largest_exponent=1023, exp_degree=11)
SINGLE = Precision(bits=32, mantissa_bits=23, largest_exponent=127, exp_degree=6)

EULER_GAMMA = 0.5772156649015329

# ln 2 in two parts; the first has so few bits that its product with any exponent is exact.
LN2_HIGH = 0.693359375
LN2_LOW = -2.121944400546905827679e-4


def expand_elementary(outputs: Sequence[Expr], precision: Precision) -> list[Expr]:
    unsigned = never_negative(outputs)

    def rule(x: Expr, args: list[Expr]) -> Expr:
        if x.op in _UNSIGNED_EXPANSIONS and x.args[0] in unsigned:
            return _UNSIGNED_EXPANSIONS[x.op](args[0], precision)
        return EXPANSIONS[x.op](args[0], precision) if x.op in EXPANSIONS else rebuild(x, args)

    return transform(outputs, rule)


def _reduce_exp(x: Expr, precision: Precision) -> tuple[Expr, Expr]:
    """(2^k, q) with exp(x) = 2^k (1 + q). At the ends of the range 2^k is 0 or infinite."""
    lowest, highest = -precision.largest_exponent, precision.largest_exponent + 1
    x = minimum(maximum(x, lowest * math.log(2)), highest * math.log(2))
    k = node("floor", x / math.log(2) + 0.5)
    r = (x - k * LN2_HIGH) - k * LN2_LOW
    taylor = [1 / math.factorial(n + 2) for n in range(precision.exp_degree + 3)]
    tail = _estrin(_economised(taylor, precision.exp_degree - 2, -math.log(2) / 2, math.log(2) / 2), r)
    return node("exp2", k), r + r * r * tail


def _economised(taylor: list[float], degree: int, low: float, high: float) -> list[Expr]:
    """Taylor's series, shortened for low <= x <= high by taking away multiples of Chebyshev polynomials."""
    series, line = np.array(taylor), np.array([-(high + low), 2]) / (high - low)
    ripples = [np.ones(1), line]
    while len(ripples) < len(series):
        ripples.append(2 * np.convolve(line, ripples[-1]) - np.append(ripples[-2], [0, 0]))
    for n in range(len(series) - 1, degree, -1):
        series = (series - series[n] / ripples[n][n] * ripples[n])[:n]
    return list(map(lift, series))


def _estrin(terms: list[Expr], x: Expr) -> Expr:
    """A polynomial as a tree. Horner's chain would leave the processor waiting on each step."""
    while len(terms) > 1:
        pairs = [a + b * x for a, b in zip(terms[::2], terms[1::2], strict=False)]
        terms, x = pairs + terms[2 * len(pairs) :], x * x
    return terms[0]


def _exp(x: Expr, precision: Precision) -> Expr:
    scale, q = _reduce_exp(x, precision)
    return scale * (1 + q)


def rough_exp2(x: Expr) -> Expr:
    """2^x to 0.3%, for estimates, where it is a normal number."""
    k = node("floor", x)
    return node("exp2", k) * (1 + (x - k) * (0.6565 + 0.3435 * (x - k)))


def _expm1(x: Expr, precision: Precision) -> Expr:
    scale, q = _reduce_exp(x, precision)
    # Near -1 the result must be rounded only once, as libxc's is: its last digit is all of the derivative.
    return where(x * x > 16, scale * (1 + q) - 1, scale * q + (scale - 1))


def _scaled_log(x: Expr, offset: float) -> Expr:
    """log(offset + x) where that is above -inf, for an offset of 0 or 1. No digit of a small x is lost."""
    k = node("exponent", (offset + x) * math.sqrt(2))
    scale = node("exp2", -k)
    excess = x * scale + (offset * scale - 1)  # 1 + excess is within a factor sqrt(2) of 1
    s = excess * node("reciprocal", excess + 2)
    tail = _economised([2 / (2 * n + 3) for n in range(13)], 6, 0, (3 - 2 * math.sqrt(2)) ** 2)
    value = k * math.log(2) + (excess - s * (excess - s * s * _estrin(tail, s * s)))  # 2 atanh(s)
    return where(x < math.inf, value, x)


def _log(x: Expr, precision: Precision) -> Expr:
    return where(x <= 0, where(x < 0, math.nan, -math.inf), _scaled_log(x, 0))


def _log1p(x: Expr, precision: Precision) -> Expr:
    return where(x <= -1, where(x < -1, math.nan, -math.inf), _scaled_log(x, 1))


def _cbrt(x: Expr, precision: Precision) -> Expr:
    """For x >= 0, as the power 1/3 is; NaN below."""
    return where(x < 0, math.nan, _unsigned_cbrt(x, precision))


def _unsigned_cbrt(x: Expr, precision: Precision) -> Expr:
    """Two steps of fourth order, by the binomial series. 0 and infinity pass through them unchanged."""
    r = node("rough_inverse_cbrt", x)
    e = 1 - (x * r) * (r * r)
    r = r + (r * e) * polynomial([1 / 3, 2 / 9, 14 / 81], e)
    root = x * (r * r)
    e = 1 - root * r
    return root + (root * e) * polynomial([2 / 3, 5 / 9, 40 / 81], e)


def _asinh(x: Expr, precision: Precision) -> Expr:
    return _with_sign(x, _unsigned_asinh(abs(x), precision))


def _unsigned_asinh(x: Expr, precision: Precision) -> Expr:
    excess = where(x < 1e8, x + x * x * node("reciprocal", 1 + node("sqrt", 1 + x * x)), 2 * x - 1)
    return _scaled_log(excess, 1)


def _atan(x: Expr, precision: Precision) -> Expr:
    return _with_sign(x, _unsigned_atan(abs(x), precision))


def _unsigned_atan(x: Expr, precision: Precision) -> Expr:
    small, large = x < math.sqrt(2) - 1, x > math.sqrt(2) + 1
    angle = where(small, 0, where(large, math.pi / 2, math.pi / 4))
    z = where(small, x, where(large, -1, x - 1)) * node("reciprocal", where(small, 1, where(large, x, x + 1)))
    tail = _economised([-((-1) ** n) / (2 * n + 3) for n in range(22)], 10, 0, 3 - 2 * math.sqrt(2))
    return angle + z * (1 + z * z * _estrin(tail, z * z))


def _tanh(x: Expr, precision: Precision) -> Expr:
    decay = _expm1(-2 * abs(x), precision)
    return _with_sign(x, -decay * node("reciprocal", 2 + decay))


def _erf(x: Expr, precision: Precision) -> Expr:
    taylor = [2 / math.sqrt(math.pi) * (-1) ** n / (math.factorial(n) * (2 * n + 1)) for n in range(13)]
    return where(abs(x) < 0.5, x * polynomial(taylor, x * x), _with_sign(x, 1 - _erfc_of_abs(x, precision)))


def _erfc(x: Expr, precision: Precision) -> Expr:
    tail = _erfc_of_abs(x, precision)
    return where(x < 0, 2 - tail, tail)


def _erfcx(x: Expr, precision: Precision) -> Expr:
    return where(x < 0, 2 * _exp(x * x, precision) - _erfcx_of_abs(x), _erfcx_of_abs(x))


def _erfc_of_abs(x: Expr, precision: Precision) -> Expr:
    return _exp(-x * x, precision) * _erfcx_of_abs(x)


def _erfcx_of_abs(x: Expr) -> Expr:
    a = abs(x)
    return chebyshev(ERFCX, 1 - 8 * node("reciprocal", a + 4)) * node("reciprocal", 1 + 2 * a)


def _exp_e1(x: Expr, precision: Precision) -> Expr:
    taylor = [(-1) ** (n + 1) / (n * math.factorial(n)) for n in range(1, 18)]
    near = _exp(x, precision) * (x * polynomial(taylor, x) - EULER_GAMMA - _log(x, precision))
    far = chebyshev(EXP_E1, 1 - 6 * node("reciprocal", x + 2)) * node("reciprocal", 1 + x)
    return where(x < 1, near, far)


def _with_sign(x: Expr, magnitude: Expr) -> Expr:
    return where(x < 0, -magnitude, magnitude)


EXPANSIONS: dict[str, Callable[[Expr, Precision], Expr]] = {
    "exp": _exp,
    "expm1": _expm1,
    "log": _log,
    "log1p": _log1p,
    "cbrt": _cbrt,
    "asinh": _asinh,
    "atan": _atan,
    "tanh": _tanh,
    "erf": _erf,
    "erfc": _erfc,
    "erfcx": _erfcx,
    "exp_e1": _exp_e1,
}
_UNSIGNED_EXPANSIONS: dict[str, Callable[[Expr, Precision], Expr]] = {
    "log1p": lambda x, _: _scaled_log(x, 1),
    "cbrt": _unsigned_cbrt,
    "asinh": _unsigned_asinh,
    "atan": _unsigned_atan,
}
