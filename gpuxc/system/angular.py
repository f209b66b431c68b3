"""The angular part of a shell, traced, at any angular momentum. Order and norm are PySCF's."""

from functools import cache
from itertools import combinations_with_replacement
from math import pi, sqrt

import numpy as np

from ..symbolic import Expr, Program, evaluate, gradient, lift, variable

COMPONENTS = (1, 4, 10)  # for each order: phi; then x, y, z; then xx, xy, xz, yy, yz, zz


@cache
def shell_program(l: int, cartesian: bool, order: int) -> Program:
    """From (x, y, z, R, R'/r) about a shell's centre to its functions, one component after another.

    Order 2 takes (R'/r)'/r as well.
    """
    *r, radial, slope, curvature = inputs = list(
        map(variable, ("x", "y", "z", "radial", "slope", "curvature"))
    )
    polynomials = _polynomials(l, cartesian, *r)
    terms = [(p, gradient(p, r)) for p in polynomials]
    outputs = [p * radial for p in polynomials]
    if order > 0:
        outputs += [dp[a] * radial + p * (r[a] * slope) for a in range(3) for p, dp in terms]
    if order > 1:
        outputs += [
            gradient(dp[a], r)[b] * radial
            + dp[a] * (r[b] * slope)
            + dp[b] * (r[a] * slope)
            + p * (r[a] * r[b] * curvature + (slope if a == b else 0))
            for a, b in combinations_with_replacement(range(3), 2)
            for p, dp in terms
        ]
    return Program(inputs if order > 1 else inputs[:-1], outputs)


@cache
def monomial_coefficients(l: int, cartesian: bool) -> np.ndarray:
    """Each function of a shell as a sum of the monomials of `powers`: (functions, monomials)."""
    r, size = list(map(variable, "xyz")), l + 1
    # On the roots of unity, a polynomial's values are the Fourier transform of its coefficients.
    roots = np.exp(2j * pi * np.indices((size, size, size)) / size)
    values = evaluate(_polynomials(l, cartesian, *r), dict(zip(r, roots, strict=True)))
    spectra = [np.fft.fftn(np.broadcast_to(each, roots[0].shape)).real / size**3 for each in values]
    table = np.array([[spectrum[each] for each in powers(l)] for spectrum in spectra])
    return np.where(abs(table) > 1e-10, table, 0)  # the rest is rounding


def powers(l: int) -> list[tuple[int, int, int]]:
    """Of x, y and z: xx, xy, xz, yy, yz, zz and so on."""
    return [(i, j, l - i - j) for i in range(l, -1, -1) for j in range(l - i, -1, -1)]


def _polynomials(l: int, cartesian: bool, x: Expr, y: Expr, z: Expr) -> list[Expr]:
    """Cartesian functions from d up have no factor."""
    return (
        [x**i * y**j * z**k for i, j, k in powers(l)] if cartesian and l > 1 else solid_harmonics(l, x, y, z)
    )


def solid_harmonics(l: int, x: Expr, y: Expr, z: Expr) -> list[Expr]:
    """r^l Y_lm for m = -l ... l, except that p functions come as x, y, z.

    By the recurrences for real solid harmonics: Helgaker, Jørgensen and Olsen, Molecular
    Electronic-Structure Theory (Wiley, 2000), chapter 6.
    """
    r2 = x * x + y * y + z * z
    below: dict[int, Expr] = {}
    current = {0: lift(1.0)}
    for n in range(l):
        above = {
            m: ((2 * n + 1) * z * s - sqrt((n + m) * (n - m)) * r2 * below.get(m, 0.0))
            / sqrt((n + m + 1) * (n - m + 1))
            for m, s in current.items()
        }
        cosine, sine = current[n], current[-n] if n else 0.0
        factor = sqrt((2 * n + 1) / (2 * n + 2)) if n else 1.0
        above[n + 1] = factor * (x * cosine - y * sine)
        above[-n - 1] = factor * (y * cosine + x * sine)
        below, current = current, above
    order = (1, -1, 0) if l == 1 else range(-l, l + 1)
    return [sqrt((2 * l + 1) / (4 * pi)) * current[m] for m in order]
