"""The interpreter's library, and the twins of the structures and constants in cpp/state.h and memory.h."""

import functools
from ctypes import (
    POINTER,
    Structure,
    c_bool,
    c_char,
    c_char_p,
    c_int32,
    c_int64,
    c_uint8,
    c_uint32,
    c_uint64,
    c_void_p,
)

from .build import SOURCES, load_library

NEXT, BRANCH, EXIT, BARRIER, COLLECTIVE = range(5)
SPACES = {"generic": 0, "global": 1, "shared": 2, "local": 3, "param": 4, "const": 5}
ROUNDINGS = {"rn": 0, "rz": 1, "rm": 2, "rp": 3}
SPECIAL_REGISTERS = [
    *(f"%{name}.{axis}" for name in ("tid", "ntid", "ctaid", "nctaid") for axis in "xyz"),
    "%laneid",
    "%dynamic_smem_size",
]
SPACE_SHIFT, ALLOCATION_SHIFT, SHARED_SHIFT = 60, 36, 24
MAX_ALLOCATIONS = 1 << 16
HISTORY_BYTES_PER_WORD = 24
PARAMETER_WORDS = 32


def fields(ctype, names):
    return [(name, ctype) for name in names.split()]


class Instruction(Structure):
    _fields_ = (
        ("handler", c_void_p),
        ("offset", c_int64),
        ("operand", c_int32 * 6),
        *fields(c_int32, "guard members"),
        *fields(c_uint8, "negate_guard flow space rounding flush_subnormals vector_length flops32 flops64"),
    )


class Region(Structure):
    _fields_ = (
        *fields(c_uint64, "start size"),
        *fields(c_void_p, "data written history"),
        ("device", c_int64),
    )


class Traffic(Structure):
    _fields_ = fields(c_uint64, "requests sectors bytes_used")


class Counts(Structure):
    _fields_ = (
        *fields(c_uint64, "flops32 flops64"),
        *fields(Traffic, "loads stores atomics"),
        ("loads_by_word", Traffic * PARAMETER_WORDS),
        *fields(c_uint64, "shared_requests bank_conflicts worst_bank_conflict"),
    )


class Constant(Structure):
    _fields_ = fields(c_uint64, "row bits")


class Launch(Structure):
    _fields_ = (
        ("code", POINTER(Instruction)),
        ("constants", POINTER(Constant)),
        *fields(POINTER(Region), "allocations shared"),
        ("parameters", POINTER(c_char)),
        *fields(c_uint64, "n_constants n_rows n_shared parameter_bytes local_bytes dynamic_shared_bytes"),
        *fields(c_uint32 * 3, "grid block"),
        ("device", c_int64),
        *fields(c_bool, "check count"),
        ("counts", Counts),
        *fields(c_int32, "fault_kind fault_instruction"),
        ("fault_message", c_char * 400),
    )


@functools.cache
def interpreter():
    library = load_library((SOURCES / "interpreter.cpp").read_text(), sorted(SOURCES.glob("*.h")))
    library.find_handler.argtypes, library.find_handler.restype = [c_char_p], c_void_p
    library.run_kernel.argtypes, library.run_kernel.restype = [POINTER(Launch)], None
    return library


@functools.cache
def find_handler(name):
    return interpreter().find_handler(name.encode())
