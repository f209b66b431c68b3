"""Every threshold and clamp, as libxc applies them.

Below a formula's density threshold the result is zero. Above it, the inputs are moved into the range
where the formula is finite, and derivatives are taken at the moved inputs, not through the clamps.

The inputs are the invariants of the density: (rho, sigma, tau, lapl) for one spin, and (rho_a, rho_b,
sigma_aa, sigma_ab, sigma_bb, tau_a, tau_b, lapl_a, lapl_b) for two, as far as the family has them.
"""

import sys
from collections.abc import Sequence

from ..symbolic import Expr, expm1, held, lift, log1p, maximum, minimum, where
from .family import Family

DENSITY_THRESHOLD = 1e-15
TAU_FLOOR = 1e-20
ZETA_FLOOR = sys.float_info.epsilon


def is_present(rho: Expr, threshold: Expr) -> Expr:
    """Whether a spin channel counts in a sum over spins."""
    return ~(rho <= threshold)  # a NaN counts, and so shows in the result


def polarisation(up: Expr, down: Expr) -> Expr:
    """zeta, rounded as in libxc. Where one spin is nearly absent, its potential rests on the last digits."""
    if down is lift(0.0):
        return lift(1.0)
    # The bound is never reached. It keeps the product from being fused, unrounded, into 1 + zeta.
    return minimum((up - down) / (up + down), 2.0)


def off_the_pole(zeta: Expr) -> Expr:
    return where(1 + zeta <= ZETA_FLOOR, ZETA_FLOOR - 1, zeta)


def spin_scale(zeta: Expr) -> Expr:
    """1 + zeta, kept positive."""
    return where(1 + zeta <= ZETA_FLOOR, ZETA_FLOOR, 1 + zeta)


def share_of(spin: Expr, total: Expr, zeta: Expr) -> Expr:
    """The density of one spin, with the rounding error that it has as total * (1 + zeta) / 2."""
    rounded = total * spin_scale(zeta) / 2
    return where(1 + zeta <= ZETA_FLOOR, rounded, spin + held(rounded - spin))


def power_minus_one(x: Expr, power: float) -> Expr:
    """(1 + x)^power - 1, rounded as in libxc 7.1: exact near x = 0, while its derivative suffers near -1."""
    return expm1(power * log1p(x))


def off_zero(total_s2: Expr) -> Expr:
    """Opposite spin gradients can cancel exactly, and a root has no derivative there."""
    return maximum(total_s2, 1e-60)


def clamp(
    invariants: Sequence[Expr], spins: int, family: Family, threshold: float, reads_tau: bool
) -> list[Expr]:
    """The invariants at which a formula of this family is evaluated."""
    rho = [maximum(x, threshold) for x in invariants[:spins]]
    if not family.reads.gradient:
        return rho
    gradients = invariants[spins : 3 * spins - 1]
    sigma = [maximum(x, (threshold ** (4 / 3)) ** 2) for x in gradients[::2]]
    tau = [maximum(x, TAU_FLOOR) for x in invariants[3 * spins - 1 :][:spins]] if family.reads.tau else []
    if reads_tau:
        # The curvature of the Fermi hole cannot be negative: tau_w <= tau.
        sigma = [minimum(s, 8 * r * t) for r, s, t in zip(rho, sigma, tau, strict=True)]
    if spins == 2:
        mean = (sigma[0] + sigma[1]) / 2  # |grad rho_a +- grad rho_b|^2 cannot be negative
        sigma.insert(1, minimum(maximum(gradients[1], -mean), mean))
    return [*rho, *sigma, *tau, *(invariants[-spins:] if family.reads.laplacian else ())]


def screen(value: Expr, total_density: Expr, threshold: float) -> Expr:
    return where(total_density < threshold, 0, value)
