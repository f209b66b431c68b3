"""Run every kind of job with an ARM processor's settings, and compile all of its LLVM code for one."""

import gc
import re

from llvmlite import binding
from numba.core.dispatcher import Dispatcher

from gpuxc.jit import loops, processor

assert (processor.IS_X86, processor.VECTOR_REGISTERS) == (False, 32)
modules, compile_loop = [], loops._compile
loops._compile = lambda source: modules.append(source) or compile_loop(source)


def run_every_job():
    from pyscf import dft

    import gpuxc
    from tests.systems import molecule

    mf = gpuxc.accelerate(dft.RKS(molecule(basis="6-31g"), xc="wb97m-v"), "cpu")
    mf.grids.atom_grid = mf.nlcgrids.atom_grid = 16, 26
    mf.COSX(pjs=True).run().Gradients().kernel()
    mf.density_fit().run().Gradients().set(grid_response=True).kernel()
    mf.set(xc="pbe").run().Hessian().set(grid_response=True).kernel()


run_every_job()
kernels = [each for each in gc.get_objects() if isinstance(each, Dispatcher)]
modules += [each.inspect_llvm(signature) for each in kernels for signature in each.signatures]
binding.initialize_all_targets()
binding.initialize_all_asmprinters()
machine = binding.Target.from_triple("arm64-apple-darwin").create_target_machine(cpu="apple-m1")
vector_products = 0
for source in modules:
    assert "llvm.x86" not in source and " asm " not in source
    module = binding.parse_assembly(re.sub('"target-(cpu|features)"="[^"]*"', "", source))
    module.triple, module.data_layout = machine.triple, str(machine.target_data)
    vector_products += machine.emit_assembly(module).count("fmla.2d")
print(len(modules), vector_products)
