"""Programs emitted as CUDA C++, against NumPy and libxc."""

import numpy as np
import pytest
from pyscf import dft

from gpuxc import functional, symbolic
from gpuxc.backends.cuda import sources
from gpuxc.functionals import Functional
from gpuxc.functionals.catalogue import tables
from gpuxc.symbolic import Program, evaluate, variable, where
from gpuxc.symbolic.numeric import FUNCTIONS
from tests.emulator import resources
from tests.functionals.points import variables_of

pytestmark = pytest.mark.cuda

FORMULAS = [e.name for e in tables().entries if isinstance(e.meaning, Functional) and e.meaning.terms]


def run(cupy, program, inputs, parameters=()):
    count = inputs.shape[1]
    outputs = cupy.empty((len(program.outputs), count))
    arrays = (cupy.asarray(x, dtype=np.float64) for x in (inputs, parameters))
    sources.pointwise(program).launch(-(-count // sources.POINT_THREADS), count, *arrays, outputs)
    return outputs.get()


def test_every_operation(cupy):
    x, scale = variable("x"), variable("scale")
    outputs = {name: getattr(symbolic, name)(abs(x) if name == "exp_e1" else x) for name in FUNCTIONS}
    outputs |= {f"power {p}": x**p for p in (-3, 1 / 2, 1 / 3, -4 / 3, 5 / 12, 0.37)}
    outputs |= {
        "conditions": where(((x < 1) & ~(x <= -2)) | (x > 30), scale * x, -np.inf),
        "not a number": where(x < 0, np.nan, 1),
        "an input": x,
        "the same again": x,
    }
    magnitudes = np.geomspace(1e-12, 24, 90)
    values = np.concatenate([-magnitudes, magnitudes, [300, 1e8]])
    program = Program([x], list(outputs.values()), [scale])
    expected = evaluate(program.outputs, {x: values, scale: 2.5})
    for name, ours, theirs in zip(outputs, run(cupy, program, values[None], [2.5]), expected, strict=True):
        np.testing.assert_allclose(ours, theirs, rtol=2e-13, err_msg=name)


@pytest.mark.parametrize("spins", [1, 2])
@pytest.mark.parametrize(
    "name",
    ["lda,pw", "mpw1pw", "m05-2x", *(pytest.param(name, marks=pytest.mark.slow) for name in FORMULAS)],
)
def test_a_functional_compiles_to_machine_code_and_gives_its_potential(cupy, name, spins):
    ours = functional(name)
    program, parameters = ours.potential(spins)
    assert resources.cuda_resources(*sources.pointwise(program), architectures=[80])[80].occupancy > 0

    random = np.random.default_rng(0)
    rho = 10 ** random.uniform(-3, 2, (spins, 1, 150))
    gradient = rho ** (4 / 3) * random.normal(size=(spins, 3, 150))
    tau = (gradient**2).sum(axis=1, keepdims=True) / (8 * rho) + rho ** (5 / 3) * random.uniform(
        0.1, 6, rho.shape
    )
    density = variables_of(ours, np.concatenate([rho, gradient, tau], axis=1))
    inputs = np.concatenate(density)
    values = run(cupy, program, inputs, parameters)

    expected = evaluate(
        program.outputs,
        dict(zip([*program.inputs, *program.parameters], [*inputs, *parameters], strict=True)),
    )
    np.testing.assert_allclose(values, np.broadcast_arrays(*expected), rtol=1e-8, atol=1e-11)
    if name not in FORMULAS:  # tests/functionals compares each formula with the libxc that has it
        potential = dft.numint.NumInt().eval_xc_eff(name, density.squeeze(), deriv=1)[1]
        np.testing.assert_allclose(values[1:], potential.reshape(inputs.shape), rtol=1e-8, atol=1e-11)
