"""`Integrator` on plain arrays, against a dense NumPy quadrature that shares no code with it."""

import math
import pickle

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import special

import gpuxc

SHELLS = [((0, 0, 0), 0, [3.0, 0.5], [0.4, 0.7]), ((0, 0.3, 1.4), 1, [0.8], [1.0])]
POINTS = np.random.default_rng(0).normal(size=(300, 3))
WEIGHTS = np.full(300, 0.05)
DM = np.eye(4) + 0.1


def basis_values(shells, points):
    rows = []
    for centre, l, exponents, coefficients in shells:
        x, y, z = (points - centre).T
        r = np.sqrt(x * x + y * y + z * z)
        radial = sum(
            c * math.sqrt(2 * (2 * a) ** (l + 1.5) / math.gamma(l + 1.5)) * r**l * np.exp(-a * r * r)
            for a, c in zip(exponents, coefficients, strict=True)
        )
        for m in (1, -1, 0) if l == 1 else range(-l, l + 1):
            norm = math.sqrt(
                (2 * l + 1) / (4 * math.pi) * math.factorial(l - abs(m)) / math.factorial(l + abs(m))
            )
            polar = (-1) ** m * norm * special.lpmv(abs(m), l, z / r)
            turn = abs(m) * np.arctan2(y, x)
            rows.append(
                radial * polar * (1 if m == 0 else math.sqrt(2) * (np.cos(turn) if m > 0 else np.sin(turn)))
            )
    return np.array(rows)


def random_system(seed, shell_count, point_count):
    random = np.random.default_rng(seed)
    shells = [
        (
            random.normal(size=3) * 3,
            int(random.integers(5)),
            10 ** random.uniform(-1, 2, n),
            random.normal(size=n),
        )
        for n in random.integers(1, 4, shell_count)
    ]
    orbitals = random.normal(size=(sum(2 * shell[1] + 1 for shell in shells), 3))
    return (
        shells,
        random.normal(size=(point_count, 3)) * 3,
        random.normal(size=point_count),
        orbitals @ orbitals.T,
    )


systems = st.builds(random_system, st.integers(0, 10**6), st.integers(1, 30), st.integers(1, 3000))


@settings(max_examples=40)
@given(systems, st.sampled_from([0, 1e-10, 1e-6]), st.integers(1, 3))
def test_slater_exchange(system, tolerance, threads):
    shells, points, weights, dm = system
    phi = basis_values(shells, points)
    rho = np.einsum("ig,ig->g", dm @ phi, phi)
    potential = np.where(rho > 2e-15, -np.cbrt(3 * abs(rho) / np.pi), 0)
    integrator = gpuxc.Integrator(
        shells, points, weights, backend="cpu", tolerance=tolerance, threads=threads
    )
    build = integrator.restricted("lda_x", dm)
    close = {"rel": 1e-12, "abs": tolerance + 1e-12}
    assert build.electrons == pytest.approx(weights @ rho, **close)
    assert build.energy == pytest.approx(0.75 * weights @ (rho * potential), **close)
    assert build.matrix == pytest.approx((phi * weights * potential) @ phi.T, **close)


@settings(max_examples=15)
@given(systems)
def test_density_variables(system):
    shells, points, weights, dm = system
    phi = basis_values(shells, points)
    slopes = [
        (basis_values(shells, points + h) - basis_values(shells, points - h)) / 2e-6 for h in 1e-6 * np.eye(3)
    ]
    expected = [np.sum(dm @ phi * other, axis=0) for other in (phi, *(2 * slope for slope in slopes))]
    expected.append(sum(np.sum(dm @ slope * slope, axis=0) for slope in slopes) / 2)
    integrator = gpuxc.Integrator(shells, points, weights, backend="cpu")
    for family, rows in (("lda", 1), ("gga", 4), ("mgga", 5)):
        np.testing.assert_allclose(integrator.density(dm, family), expected[:rows], rtol=1e-6, atol=1e-7)


@pytest.mark.parametrize("xc", ["pbe", "m05"])
def test_the_matrix_is_the_derivative_of_the_energy(xc):
    integrator = gpuxc.Integrator(SHELLS, POINTS, WEIGHTS, tolerance=0)
    dms, step = np.array([DM, DM @ DM / 3]), np.random.default_rng(1).normal(size=(2, 4, 4)) * 1e-6
    up, down = integrator.unrestricted(xc, np.stack([dms + step, dms - step], axis=1)).energy
    assert (up - down) / 2 == pytest.approx(np.sum(integrator.unrestricted(xc, dms).matrix * step), rel=1e-6)


def test_shapes_follow_the_stack():
    integrator = gpuxc.Integrator(SHELLS, POINTS, WEIGHTS)
    stack = np.broadcast_to(DM, (2, 3, 4, 4))
    assert [np.shape(x) for x in integrator.restricted("pbe", DM)] == [(), (), (4, 4)]
    assert [np.shape(x) for x in integrator.restricted("pbe", stack)] == [(2, 3), (2, 3), (2, 3, 4, 4)]
    assert [np.shape(x) for x in integrator.unrestricted("pbe", stack)] == [(2, 3), (3,), (2, 3, 4, 4)]
    assert integrator.density(stack, "gga").shape == (2, 3, 4, 300)


def test_it_keeps_its_own_copy_of_the_grid_and_pickles_without_the_plan():
    points, weights = POINTS.copy(), WEIGHTS.copy()
    integrator = gpuxc.Integrator(SHELLS, points, weights)
    size = len(pickle.dumps(integrator))
    points += 1
    weights *= 2
    energy = integrator.restricted("pbe", DM).energy
    assert energy == pytest.approx(gpuxc.Integrator(SHELLS, POINTS, WEIGHTS).restricted("pbe", DM).energy)
    assert len(pickle.dumps(integrator)) == size
    assert pickle.loads(pickle.dumps(integrator)).restricted("pbe", DM).energy == pytest.approx(energy)


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"shells": []}, "no shells"),
        ({"shells": [((0, 0, 0), 0, [1.0])]}, "shell 0 is not"),
        ({"shells": [((0, 0), 0, [1.0], [1.0])]}, "three finite coordinates"),
        ({"shells": [((0, 0, 0), -1, [1.0], [1.0])]}, "angular momentum"),
        ({"shells": [((0, 0, 0), 0, [-1.0], [1.0])]}, "positive numbers"),
        ({"shells": [((0, 0, 0), 0, [1.0, 2.0], [1.0])]}, "coefficients shaped"),
        ({"points": POINTS.T}, r"give \(n, 3\)"),
        ({"weights": WEIGHTS * np.nan}, "NaN"),
        ({"tolerance": -1}, "tolerance"),
        ({"tolerance": np.nan}, "tolerance"),
        ({"threads": 0}, "threads"),
        ({"max_memory": -5}, "max_memory"),
        ({"backend": "gpu"}, "auto, cpu, cuda"),
    ],
)
def test_bad_arguments(change, message):
    with pytest.raises(ValueError, match=message):
        gpuxc.Integrator(**{"shells": SHELLS, "points": POINTS, "weights": WEIGHTS, **change})


def test_bad_calls():
    integrator = gpuxc.Integrator(SHELLS, POINTS, WEIGHTS)
    with pytest.raises(ValueError, match="alpha and beta"):
        integrator.unrestricted("pbe", DM)
    with pytest.raises(ValueError, match="lda, gga, mgga"):
        integrator.density(DM, "hybrid")
    with pytest.raises(ValueError, match="not finite"):
        integrator.restricted("pbe", DM * 1e300)
