"""Random formulas, traced, differentiated and compiled, against the same Python run on mpmath's numbers."""

import math
import pickle
import subprocess
import sys
from types import SimpleNamespace

import mpmath
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import special

from gpuxc import symbolic
from gpuxc.jit.loops import run
from gpuxc.symbolic import Program, TraceError, evaluate, gradient, held, lift, substitute, variable, where
from tests.functionals.exact import MPMATH

X, Y = variable("x"), variable("y")
PRECISE = SimpleNamespace(**MPMATH, sqrt=mpmath.sqrt, where=MPMATH["select"])

# Each is smooth and bounded for any real a and b, but for its branches. The simplifier's rules all occur.
STEPS = {
    "sum": lambda m, a, b: a + b - 0.5 * a,
    "product": lambda m, a, b: (2 * a) * (-0.25 * b),
    "quotient": lambda m, a, b: a / (3 * (1 + b * b)),
    "roots": lambda m, a, b: (2 * (1 + a**2) ** (-4 / 3) * (1 + b**2)) ** (1 / 2),
    "root of a reciprocal": lambda m, a, b: (3 / (2 + a * a)) ** (1 / 3) + b,
    "root squared": lambda m, a, b: m.sqrt(1 + a * a) ** 2 / (2 + b**4),
    "traced exponent": lambda m, a, b: (2 + m.tanh(a)) ** m.atan(b),
    "logarithms": lambda m, a, b: m.log1p(a * a) - m.log(2 + b * b),
    "exponentials": lambda m, a, b: m.exp(-a * a) + m.expm1(-b * b),
    "special": lambda m, a, b: m.erf(a) * m.asinh(b) + m.erfcx(a * a),
    "branch": lambda m, a, b: m.where(a < 0.3123, a * b, b - 1),
    "nested branch": lambda m, a, b: m.where(
        (a > 0.1234) & (b < 0.5678), m.where(b > -0.4321, a, b * b), a * a
    ),
}
formulas = st.recursive(
    st.sampled_from(["x", "y"]),
    lambda parts: st.tuples(st.sampled_from(list(STEPS)), parts, parts),
    max_leaves=6,
)
coordinates = st.integers(-40, 40).map(lambda n: n / 19 + 0.013)


def apply(formula, m, x, y):
    if isinstance(formula, str):
        return x if formula == "x" else y
    return STEPS[formula[0]](m, apply(formula[1], m, x, y), apply(formula[2], m, x, y))


@settings(max_examples=40)
@given(formulas, coordinates, coordinates)
def test_value_and_derivatives_match_finite_differences(formula, x, y):
    f = apply(formula, symbolic, X, Y)
    fx, fy = gradient(f, [X, Y])
    [fxy] = gradient(fx, [Y])
    [fxyy] = gradient(fxy, [Y])
    with mpmath.workdps(30):
        exact = [
            float(mpmath.diff(lambda x, y: apply(formula, PRECISE, x, y), (x, y), orders))
            for orders in [(0, 0), (1, 0), (0, 1), (1, 1), (1, 2)]
        ]
    outputs = [f, fx, fy, fxy, fxyy]
    np.testing.assert_allclose(evaluate(outputs, {X: x, Y: y}), exact, rtol=1e-10, atol=1e-11)
    compiled = run(Program([X, Y], outputs[:4]), np.array([[x], [y]]))[:, 0]
    np.testing.assert_allclose(compiled, exact[:4], rtol=1e-10, atol=1e-11)


@given(formulas)
def test_tracing_substituting_and_pickling_give_the_same_node(formula):
    f = apply(formula, symbolic, X, Y)
    assert apply(formula, symbolic, X, Y) is f
    assert pickle.loads(pickle.dumps(f)) is f
    assert substitute([f], {X: Y, Y: X})[0] is apply(formula, symbolic, Y, X)


def test_a_dead_branch_spoils_no_order():
    derivatives = [where(X > 0, X ** (3 / 2) * symbolic.log(X), X**2) * Y]
    for _ in range(3):
        derivatives += gradient(derivatives[-1], [X])
    values = run(Program([X, Y], derivatives), np.array([[-1.0, 0.0], [3.0, 3.0]]))
    np.testing.assert_array_equal(values, [[3, 0], [-6, 0], [6, 6], [0, 0]])


def test_the_root_of_a_square_is_the_absolute_value():
    assert evaluate([symbolic.sqrt(X**2), (X**4) ** (1 / 2)], {X: -3.0}) == [3, 9]


def test_a_derivative_by_an_inner_node_ignores_what_lies_under_it():
    clamped = symbolic.maximum(X, 2.0)
    assert evaluate([*gradient(clamped**2, [clamped]), *gradient(clamped**2, [X])], {X: 1.0}) == [4, 0]


def test_a_held_value_has_no_derivative():
    f = X * held(X**2)
    np.testing.assert_array_equal(run(Program([X], [f, *gradient(f, [X])]), np.array([[3.0]])), [[27], [9]])


def test_a_deep_graph_needs_no_recursion():
    f = X
    for _ in range(3000):
        f = f * Y + 1
    [slope] = gradient(pickle.loads(pickle.dumps(f)), [X])
    assert evaluate([slope], {X: 0.0, Y: 1.001})[0] == pytest.approx(1.001**3000)


def test_the_fingerprint_is_the_same_in_another_process():
    code = (
        "from gpuxc.symbolic import *; x, y = variable('x'), variable('y');"
        "result = Program([x, y], gradient(exp(x * y + y) * (x + y) ** (4 / 3), [x, y])).fingerprint"
    )
    here = {}
    exec(code, here)
    there = subprocess.run(
        [sys.executable, "-c", f"{code}; print(result)"], capture_output=True, text=True, check=True
    )
    assert there.stdout.strip() == here["result"]


@pytest.mark.parametrize(
    "formula",
    [
        lambda x: np.exp(x) + np.sqrt(np.abs(x)) * np.arcsinh(x) - np.arctan(x) / np.cosh(x) + np.sinh(x),
        lambda x: np.where((x > 0) & (np.float64(1) > x), np.log1p(np.square(x)), np.cbrt(x)),
        lambda x: np.float64(2) ** x + np.int64(3) * x - np.array(2.0) / x + x ** np.float64(2),
        lambda x: np.clip(x, -1, 0.3) + np.maximum(x, 0) + special.erf(x) + special.erfcx(x),
        lambda x: (x > 0) * x + 2 * (x < 1) + (x < 0),
    ],
)
def test_numpy_functions_trace(formula):
    xs = np.array([-2.0, -0.5, 0.5, 2.0])
    np.testing.assert_allclose(run(Program([X], [formula(X)]), xs[None])[0], formula(xs), rtol=1e-14)


@pytest.mark.parametrize(
    ("formula", "cure"),
    [
        (lambda x: 1 if x > 0 else 2, "where"),
        (lambda x: max(x, 1), "maximum"),
        (lambda x: where(x == 0, 1, x), "=="),
        (lambda x: where(x != 0, 1, x), "=="),
        (lambda x: where(x, 1, 2), "condition"),
        (lambda x: x & (x < 1), "brackets"),
        (math.exp, "NumPy's exp"),
        (np.sin, "sin cannot be traced"),
        (lambda x: np.ones(3) * x, "one point"),
    ],
)
def test_what_cannot_be_traced_is_refused(formula, cure):
    with pytest.raises(TraceError, match=cure):
        formula(X)


@pytest.mark.parametrize("count", [0, 1, 7, 8, 9, 100])
def test_any_number_of_points(count):
    xs = np.arange(float(count))
    np.testing.assert_array_equal(
        run(Program([X], [X * Y, lift(2)], [Y]), xs[None], (3.0,)), [3 * xs, 0 * xs + 2]
    )
