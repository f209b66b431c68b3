import runpy
import subprocess
import sys

import pytest


@pytest.fixture
def output(request, capsys):
    def run(name):
        runpy.run_path(str(request.config.rootpath / "examples" / name), run_name="__main__")
        return {line.split()[0]: float(line.split()[1]) for line in capsys.readouterr().out.splitlines()}

    return run


def test_every_example_is_run_by_a_test(request):
    root = request.config.rootpath
    tests = [path.read_text(encoding="utf-8") for path in root.glob("tests/**/test_*.py")]
    runners = "".join(text for text in tests if "runpy.run_path" in text)
    examples = [path.name for path in root.glob("examples/*.py")]
    assert examples and [name for name in examples if f'{name}"' not in runners] == []


def test_scf(output):
    energies = output("scf.py")
    assert energies["gpuxc"] == pytest.approx(energies["PySCF"], abs=1e-8, rel=0)


def without_pyscf(program):
    """In a new process, as this one has imported PySCF and all that uses it."""
    blocked = f"import sys; sys.modules['pyscf'] = None\n{program}"
    finished = subprocess.run([sys.executable, "-c", blocked], capture_output=True, text=True)
    assert finished.returncode == 0, finished.stderr
    return finished.stdout


def test_plain_arrays_needs_no_pyscf(request):
    example = request.config.rootpath / "examples" / "plain_arrays.py"
    printed = without_pyscf(f"import runpy; runpy.run_path({str(example)!r}, run_name='__main__')")
    energies = {line.split()[0]: float(line.split()[1]) for line in printed.splitlines()}
    # Slater exchange of the exact 1s density, in closed form.
    assert energies["Slater"] == pytest.approx(-81 / 256 * (6 / 3.14159265**2) ** (1 / 3), abs=2e-5)


def test_every_job_and_a_defined_functional_need_no_pyscf():
    without_pyscf("""
import gpuxc, numpy as np
offsets = np.random.default_rng(0).normal(size=(200, 3))
grid = gpuxc.MolecularGrid([[0, 0, 0], [0, 0, 1.4]], 2 * [(offsets, np.full(200, 0.05))], backend="cpu")
integrator = gpuxc.Integrator([(atom, 0, [0.5], [1.0]) for atom in (0, 1)], grid, backend="cpu")
gpuxc.define("twice", enhancement=lambda s: 2 + 0 * s)
dm = np.full((2, 2), 0.6)
with gpuxc.profile() as report:
    twice, once = (integrator.restricted(xc, dm).energy for xc in ("twice,", "slater"))
assert np.isclose(twice, 2 * once)
assert report.as_dict()["parts"]["XC"] > 0
assert integrator.response(integrator.kernel("twice,", dm), dm).any()
assert integrator.gradient("twice,", dm, grid_response=True).any()
assert integrator.vv10(dm, 5.9, 0.0093).energy and integrator.vv10_gradient(dm, 5.9, 0.0093).any()
""")
