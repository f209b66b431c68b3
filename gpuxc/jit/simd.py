"""Explicit vectors for Numba kernels: a strip holds one value for each of a few registers' worth of points.

Every function here takes its precision from the array that it is given, so one kernel source serves FP64
and FP32. Offsets count elements from the start of a contiguous array and are not checked.
"""

import math
import operator
from collections.abc import Callable
from typing import Any

import numpy as np
from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.extending import intrinsic, lower_builtin, models, register_model, type_callable

from .. import symbolic
from ..symbolic import elementary, llvm
from ..symbolic.elementary import DOUBLE, SINGLE
from ..symbolic.llvm import pick
from . import processor

STRIP_BYTES = processor.VECTOR_BYTES * processor.VECTOR_REGISTERS // 8


class Strip(types.Type):
    def __init__(self, dtype: Any, lanes: int = 0) -> None:
        self.dtype = dtype
        self.precision = DOUBLE if dtype == types.float64 else SINGLE
        self.lanes = lanes or STRIP_BYTES * 8 // dtype.bitwidth
        super().__init__(f"Strip({dtype}, {self.lanes})")


@register_model(Strip)
class _StripModel(models.PrimitiveModel):
    def __init__(self, manager: Any, strip: Strip) -> None:
        super().__init__(manager, strip, ir.VectorType(llvm.scalar_type(strip.precision), strip.lanes))


def aligned_zeros(count: int) -> np.ndarray:
    """FP64 zeros from which no vector straddles two cache lines."""
    room = np.zeros(count + processor.VECTOR_BYTES // 8)
    return room[-room.ctypes.data % processor.VECTOR_BYTES // 8 :][:count]


def aligned_array(dtype: type, *shape: int) -> np.ndarray:
    """The same in any precision and shape."""
    count = math.prod(shape)
    return aligned_zeros(-(-count * np.dtype(dtype).itemsize // 8)).view(dtype)[:count].reshape(shape)


def data(context: Any, builder: ir.IRBuilder, array_type: Any, array: ir.Value) -> ir.Value:
    """The pointer to an array's first element."""
    return context.make_array(array_type)(context, builder, array).data


@intrinsic
def strip_length(typing: Any, array: Any) -> Any:
    return types.intp(array), lambda *_: llvm.INDEX(Strip(array.dtype).lanes)


@intrinsic
def is_single(typing: Any, array: Any) -> Any:
    return types.boolean(array), lambda *_: ir.IntType(1)(array.dtype == types.float32)


def loader(lanes: int = 0, size: int = 0) -> Any:
    """load(array, offset), for strips of a fixed number of lanes, or of bytes."""

    @intrinsic
    def load(typing: Any, array: Any, offset: Any) -> Any:
        strip = Strip(array.dtype, lanes or size * 8 // array.dtype.bitwidth)

        def emit(context: Any, builder: Any, signature: Any, args: Any) -> Any:
            return llvm.load(builder, data(context, builder, array, args[0]), args[1], strip.lanes)

        return strip(array, types.intp), emit

    return load


load, load_register = loader(), loader(size=processor.VECTOR_BYTES)


@intrinsic
def spread(typing: Any, array: Any, offset: Any) -> Any:
    """One element in every lane."""
    strip = Strip(array.dtype)

    def emit(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        element = builder.gep(data(context, builder, array, args[0]), [args[1]], inbounds=True)
        return llvm.splat(builder, builder.load(element), strip.lanes)

    return strip(array, types.intp), emit


@intrinsic
def store(typing: Any, array: Any, offset: Any, strip: Any) -> Any:
    def emit(context: Any, builder: Any, signature: Any, args: Any) -> None:
        llvm.store(builder, args[2], data(context, builder, array, args[0]), args[1])

    return types.void(array, types.intp, Strip(array.dtype, strip.lanes)), emit


@intrinsic
def load_rounded(typing: Any, doubles: Any, offset: Any, like: Any) -> Any:
    """From an FP64 array, a strip in the precision of `like`; and what the rounding took from it."""
    strip = Strip(like.dtype)
    pair = types.UniTuple(strip, 2)

    def emit(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        exact = llvm.load(builder, data(context, builder, doubles, args[0]), args[1], strip.lanes)
        rounded = builder.fptrunc(exact, context.get_value_type(strip))
        lost = builder.fptrunc(builder.fsub(exact, builder.fpext(rounded, exact.type)), rounded.type)
        return context.make_tuple(builder, pair, [rounded, lost])

    return pair(doubles, types.intp, like), emit


@intrinsic
def add_widened(typing: Any, doubles: Any, offset: Any, strip: Any) -> Any:
    """Add a strip of either precision to an FP64 array."""

    def emit(context: Any, builder: Any, signature: Any, args: Any) -> None:
        start = data(context, builder, doubles, args[0])
        sums = llvm.load(builder, start, args[1], strip.lanes)
        llvm.store(builder, builder.fadd(sums, builder.fpext(args[2], sums.type)), start, args[1])

    return types.void(doubles, types.intp, strip), emit


@intrinsic
def rounded(typing: Any, strip: Any, like: Any) -> Any:
    """A strip of FP64 in the precision of an array."""
    result = Strip(like.dtype, strip.lanes)
    return result(strip, like), lambda context, builder, _, args: builder.fptrunc(
        args[0], context.get_value_type(result)
    )


@intrinsic
def zeros(typing: Any, array: Any) -> Any:
    strip = Strip(array.dtype)
    return strip(array), lambda context, *_: context.get_value_type(strip)(None)


def _traced(function: Callable[[symbolic.Expr], symbolic.Expr]) -> Any:
    @intrinsic
    def on_strip(typing: Any, strip: Any) -> Any:
        def emit(context: Any, builder: Any, signature: Any, args: Any) -> Any:
            x = symbolic.variable("x")
            emitter = llvm.VectorEmitter(builder, strip.precision, strip.lanes)
            return emitter.emit([function(x)], {x: args[0]})[0]

        return strip(strip), emit

    return on_strip


exp, rough_exp2 = _traced(symbolic.exp), _traced(elementary.rough_exp2)


@intrinsic
def sqrt(typing: Any, strip: Any) -> Any:
    def emit(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        return llvm.VectorEmitter(builder, strip.precision, strip.lanes)._intrinsic("sqrt", args[0])

    return strip(strip), emit


def larger(builder: ir.IRBuilder, a: ir.Value, b: ir.Value) -> ir.Value:
    return builder.select(builder.fcmp_ordered(">", a, b), a, b)


def _smaller(builder: ir.IRBuilder, a: ir.Value, b: ir.Value) -> ir.Value:
    return builder.select(builder.fcmp_ordered("<", a, b), a, b)


def _fused(name: str) -> Callable[..., ir.Value]:
    return lambda builder, a, b: getattr(builder, name)(a, b, flags=llvm.FUSED)


def _define_lanewise(symbol: Callable[..., Any], combine: Callable[..., ir.Value]) -> None:
    """Teach Numba symbol(a, b) for two strips, and for a strip and a number."""

    @type_callable(symbol)
    def result_type(typing: Any) -> Any:
        return lambda a, b: a if isinstance(a, Strip) else b if isinstance(b, Strip) else None

    def emit(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        strip = signature.return_type
        operands = [
            x
            if kind == strip
            else llvm.splat(builder, context.cast(builder, x, kind, strip.dtype), strip.lanes)
            for x, kind in zip(args, signature.args, strict=True)
        ]
        return combine(builder, *operands)

    for operands in ((Strip, Strip), (Strip, types.Number), (types.Number, Strip)):
        lower_builtin(symbol, *operands)(emit)


def fold(builder: ir.IRBuilder, combine: Callable[..., ir.Value], x: ir.Value) -> ir.Value:
    """Combine a vector's lanes pairwise. Of an odd number of lanes, the middle one is taken twice."""
    while (count := x.type.count) > 1:
        low, high = range((count + 1) // 2), range(count // 2, count)
        x = combine(builder, pick(builder, x, x, low), pick(builder, x, x, high))
    return builder.extract_element(x, llvm.INDEX(0))


def _across_lanes(combine: Callable[..., ir.Value]) -> Any:
    @intrinsic
    def across_lanes(typing: Any, strip: Any) -> Any:
        return strip.dtype(strip), lambda context, builder, signature, args: fold(builder, combine, args[0])

    return across_lanes


smallest = _across_lanes(_smaller)
total = _across_lanes(_fused("fadd"))


@intrinsic
def add_total(typing: Any, array: Any, offset: Any, strip: Any) -> Any:
    """Add the sum of a strip's lanes to one element."""

    def emit(context: Any, builder: Any, signature: Any, args: Any) -> None:
        element = builder.gep(data(context, builder, array, args[0]), [args[1]])
        builder.store(builder.fadd(builder.load(element), fold(builder, _fused("fadd"), args[2])), element)

    return types.void(array, types.intp, Strip(array.dtype)), emit


@intrinsic
def raise_to(typing: Any, array: Any, offset: Any, strip: Any) -> Any:
    """For numbers that are not negative, and so rise as their bits do. A store of `max` would compile to a
    masked one, which takes ten times as long on AMD's processors."""
    kind = Strip(array.dtype)

    def emit(context: Any, builder: Any, signature: Any, args: Any) -> None:
        start, bits = data(context, builder, array, args[0]), ir.IntType(array.dtype.bitwidth)
        pair = llvm.load(builder, start, args[1], kind.lanes), args[2]
        old, new = (builder.bitcast(each, ir.VectorType(bits, kind.lanes)) for each in pair)
        highest = builder.select(builder.icmp_signed(">", old, new), old, new)
        llvm.store(builder, builder.bitcast(highest, args[2].type), start, args[1])

    return types.void(array, types.intp, kind), emit


_define_lanewise(max, larger)
_define_lanewise(min, _smaller)
_define_lanewise(operator.truediv, _fused("fdiv"))
for _name in ("add", "sub", "mul"):
    for _symbol in (_name, f"i{_name}"):
        _define_lanewise(getattr(operator, _symbol), _fused(f"f{_name}"))


@intrinsic
def flush_denormals(typing: Any) -> Any:
    """Treat denormal numbers as zero on this thread, since x86 takes a hundred times longer over them.

    Returns the mode to give to `restore_denormals`.
    """

    def emit(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        mode = _control_register(builder, "stmxcsr", ir.IntType(32)(0))
        _control_register(builder, "ldmxcsr", builder.or_(mode, mode.type(0x8040)))
        return mode

    return types.int32(), emit


@intrinsic
def restore_denormals(typing: Any, mode: Any) -> Any:
    def emit(context: Any, builder: Any, signature: Any, args: Any) -> None:
        _control_register(builder, "ldmxcsr", args[0])

    return types.void(types.int32), emit


def _control_register(builder: ir.IRBuilder, instruction: str, mode: ir.Value) -> ir.Value:
    slot = cgutils.alloca_once_value(builder, mode)
    if processor.IS_X86:
        kind = ir.FunctionType(ir.VoidType(), [cgutils.voidptr_t])
        access = cgutils.get_or_insert_function(builder.module, kind, f"llvm.x86.sse.{instruction}")
        builder.call(access, [builder.bitcast(slot, cgutils.voidptr_t)])
    return builder.load(slot)


@intrinsic
def prefetch(typing: Any, array: Any, offset: Any) -> Any:
    """Start to bring an element into the cache."""

    def emit(context: Any, builder: Any, signature: Any, args: Any) -> None:
        element = builder.gep(data(context, builder, array, args[0]), [args[1]])
        option = ir.IntType(32)
        kind = ir.FunctionType(ir.VoidType(), [cgutils.voidptr_t, option, option, option])
        fetch = cgutils.get_or_insert_function(builder.module, kind, "llvm.prefetch.p0")
        builder.call(fetch, [builder.bitcast(element, cgutils.voidptr_t), option(0), option(3), option(1)])

    return types.void(array, types.intp), emit


@intrinsic
def ticks(typing: Any) -> Any:
    """x86's time-stamp counter. Zero elsewhere, since some systems trap the read."""

    def emit(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        if not processor.IS_X86:
            return llvm.INDEX(0)
        kind = ir.FunctionType(llvm.INDEX, [])
        return builder.call(cgutils.get_or_insert_function(builder.module, kind, "llvm.readcyclecounter"), [])

    return types.int64(), emit


@intrinsic
def call_loop(typing: Any, address: Any, inputs: Any, outputs: Any, offset: Any, group_stride: Any) -> Any:
    """Run a compiled program without parameters (see `loops.loop_address`) on one strip of points."""

    def emit(context: Any, builder: Any, signature: Any, args: Any) -> None:
        source = data(context, builder, inputs, args[1])
        target = builder.gep(data(context, builder, outputs, args[2]), [args[3]])
        kind = ir.FunctionType(ir.VoidType(), [source.type] * 3 + [llvm.INDEX] * 2)
        count = llvm.INDEX(Strip(inputs.dtype).lanes)
        builder.call(
            builder.inttoptr(args[0], kind.as_pointer()), [source, source.type(None), target, count, args[4]]
        )

    return types.void(types.intp, inputs, outputs, types.intp, types.intp), emit


@intrinsic
def call_blocks(
    typing: Any, address: Any, inputs: Any, offset: Any, parameters: Any, first: Any, outputs: Any, count: Any
) -> Any:
    """Run a compiled program (see `loops.block_loop_address`) on `count` points from inputs[offset] on."""

    def emit(context: Any, builder: Any, signature: Any, args: Any) -> None:
        source = builder.gep(data(context, builder, inputs, args[1]), [args[2]])
        values = builder.gep(data(context, builder, parameters, args[3]), [args[4]])
        target = data(context, builder, outputs, args[5])
        kind = ir.FunctionType(ir.VoidType(), [source.type] * 3 + [llvm.INDEX] * 2)
        builder.call(builder.inttoptr(args[0], kind.as_pointer()), [source, values, target, args[6], args[6]])

    return types.void(types.intp, inputs, types.intp, parameters, types.intp, outputs, types.intp), emit


@intrinsic
def call_sums(typing: Any, address: Any, parameters: Any, arrays: Any, offsets: Any) -> Any:
    """Run a compiled program (see `loops.sum_loop_address`) on a tuple of arrays, each from its offset on."""

    def emit(context: Any, builder: Any, signature: Any, args: Any) -> None:
        pointers = [data(context, builder, parameters, args[1])]
        for i, (array, offset) in enumerate(zip(arrays, offsets, strict=True)):
            start = data(context, builder, array, builder.extract_value(args[2], i))
            place = context.cast(builder, builder.extract_value(args[3], i), offset, types.intp)
            pointers.append(builder.gep(start, [place]))
        pointers += (llvm.SUM_ARRAYS - len(arrays)) * [pointers[0].type(None)]
        kind = ir.FunctionType(ir.VoidType(), [pointer.type for pointer in pointers])
        builder.call(builder.inttoptr(args[0], kind.as_pointer()), pointers)

    return types.void(types.intp, parameters, arrays, offsets), emit
