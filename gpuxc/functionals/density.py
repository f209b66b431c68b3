"""The variables that a formula can name, in atomic units. The guard layer has already clamped them."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass
from math import pi
from operator import attrgetter

from ..symbolic import Expr, Real, lift, sqrt, where
from .guard import is_present, off_the_pole, off_zero, polarisation, power_minus_one, spin_scale


@dataclass(frozen=True)
class Spin:
    """One spin channel. `sigma` is |grad rho|^2, `tau` has the factor 1/2, and `lapl` is rho's Laplacian."""

    rho: Expr
    sigma: Expr
    tau: Expr
    lapl: Expr
    threshold: Expr
    share: Expr  # rho as libxc rounds it in sums of correlation energies: total density * (1 +- zeta) / 2

    @property
    def present(self) -> Expr:
        """The condition that this channel is above the density threshold."""
        return is_present(self.rho, self.threshold)

    @property
    def x2(self) -> Expr:
        return self.sigma * self.rho ** (-8 / 3)

    @property
    def x(self) -> Expr:
        """Becke's reduced gradient, |grad rho| / rho^(4/3)."""
        return sqrt(self.x2)

    @property
    def kf(self) -> Expr:
        """The Fermi wave number of this channel."""
        return (6 * pi**2 * self.rho) ** (1 / 3)

    @property
    def s2(self) -> Expr:
        return self.x2 / (4 * (6 * pi**2) ** (2 / 3))

    @property
    def s(self) -> Expr:
        """Perdew's reduced gradient, |grad rho| / (2 kf rho)."""
        return sqrt(self.s2)

    @property
    def q(self) -> Expr:
        """The reduced Laplacian, lapl / (4 kf^2 rho)."""
        return self.lapl * self.rho ** (-5 / 3) / (4 * (6 * pi**2) ** (2 / 3))

    @property
    def tau_w(self) -> Expr:
        """Von Weizsäcker's kinetic energy density, that of a single orbital."""
        return self.sigma / (8 * self.rho)

    @property
    def tau_uniform(self) -> Expr:
        return 3 / 10 * (6 * pi**2) ** (2 / 3) * self.rho ** (5 / 3)

    @property
    def z(self) -> Expr:
        return self.tau_w / self.tau

    @property
    def alpha(self) -> Expr:
        return (self.tau - self.tau_w) / self.tau_uniform

    @property
    def w(self) -> Expr:
        """Becke's (t - 1) / (t + 1), with t = tau_uniform / tau."""
        return (self.tau_uniform - self.tau) / (self.tau_uniform + self.tau)

    @property
    def slater(self) -> Expr:
        """The exchange energy per volume of a uniform gas of this density."""
        return -3 / 2 * (3 / (4 * pi)) ** (1 / 3) * self.rho ** (4 / 3)

    @property
    def alone(self) -> Density:
        """The fully polarised density that has this channel and no other."""
        zero = lift(0.0)
        return Density(self, Spin(zero, zero, zero, zero, self.threshold, zero), zero)


@dataclass(frozen=True)
class Density:
    """Both spin channels, with `sigma_ab` = grad rho_a . grad rho_b. Plain names are those of the total."""

    up: Spin
    down: Spin
    sigma_ab: Expr

    rho_a = property(attrgetter("up.rho"))
    rho_b = property(attrgetter("down.rho"))
    sigma_aa = property(attrgetter("up.sigma"))
    sigma_bb = property(attrgetter("down.sigma"))
    tau_a = property(attrgetter("up.tau"))
    tau_b = property(attrgetter("down.tau"))
    lapl_a = property(attrgetter("up.lapl"))
    lapl_b = property(attrgetter("down.lapl"))

    def sum_over_spins(self, term: Callable[[Spin], Real]) -> Expr:
        """term(up) + term(down), without a channel that is below the density threshold."""
        up, down = (where(spin.present, term(spin), 0) for spin in (self.up, self.down))
        return up + down

    @property
    def rho(self) -> Expr:
        return self.up.rho + self.down.rho

    @property
    def sigma(self) -> Expr:
        return self.up.sigma + self.down.sigma + 2 * self.sigma_ab

    @property
    def tau(self) -> Expr:
        return self.up.tau + self.down.tau

    @property
    def lapl(self) -> Expr:
        return self.up.lapl + self.down.lapl

    @property
    def rs(self) -> Expr:
        """The Wigner-Seitz radius."""
        return (3 / (4 * pi) / self.rho) ** (1 / 3)

    @property
    def kf(self) -> Expr:
        return (3 * pi**2 * self.rho) ** (1 / 3)

    @property
    def zeta(self) -> Expr:
        """The spin polarisation. For powers of 1 + zeta and 1 - zeta there is `spin_scaling`."""
        return polarisation(self.up.rho, self.down.rho)

    @property
    def one_plus_zeta(self) -> Expr:
        return spin_scale(self.zeta)

    @property
    def one_minus_zeta(self) -> Expr:
        return spin_scale(-self.zeta)

    def spin_scaling(self, power: float) -> Expr:
        """[(1 + zeta)^power + (1 - zeta)^power] / 2"""
        return (self.one_plus_zeta**power + self.one_minus_zeta**power) / 2

    @property
    def phi(self) -> Expr:
        return self.spin_scaling(2 / 3)

    @property
    def f_zeta(self) -> Expr:
        """Von Barth and Hedin's interpolation, from 0 without polarisation to 1 with it."""
        up, down = (power_minus_one(off_the_pole(zeta), 4 / 3) for zeta in (self.zeta, -self.zeta))
        return (up + down) / (2 ** (4 / 3) - 2)

    @property
    def one_minus_f_zeta(self) -> Expr:
        up, down = (power_minus_one((off_the_pole(zeta) - 1) / 2, 4 / 3) for zeta in (self.zeta, -self.zeta))
        return -(up + down + 1) / (1 - 2 ** (-1 / 3))

    @property
    def s2(self) -> Expr:
        return self.sigma * self.rho ** (-8 / 3) / (4 * (3 * pi**2) ** (2 / 3))

    @property
    def s(self) -> Expr:
        return sqrt(off_zero(self.s2))

    @property
    def q(self) -> Expr:
        return self.lapl * self.rho ** (-5 / 3) / (4 * (3 * pi**2) ** (2 / 3))

    @property
    def t2(self) -> Expr:
        """The square of the reduced gradient of correlation, |grad rho| / (2 phi ks rho)."""
        return pi / (16 * (3 * pi**2) ** (1 / 3)) * self.sigma * self.rho ** (-7 / 3) / self.phi**2

    @property
    def tau_w(self) -> Expr:
        return self.sigma / (8 * self.rho)

    @property
    def tau_uniform(self) -> Expr:
        """That of the unpolarised gas."""
        return 3 / 10 * (3 * pi**2) ** (2 / 3) * self.rho ** (5 / 3)
