"""Traced programs compiled to vector loops for this processor."""

import ctypes
from functools import cache as once

import numpy as np
from llvmlite import binding
from numba.core.compiler_lock import global_compiler_lock

from ..symbolic import Program
from ..symbolic.elementary import DOUBLE, Precision
from ..symbolic.llvm import emit_loop
from . import cache, processor, sources

_Loop = ctypes.CFUNCTYPE(None, *[ctypes.c_void_p] * 3, *[ctypes.c_int64] * 2)
_addresses: dict[str, int] = {}
_EMITTER = sources.fingerprint(__name__)


def lanes(precision: Precision) -> int:
    return processor.VECTOR_BYTES * 8 // precision.bits


def loop_address(program: Program, precision: Precision = DOUBLE, groups: int = 1, width: int = 0) -> int:
    """The address of the function that `emit_loop` describes. It stays valid for the life of the process."""
    width = width or lanes(precision)
    name = f"gpuxc_{program.fingerprint}_{precision.bits}_{groups}_{width}"
    if name not in _addresses:
        with global_compiler_lock:  # LLVM's context is shared with Numba
            if name not in _addresses:
                code = cache.read(name + _EMITTER)
                if code is None:
                    code = _compile(emit_loop(program, name, precision, width, groups))
                    cache.write(name + _EMITTER, code)
                _engine().add_object_file(binding.ObjectFileRef.from_data(code))
                _engine().finalize_object()
                _addresses[name] = _engine().get_function_address(name)
    return _addresses[name]


def run(
    program: Program, inputs: np.ndarray, parameters: "np.ndarray | tuple[float, ...]" = ()
) -> np.ndarray:
    """The outputs, shaped (outputs, ...), for inputs shaped (inputs, ...)."""
    values = np.ascontiguousarray(parameters, dtype=np.float64)
    if len(inputs) != len(program.inputs) or values.shape != (len(program.parameters),):
        raise ValueError(
            f"the program takes {len(program.inputs)} inputs and {len(program.parameters)} parameters, "
            f"not {len(inputs)} and {values.size}"
        )
    count = inputs[0].size
    rows = np.ascontiguousarray(inputs, dtype=np.float64).reshape(len(inputs), count)
    width = _width(program)
    if padding := -count % width:
        rows = np.pad(rows, ((0, 0), (0, padding)), mode="edge")
    outputs = np.empty((len(program.outputs), count + padding))
    if count:
        loop = _Loop(loop_address(program, width=width))
        loop(rows.ctypes.data, values.ctypes.data, outputs.ctypes.data, count + padding, 0)
    return outputs[:, :count].reshape(len(outputs), *inputs.shape[1:])


def _width(program: Program) -> int:
    """A short program waits on its chains of roots and logarithms, and several registers of points fill the
    gaps. In a long one they only spill, and slow the compiler."""
    return max(lanes(DOUBLE), 16 if program.size < 180 else 8 if program.size < 750 else 1)


def _machine() -> binding.TargetMachine:
    binding.initialize_native_target()
    binding.initialize_native_asmprinter()
    target = binding.Target.from_triple(processor.TRIPLE)
    return target.create_target_machine(cpu=processor.CPU_NAME, features=processor.FEATURES, opt=2, jit=True)


@once
def _engine() -> binding.ExecutionEngine:
    return binding.create_mcjit_compiler(binding.parse_assembly(""), _machine())


def _compile(source: str) -> bytes:
    # The graph has already shared and folded all that LLVM's optimiser would, so only code generation runs.
    module = binding.parse_assembly(source)
    module.triple = processor.TRIPLE
    return _machine().emit_object(module)
