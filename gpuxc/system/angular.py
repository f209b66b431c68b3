"""The angular part of a shell, traced, at any angular momentum. Order and norm are PySCF's."""

from functools import cache
from itertools import combinations_with_replacement, compress, product
from math import pi, sqrt
from typing import NamedTuple

import numpy as np

from ..symbolic import Expr, Program, evaluate, gradient, lift, variable

Axes = tuple[int, ...]  # of a derivative, in rising order
LAPLACE = 3  # as an axis: the Laplacian


class Components(NamedTuple):
    """Which derivatives of a basis function: phi; x, y, z; xx, xy, xz, yy, yz, zz and so on, up to `order`.

    With `laplacian`, the Laplacian follows, and its derivatives up to one order less.
    """

    order: int
    laplacian: bool = False

    @property
    def axes(self) -> list[Axes]:
        plain = [a for n in range(self.order + 1) for a in combinations_with_replacement(range(3), n)]
        return plain + [(*a, LAPLACE) for a in plain if self.laplacian and len(a) < self.order]

    @property
    def size(self) -> int:
        return len(self.axes)

    @property
    def radial_order(self) -> int:
        """The highest derivative of the radial part that a kernel supplies."""
        return max(1, self.order + self.laplacian)


@cache
def shell_program(l: int, cartesian: bool, components: Components) -> Program:
    """From (x, y, z, R, R'/r, (R'/r)'/r, ...) about a shell's centre to its functions, by component."""
    r = list(map(variable, "xyz"))
    radial = [variable(f"radial {k}") for k in range(components.radial_order + 1)]

    @cache
    def of_radial(axes: Axes) -> Expr:
        if not axes:
            return radial[0]
        by_axis, *by_radial = gradient(of_radial(axes[1:]), [r[axes[0]], *radial[:-1]])
        return sum(
            (d * (r[axes[0]] * above) for d, above in zip(by_radial, radial[1:], strict=True)), by_axis
        )

    @cache
    def of_polynomial(p: Expr, axes: Axes) -> Expr:
        return gradient(of_polynomial(p, axes[1:]), r)[axes[0]] if axes else p

    def of_function(p: Expr, axes: Axes) -> Expr:
        if LAPLACE in axes:
            return sum((of_function(p, tuple(sorted((*axes[:-1], a, a)))) for a in range(3)), lift(0))
        total = lift(0)
        for on_p in product((True, False), repeat=len(axes)):  # Leibniz's rule
            on_radial = compress(axes, (not chosen for chosen in on_p))
            total += of_polynomial(p, tuple(compress(axes, on_p))) * of_radial(tuple(on_radial))
        return total

    polynomials = _polynomials(l, cartesian, *r)
    return Program([*r, *radial], [of_function(p, axes) for axes in components.axes for p in polynomials])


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
