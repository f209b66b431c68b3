"""Vector width and block shape follow the processor. Other x86 processors are compiled for and run here."""

import os
import platform
import subprocess
import sys

import pytest
from llvmlite import binding

import gpuxc
from gpuxc.jit import processor
from gpuxc.symbolic.elementary import DOUBLE
from gpuxc.symbolic.llvm import emit_loop

CHECK = """
from gpuxc.jit import processor
assert processor.VECTOR_BYTES == {vector_bytes}
processor.VECTOR_REGISTERS = {registers}
from tests.systems import *
mol = molecule(WATER + "; Ne 0 0 3", charge=1, spin=1)
dm = hartree_fock(mol)
for xc in FAMILIES:
    assert_matches_pyscf("cpu", mol, grid(mol), xc, dm)
"""


@pytest.mark.skipif(platform.machine() != "x86_64" or "+avx2" not in processor.FEATURES, reason="needs AVX2")
@pytest.mark.parametrize(
    ("cpu", "features", "vector_bytes", "registers"),
    [
        pytest.param("haswell", "+avx,+avx2,+fma", 32, 16, id="AVX2"),
        pytest.param("x86-64", "", 16, 16, id="SSE2 without FMA", marks=pytest.mark.slow),
        pytest.param("nehalem", "+sse4.2", 16, 32, id="the block shapes of NEON", marks=pytest.mark.slow),
    ],
)
def test_narrower_vectors(cpu, features, vector_bytes, registers, request):
    environment = os.environ | {"NUMBA_CPU_NAME": cpu, "NUMBA_CPU_FEATURES": features}
    command = [sys.executable, "-c", CHECK.format(vector_bytes=vector_bytes, registers=registers)]
    subprocess.run(command, env=environment, cwd=request.config.rootpath, check=True)


def test_a_functional_compiles_to_neon_without_calling_a_maths_library():
    binding.initialize_all_targets()
    binding.initialize_all_asmprinters()
    try:
        target = binding.Target.from_triple("aarch64-linux-gnu")
    except RuntimeError:
        pytest.skip("this llvmlite has no AArch64 target")
    program, _ = gpuxc.functional("m05-2x").potential(2)
    module = binding.parse_assembly(emit_loop(program, "loop", DOUBLE, lanes=2))
    assembly = target.create_target_machine().emit_assembly(module)
    assert "fmla" in assembly
    assert "\tbl\t" not in assembly


@pytest.mark.slow
@pytest.mark.skipif(platform.machine() != "x86_64", reason="the other tests run on this processor")
def test_every_kernel_compiles_for_apple_silicon(request, tmp_path):
    # The triple decides the settings, as gpuxc's processor module is loaded; the code still runs here.
    start = (
        "import runpy, numba; from unittest import mock; from llvmlite import binding\n"
        "triple = binding.get_process_triple()\n"
        "with mock.patch.object(binding, 'get_process_triple', lambda: 'arm64'):\n"
        "    from gpuxc.jit import processor\n"
        "processor.TRIPLE = triple; runpy.run_path('tests/jit/for_aarch64.py')"
    )
    variables = {
        "NUMBA_CPU_NAME": "nehalem",
        "NUMBA_CPU_FEATURES": "+sse4.2",
        "GPUXC_CACHE_DIR": str(tmp_path),
    }
    output = subprocess.check_output(
        [sys.executable, "-c", start], env=os.environ | variables, cwd=request.config.rootpath
    )
    modules, vector_products = map(int, output.split()[-2:])
    assert modules > 100 and vector_products > 1000
