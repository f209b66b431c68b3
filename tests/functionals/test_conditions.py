"""Exact conditions, which hold whatever libxc says."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from gpuxc.functionals import functional
from gpuxc.functionals.parser import resolve
from tests.functionals.points import FORMULAS, density, interpreted, name_of, variables_of

EXCHANGE = [entry for entry in FORMULAS if resolve(entry).terms[0].formula.is_enhancement]
FULL_RANGE_EXCHANGE = [
    entry for entry in EXCHANGE if not any("omega" in x for x in resolve(entry).parameters)
]
few = settings(max_examples=8)


def pairs(low, high):
    return st.tuples(st.floats(low, high), st.floats(low, high)).map(
        lambda pair: 10 ** np.array(pair)[:, None]
    )


densities, gradients, alphas = pairs(-3, 1), pairs(-1, 1.5), pairs(-1, 1)


def energy(xc, points):
    """Per volume, for points shaped (spins, 5, 1)."""
    xc = functional(xc) if isinstance(xc, str) else xc
    rows = variables_of(xc, points)
    return float(interpreted(xc.derivatives(len(rows), 0), rows)[0, 0] * rows[:, 0].sum())


@pytest.mark.parametrize("name", ["Slater", "B88", "G96", "PW91", "mPW", "PBE", "xPBE", "M05", "M05-2X"])
@few
@given(densities)
def test_exchange_of_the_uniform_gas(name, rho):
    xc = functional(f"{name},")
    dirac = -3 / 4 * (6 / np.pi) ** (1 / 3) * np.sum(rho ** (4 / 3))
    assert energy(xc, density(rho, 0, 1)) == pytest.approx((1 - xc.exact_exchange) * dirac, rel=1e-12)


@pytest.mark.parametrize(
    ("name", "gas"),
    [("PW91", "PW"), ("PBE", "PW_MOD"), ("xPBE", "PW_MOD"), ("M05", "PW_MOD"), ("M05-2X", "PW_MOD")],
)
@few
@given(densities)
def test_correlation_of_the_uniform_gas(name, gas, rho):
    points = density(rho, 0, 1)
    assert energy(f",{name}", points) == pytest.approx(energy(f",{gas}", points), rel=1e-12)


@few
@given(densities)
def test_kcis_of_the_unpolarised_uniform_gas(rho):
    points = density(rho, 0, 1)[:1]
    assert energy(",KCIS", points) == pytest.approx(energy(",PW", points), rel=1e-12)


@pytest.mark.parametrize("entry", EXCHANGE, ids=name_of)
@few
@given(densities, gradients, alphas)
def test_spin_scaling_of_exchange(entry, rho, x, alpha):
    """E[a, b] = (E[2a] + E[2b]) / 2"""
    xc, points = resolve(entry), density(rho, x, alpha)
    halves = (energy(xc, 2 * points[:1]) + energy(xc, 2 * points[1:])) / 2
    assert energy(xc, points) == pytest.approx(halves, rel=1e-9)


@pytest.mark.parametrize("entry", FULL_RANGE_EXCHANGE, ids=name_of)
@few
@given(densities, gradients, alphas, st.floats(0.2, 5))
def test_coordinate_scaling_of_exchange(entry, rho, x, alpha, scale):
    """The energy of scale^3 rho(scale r) is scale times that of rho(r)."""
    xc, points = resolve(entry), density(rho, x, alpha)
    scaled = points * scale ** np.array([3, 4, 4, 4, 5])[:, None]
    assert energy(xc, scaled) / scale**3 == pytest.approx(scale * energy(xc, points), rel=1e-9)


@pytest.mark.parametrize("name", ["KCIS", "M05", "M05-2X", "BC95", "LYP"])
@few
@given(densities, gradients)
def test_one_electron_has_no_correlation(name, rho, x):
    points = density(rho, x, 0)
    points[1] = 0
    assert abs(energy(f",{name}", points)) < 1e-9 * abs(energy(",PW", points))


@pytest.mark.parametrize("entry", FORMULAS, ids=name_of)
@few
@given(densities, gradients, alphas)
def test_the_two_spins_are_alike(entry, rho, x, alpha):
    xc, points = resolve(entry), density(rho, x, alpha)
    assert energy(xc, points) == pytest.approx(energy(xc, points[::-1]), rel=1e-9, abs=1e-14)
    assert energy(xc, points[[0, 0]]) == pytest.approx(energy(xc, 2 * points[:1]), rel=1e-9, abs=1e-14)
