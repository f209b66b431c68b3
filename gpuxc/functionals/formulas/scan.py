"""The strongly constrained and appropriately normed meta-GGA, and its regularised-restored form r2SCAN."""

import math
import sys
from collections.abc import Sequence

from ...symbolic import (
    Expr,
    Real,
    exp,
    expm1,
    gradient,
    lift,
    log1p,
    polynomial,
    sqrt,
    substitute,
    variable,
    where,
)
from ..catalogue import energy, exchange, shorthand
from ..density import Density, Spin
from .kinetic import total_tau
from .pbe import BETA, GAMMA, pbe_factor
from .uniform_gas import pw92, pw92_fits, spin_interpolation

SCAN = "J. Sun, A. Ruzsinszky and J. P. Perdew, Phys. Rev. Lett. 115, 036402 (2015)"
R2SCAN = "J. W. Furness, A. D. Kaplan, J. Ning, J. P. Perdew and J. Sun, J. Phys. Chem. Lett. 11, 8208 (2020)"

MU_AK, H0_X, A1 = 10 / 81, 1.174, 4.9479
B1_C, B2_C, B3_C, CHI = 0.0285764, 0.0889, 0.125541, 0.12802585262625815
SWITCH_C = (0.64, 1.5, 0.7)

# r2SCAN's polynomials for the switching functions between alpha = 0 and 2.5
# fmt: off
C_X = (1, -0.667, -0.4445555, -0.663086601049, 1.451297044490,
       -0.887998041597, 0.234528941479, -0.023185843322)
C_C = (1, -0.64, -0.4352, -1.535685604549, 3.061560252175,
       -1.915710236206, 0.516884468372, -0.051848879792)
# fmt: on


def switch(alpha: Expr, c1: Real, c2: Real, d: Real) -> Expr:
    """f(alpha): 1 for a single orbital, 0 for the uniform gas. libxc cuts it off at the rounding error."""
    below, above = exp(-c1 * alpha / (1 - alpha)), d * exp(c2 / (1 - alpha))
    size = where(alpha < 1, below, where(alpha > 1, above, 0))
    return where(size < sys.float_info.epsilon, 0, where(alpha < 1, below, -above))


def smooth_switch(alpha: Expr, middle: Sequence[float], c2: Real, d: Real) -> Expr:
    """The published branch for alpha < 0 is left out: tau >= tau_w, and the polynomial joins it smoothly."""
    return where(alpha <= 2.5, polynomial(middle, alpha), -d * exp(c2 / (1 - alpha)))


def slope_at_one(middle: Sequence[float]) -> float:
    return sum(i * c for i, c in enumerate(middle))


def interpolated_factor(p: Expr, x: Expr, k1: Real, f: Expr) -> Expr:
    h1 = pbe_factor(x, k1, mu=1.0)
    g = where(p > 1e-9, -expm1(-A1 * p ** (-1 / 4)), 1)  # below the bound the exponential underflows
    return (h1 + f * (H0_X - h1)) * g


def scan_factor(
    s2: Expr, alpha: Expr, c1: Real = 0.667, c2: Real = 0.8, d: Real = 1.24, k1: Real = 0.065
) -> Expr:
    p = s2
    b2 = math.sqrt(5913 / 405000)
    b1, b3 = 511 / 13500 / (2 * b2), 0.5
    b4 = MU_AK**2 / lift(k1) - 1606 / 18225 - b1**2
    x = MU_AK * p + b4 * p**2 * exp(-abs(b4) * p / MU_AK)
    x += (b1 * p + b2 * (1 - alpha) * exp(-b3 * (1 - alpha) ** 2)) ** 2
    return interpolated_factor(p, x, k1, switch(alpha, c1, c2, d))


def r2scan_factor(
    spin: Spin, c2: Real = 0.8, d: Real = 1.24, k1: Real = 0.065, eta: Real = 0.001, d_p2: Real = 0.361
) -> Expr:
    return regularised_factor(spin, spin.tau - spin.tau_w, c2, d, k1, eta, d_p2)


def regularised_factor(spin: Spin, pauli: Expr, c2: Real, d: Real, k1: Real, eta: Real, d_p2: Real) -> Expr:
    """r2SCAN's, where `pauli` is tau - tau_w."""
    p = spin.s2
    alpha = pauli / (spin.tau_uniform + eta * spin.tau_w)
    c_eta, c_2x = 20 / 27 + 5 / 3 * eta, -slope_at_one(C_X) * (1 - H0_X)
    x = (c_eta * c_2x * exp(-(p**2) / d_p2**4) + MU_AK) * p
    return interpolated_factor(p, x, k1, smooth_switch(alpha, C_X, c2, d))


def local_single_orbital(rs: Expr) -> Expr:
    return -B1_C / (1 + B2_C * sqrt(rs) + B3_C * rs)


def spin_factor(density: Density) -> Expr:
    """G_c(zeta), which removes the correlation of one electron."""
    return (1 - 2.363 * (2 ** (1 / 3) - 1) * density.f_zeta) * (1 - density.zeta**12)


def saturation(y: Expr) -> Expr:
    """1 - g, with g = (1 + 4y)^(-1/4)."""
    return -expm1(-log1p(4 * y) / 4)


def interpolated_correlation(density: Density, f: Expr, shift: Real = 0.0) -> Expr:
    """Between the single orbital (f = 1) and the slowly varying gas. `shift` is r2SCAN's gamma w1 Delta y."""
    rs, phi3 = density.rs, density.phi**3
    local = local_single_orbital(rs)
    h0 = B1_C * log1p(expm1(-local / B1_C) * saturation(CHI * density.s2))
    e0 = (local + h0) * spin_factor(density)

    uniform = pw92(density, modified=True)
    w1 = expm1(-uniform / (GAMMA * phi3))
    beta = BETA * (1 + 0.1 * rs) / (1 + 0.1778 * rs)
    e1 = uniform + GAMMA * phi3 * log1p(w1 * saturation((beta * density.t2 - shift) / (GAMMA * w1)))
    return density.rho * (e1 + f * (e0 - e1))


def scan_correlation(density: Density) -> Expr:
    alpha = (total_tau(density) - density.tau_w) / (density.tau_uniform * density.spin_scaling(5 / 3))
    return interpolated_correlation(density, switch(alpha, *SWITCH_C))


def r2scan_correlation(density: Density, eta: Real = 0.001, d_p2: Real = 0.361) -> Expr:
    return regularised_correlation(density, total_tau(density) - density.tau_w, eta, d_p2)


def regularised_correlation(density: Density, pauli: Expr, eta: Real, d_p2: Real) -> Expr:
    p, d_s = density.s2, density.spin_scaling(5 / 3)
    alpha = pauli / (density.tau_uniform * d_s + eta * density.tau_w)

    rs = variable("rs")  # a symbol of its own, to differentiate by at fixed zeta
    gap = local_single_orbital(rs) * spin_factor(density) - spin_interpolation(density, *pw92_fits(rs, True))
    [bracket] = substitute([20 * rs * gradient(gap, [rs])[0] - 45 * eta * gap], {rs: density.rs})
    shift = slope_at_one(C_C) / (27 * d_s * density.phi**3) * bracket * p * exp(-(p**2) / d_p2**4)
    return interpolated_correlation(density, smooth_switch(alpha, C_C, *SWITCH_C[1:]), shift)


exchange("MGGA_X_SCAN", scan_factor, libxc=263, citation=SCAN)
energy("MGGA_C_SCAN", scan_correlation, libxc=267, citation=SCAN)
exchange("MGGA_X_R2SCAN", r2scan_factor, libxc=497, citation=R2SCAN, threshold=1e-11)
energy("MGGA_C_R2SCAN", r2scan_correlation, libxc=498, citation=R2SCAN)
shorthand("SCAN", "SCAN,SCAN")
shorthand("r2SCAN", "R2SCAN,R2SCAN")
