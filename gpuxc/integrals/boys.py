"""The Boys function F_n(T), the integral of t^2n exp(-T t^2) from 0 to 1, traced."""

from functools import cache
from math import factorial

import numpy as np
from numpy.polynomial import Chebyshev, Polynomial
from scipy.special import gammainccinv

from ..symbolic import Expr, Table, polynomial
from ..symbolic.elementary import DOUBLE, SINGLE, Precision

# A row of the table holds a polynomial for its interval, and exp(-T) at its start: 64 bytes, or 16 in FP32.
DEGREE = {DOUBLE: 6, SINGLE: 2}
ROWS_PER_UNIT = {DOUBLE: 16, SINGLE: 64}
EXTRA_TERMS = 6  # of Taylor's series, before it is shortened


def boys(lowest: int, highest: int, t: Expr, precision: Precision) -> dict[int, Expr]:
    """F_n(t) for lowest <= n <= highest, and 0 <= t <= asymptotic_from(highest)."""
    degree, scale = DEGREE[precision], ROWS_PER_UNIT[precision]
    (*coefficients, decay), u = _table(highest, precision).split(scale * t)
    taylor = [(-1 / scale) ** k / factorial(k) for k in range(degree + EXTRA_TERMS)]
    decay = decay * polynomial((taylor @ _shortening(degree)).tolist(), u)

    f = {highest: polynomial(coefficients, u)}
    for n in range(highest, lowest, -1):  # downwards, which is stable
        f[n - 1] = ((t + t) * f[n] + decay) / (2 * n - 1)
    return f


@cache
def asymptotic_from(order: int, precision: Precision) -> float:
    """The T beyond which F_n(T) is a power of T to within rounding, for all n up to the order."""
    return float(np.ceil(gammainccinv(order + 0.5, 2.0**-precision.mantissa_bits / 4)))


@cache
def _table(order: int, precision: Precision) -> Table:
    degree, scale = DEGREE[precision], ROWS_PER_UNIT[precision]
    t = np.arange(asymptotic_from(order, precision) * scale + 2, dtype=np.longdouble) / scale
    decay, highest = np.exp(-t), order + degree + EXTRA_TERMS - 1
    # F_n = exp(-T) sum_k (2T)^k / ((2n + 1) (2n + 3) ... (2n + 2k + 1)), whose terms are all positive.
    series = np.ones_like(t)
    for k in range(int(2 * t.max()) + 60, 0, -1):
        series = 1 + series * t * 2 / (2 * highest + 2 * k + 1)
    f = [decay * series / (2 * highest + 1)]
    for n in range(highest, order, -1):
        f.insert(0, (2 * t * f[0] + decay) / (2 * n - 1))
    taylor = np.transpose([f_n * (-1 / scale) ** k / factorial(k) for k, f_n in enumerate(f)])
    return Table(np.column_stack([taylor @ _shortening(degree), decay]))


@cache
def _shortening(degree: int) -> np.ndarray:
    """Row k is u^k without its Chebyshev terms above the degree, for 0 <= u <= 1."""
    rows = np.eye(degree + EXTRA_TERMS, degree + 1)
    for k in range(degree + 1, len(rows)):
        rows[k] = Polynomial.basis(k).convert([0, 1], Chebyshev).cutdeg(degree).convert(kind=Polynomial).coef
    return rows
