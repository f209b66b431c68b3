"""r2SCAN-L: r2SCAN with a model of tau in the density's gradient and Laplacian.

The model is that of J. P. Perdew and L. A. Constantin, Phys. Rev. B 75, 155109 (2007), refitted.
"""

from ...symbolic import Expr, Real, exp, log1p, sqrt, where
from ..catalogue import energy, exchange, shorthand
from ..density import Density, Spin
from .scan import regularised_correlation, regularised_factor

R2SCAN_L = "D. Mejía-Rodríguez and S. B. Trickey, Phys. Rev. B 102, 121109 (2020)"

A, B = 1.784720, 0.258304
EDGE = 1 / 40  # of a: libxc takes the step as exactly 0 or 1 this near to its ends


def pauli_term(spin: Spin, a: Real, b: Real) -> Expr:
    """The model's tau - tau_w."""
    p, q = spin.s2, spin.q
    weizsaecker, fourth_order = 5 / 3 * p, 8 / 81 * q**2 - p * q / 9 + 8 / 243 * p**2
    ratio = fourth_order / (1 + weizsaecker)  # never negative, and too large to square at a node
    damping = where(ratio > 1, ratio * sqrt(1 + ratio**-2), sqrt(1 + ratio**2))
    # z = expansion / damping - weizsaecker. In a tail the two cancel, so there the fourth order is taken out.
    second_order = 1 + 5 / 27 * p + 20 / 9 * q
    excess = ratio - weizsaecker / (damping + ratio)
    in_tail = (second_order + excess) / damping
    z = where(ratio > 1, in_tail, (second_order + fourth_order) / damping - weizsaecker)
    return spin.tau_uniform * z * step(z, a, b)


def step(z: Expr, a: Real, b: Real) -> Expr:
    """[(1 + e^v) / (e^u + e^v)]^b with u = a / z and v = a / (a - z): from 0 at z = 0 to 1 at z = a."""
    u, v = a / z, a / (a - z)
    smooth = exp(b * (log1p(exp(-v)) - log1p(exp(u - v))))
    return where(z <= EDGE * a, 0, where(z >= (1 - EDGE) * a, 1, smooth))


def r2scan_l_factor(
    spin: Spin, c2: Real = 0.8, d: Real = 1.24, k1: Real = 0.065, eta: Real = 0.001, d_p2: Real = 0.361,
    a: Real = A, b: Real = B,
) -> Expr:  # fmt: skip
    return regularised_factor(spin, pauli_term(spin, a, b), c2, d, k1, eta, d_p2)


def r2scan_l_correlation(
    density: Density, eta: Real = 0.001, d_p2: Real = 0.361, a: Real = A, b: Real = B
) -> Expr:
    up, down = density.up, density.down
    pauli = pauli_term(up, a, b) + pauli_term(down, a, b)
    if up is not down:
        pauli += up.tau_w + down.tau_w - density.tau_w
    return regularised_correlation(density, pauli, eta, d_p2)


exchange("MGGA_X_R2SCANL", r2scan_l_factor, libxc=718, citation=R2SCAN_L)
energy("MGGA_C_R2SCANL", r2scan_l_correlation, libxc=719, citation=R2SCAN_L)
shorthand("r2SCAN-L", "R2SCANL,R2SCANL", aliases=["r2SCANL"])
