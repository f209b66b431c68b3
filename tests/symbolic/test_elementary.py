"""The compiled and the interpreted functions of one argument, against mpmath."""

import ctypes
import operator

import mpmath
import numpy as np
import pytest

from gpuxc import symbolic
from gpuxc.jit.loops import lanes, loop_address, run
from gpuxc.symbolic import Program, evaluate, gradient, variable
from gpuxc.symbolic.elementary import SINGLE
from gpuxc.symbolic.program import expand_powers
from gpuxc.symbolic.signs import never_negative
from tests.functionals.exact import MPMATH

X = variable("x")


def between(low, high):
    """Evenly in the logarithm, and densely where the expansions change their method."""
    generator = np.random.default_rng(1)
    values = np.concatenate(
        [np.exp(generator.uniform(np.log(low), np.log(high), 80)), generator.uniform(0, 5, 80)]
    )
    return values[(low <= values) & (values <= high)]


def signed(values):
    return np.concatenate([values, -values, [0.0]])


DOMAINS = {
    "exp": signed(between(1e-20, 700)),
    "expm1": signed(between(1e-200, 700)),
    "log": between(1e-300, 1e300),
    "log1p": np.concatenate([between(1e-200, 1e200), -between(1e-20, 1)]),
    "asinh": signed(between(1e-100, 1e200)),
    "atan": signed(between(1e-100, 1e200)),
    "tanh": signed(between(1e-100, 1e100)),
    "erf": signed(between(1e-100, 1e3)),
    "erfc": signed(between(1e-20, 25)),
    "erfcx": np.concatenate([between(1e-20, 1e8), -between(1e-3, 25)]),
    "exp_e1": between(1e-30, 1e10),
}


def precisely(function, xs):
    with mpmath.workdps(50):
        return np.array([float(function(mpmath.mpf(x))) for x in xs])


@pytest.mark.parametrize("name", DOMAINS)
def test_function(name):
    xs, y = DOMAINS[name], getattr(symbolic, name)(X)
    exact = precisely(MPMATH[name], xs)
    # exp(x^2) has the rounding error of x^2.
    allowed = 2e-15 * abs(exact) * (1 + np.minimum(abs(xs), 25) ** 2 / 8 if name.startswith("erfc") else 1)
    assert np.all(abs(run(Program([X], [y]), xs[None])[0] - exact) <= allowed)
    assert np.all(abs(evaluate([y], {X: xs})[0] - exact) <= 10 * allowed)


@pytest.mark.parametrize("name", DOMAINS)
def test_derivative(name):
    xs = np.array([0.03, 0.4, 0.9, 1.7, 3.0])
    ours = run(Program([X], gradient(getattr(symbolic, name)(X), [X])), xs[None])[0]
    np.testing.assert_allclose(ours, precisely(lambda x: mpmath.diff(MPMATH[name], x), xs), rtol=1e-13)


@pytest.mark.parametrize(
    ("top", "bottom"), [(1, 3), (-4, 3), (1, 2), (-3, 2), (5, 6), (-7, 12), (3, 4), (-3, 1), (7, 1), (93, 25)]
)
def test_power(top, bottom):
    xs = between(1e-30, 1e30)
    exact = precisely(lambda x: x ** (mpmath.mpf(top) / bottom), xs)
    by_roots = 12 % bottom == 0  # other powers go through exp(p log x), which magnifies the error of log x
    np.testing.assert_allclose(
        run(Program([X], [X ** (top / bottom)]), xs[None])[0], exact, 3e-15 if by_roots else 1e-13
    )


@pytest.mark.parametrize("name", DOMAINS)
def test_ends_of_the_range_and_nan(name):
    xs = np.array([np.nan, np.inf, -np.inf, 0.0, -1.0, -2.0, 1000.0, -1000.0])
    y = getattr(symbolic, name)(X)
    np.testing.assert_allclose(run(Program([X], [y]), xs[None])[0], evaluate([y], {X: xs})[0], rtol=1e-14)


def test_expm1_is_rounded_once_near_minus_one():
    xs = -np.linspace(12, 40, 200)
    ours = run(Program([X], [symbolic.expm1(X)]), xs[None])[0]
    np.testing.assert_array_equal(ours, precisely(mpmath.expm1, xs))


def test_cube_root_over_the_whole_range():
    xs = np.concatenate([between(1e-307, 1e308), np.linspace(1, 8, 400)])
    np.testing.assert_allclose(
        run(Program([X], [X ** (1 / 3)]), xs[None])[0], precisely(mpmath.cbrt, xs), 4e-16
    )
    ends = run(Program([X], [X ** (1 / 3)]), np.array([[0, np.inf, -1, -np.inf, np.nan]]))[0]
    np.testing.assert_array_equal(ends, [0, np.inf, np.nan, np.nan, np.nan])


@pytest.mark.parametrize("function", [symbolic.log1p, symbolic.asinh, symbolic.atan, lambda x: x ** (1 / 3)])
def test_a_known_sign_changes_no_value(function):
    xs = np.concatenate([between(1e-100, 1e100), [np.inf, np.nan]])[None]
    raised = symbolic.maximum(X, 1e-200)
    assert raised in never_negative([raised])
    np.testing.assert_array_equal(
        run(Program([X], [function(raised)]), xs), run(Program([X], [function(X)]), xs)
    )


@pytest.mark.parametrize("seed", range(5))
def test_what_is_never_negative_is_not(seed):
    generator = np.random.default_rng(seed)
    steps = [
        *(lambda a, b, name=name: getattr(symbolic, name)(a) for name in DOMAINS),
        *(symbolic.maximum, symbolic.minimum, operator.add, operator.sub, operator.mul, operator.truediv),
        *(lambda a, b, power=power: a**power for power in (2, 3, -1, 1 / 2, 1 / 3)),
        *(lambda a, b, floor=floor: symbolic.maximum(a, floor) for floor in (-1.0, 0.0, 0.5)),
    ]
    graphs = [X, X * X]
    for _ in range(60):
        a, b = (graphs[i] for i in generator.integers(len(graphs), size=2))
        graphs.append(steps[generator.integers(len(steps))](a, b))
    known = [x for x in never_negative(expand_powers(graphs)) if x.op != "constant"]
    values = run(Program([X], known), np.array([[-np.inf, -7, -0.3, -0.0, 0.0, 0.2, 5, np.inf]]))
    assert len(known) > 5
    assert not (values < 0).any()


@pytest.mark.parametrize("name", ["exp", "log", "log1p", "asinh", "atan", "erf", "cbrt"])
def test_single_precision(name):
    xs = np.geomspace(1e-3, 50, 8 * lanes(SINGLE), dtype=np.float32)
    ys = np.empty_like(xs)
    y = X ** (1 / 3) if name == "cbrt" else getattr(symbolic, name)(X)
    address = loop_address(Program([X], [y]), SINGLE)
    loop = ctypes.CFUNCTYPE(None, *[ctypes.c_void_p] * 3, *[ctypes.c_int64] * 2)(address)
    loop(xs.ctypes.data, None, ys.ctypes.data, xs.size, 0)
    np.testing.assert_allclose(ys, precisely(getattr(mpmath, name), xs.astype(float)), rtol=6e-7)
