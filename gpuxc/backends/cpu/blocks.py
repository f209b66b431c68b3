"""Blocks of a matrix product held in registers: the innermost loop of both contractions.

On matrices this small, BLAS spends much of its time repacking them, and it cannot skip negligible pairs.
"""

from typing import Any

from llvmlite import ir
from numba import types
from numba.extending import intrinsic, models, register_model

from ...functionals.variables import Variables
from ...jit import processor, subroutine
from ...jit.simd import STRIP_BYTES, data, fold, larger
from ...symbolic import llvm
from ...symbolic.llvm import pick

# Each shape fills three quarters of the vector registers.
STRIP_ROWS = 6  # rows of a block that is one strip wide
PANEL_BYTES = 2 * processor.VECTOR_BYTES
PANEL_ROWS = STRIP_ROWS * STRIP_BYTES // PANEL_BYTES  # rows of a block that is one panel wide


@subroutine
def is_triangular(variables: Variables) -> bool:
    """`Variables.triangular`, for kernels, which see only its fields."""
    return variables.tau or not variables.gradient


@subroutine
def multiplied_components(variables: Variables) -> int:
    """Of the basis functions, in a product: phi, or for a meta-GGA also its gradient and Laplacian."""
    return 4 + variables.laplacian if variables.tau else 1


@subroutine
def tau_row(variables: Variables) -> int:
    return 4 + variables.laplacian


class Block(types.Type):
    def __init__(self, dtype: Any, rows: int, row_bytes: int) -> None:
        self.dtype, self.rows, self.columns = dtype, rows, row_bytes * 8 // dtype.bitwidth
        super().__init__(f"Block({dtype}, {rows}, {row_bytes})")


@register_model(Block)
class _BlockModel(models.PrimitiveModel):
    def __init__(self, manager: Any, block: Block) -> None:
        row = ir.VectorType(manager.lookup(block.dtype).get_value_type(), block.columns)
        super().__init__(manager, block, ir.ArrayType(row, block.rows))


def _zero_block(rows: int, row_bytes: int) -> Any:
    @intrinsic
    def zero_block(typing: Any, array: Any) -> Any:
        block = Block(array.dtype, rows, row_bytes)
        return block(array), lambda context, *_: context.get_value_type(block)(None)

    return zero_block


strip_block = _zero_block(STRIP_ROWS, STRIP_BYTES)
panel_block = _zero_block(PANEL_ROWS, PANEL_BYTES)


@intrinsic
def panel_width(typing: Any, array: Any) -> Any:
    return types.intp(array), lambda *_: llvm.INDEX(PANEL_BYTES * 8 // array.dtype.bitwidth)


def _step(builder: ir.IRBuilder, offset: ir.Value, stride: ir.Value | int, count: int) -> ir.Value:
    stride = llvm.INDEX(stride) if isinstance(stride, int) else stride
    return builder.add(offset, builder.mul(stride, llvm.INDEX(count)))


@intrinsic
def add_outer(typing: Any, block: Any, a: Any, a_offset: Any, a_stride: Any, b: Any, b_offset: Any) -> Any:
    """The block with a[a_offset + i * a_stride] * b[b_offset + j] added to its element (i, j)."""

    def emit(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        sums, a_array, a_start, stride, b_array, b_start = args
        row = llvm.load(builder, data(context, builder, b, b_array), b_start, block.columns)
        column = builder.gep(data(context, builder, a, a_array), [a_start], inbounds=True)
        for i in range(block.rows):
            factor = builder.load(builder.gep(column, [builder.mul(stride, llvm.INDEX(i))], inbounds=True))
            term = builder.fmul(llvm.splat(builder, factor, block.columns), row, flags=llvm.FUSED)
            sums = builder.insert_value(
                sums, builder.fadd(builder.extract_value(sums, i), term, flags=llvm.FUSED), i
            )
        return sums

    return block(block, a, types.intp, types.intp, b, types.intp), emit


def _write_block(accumulate: bool) -> Any:
    @intrinsic
    def write_block(typing: Any, array: Any, offset: Any, block: Any) -> Any:
        def emit(context: Any, builder: Any, signature: Any, args: Any) -> None:
            start = data(context, builder, array, args[0])
            for i in range(block.rows):
                row, place = builder.extract_value(args[2], i), _step(builder, args[1], block.columns, i)
                if accumulate:
                    row = builder.fadd(row, llvm.load(builder, start, place, block.columns))
                llvm.store(builder, row, start, place)

        return types.void(array, types.intp, block), emit

    return write_block


store_block = _write_block(accumulate=False)
add_block = _write_block(accumulate=True)


@intrinsic
def store_rows(typing: Any, array: Any, offset: Any, stride: Any, block: Any) -> Any:
    def emit(context: Any, builder: Any, signature: Any, args: Any) -> None:
        start = data(context, builder, array, args[0])
        for i in range(block.rows):
            llvm.store(builder, builder.extract_value(args[3], i), start, _step(builder, args[1], args[2], i))

    return types.void(array, types.intp, types.intp, block), emit


@intrinsic
def row_starts(typing: Any, functions: Any, top: Any, first: Any, size: Any) -> Any:
    """Where the rows first + functions[top + i], for i < STRIP_ROWS, start in matrices `size` wide."""
    starts = types.UniTuple(types.intp, STRIP_ROWS)

    def emit(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        listed = data(context, builder, functions, args[0])
        rows = [builder.load(builder.gep(listed, [_step(builder, args[1], 1, i)])) for i in range(STRIP_ROWS)]
        return context.make_tuple(
            builder, starts, [builder.mul(builder.add(r, args[2]), args[3]) for r in rows]
        )

    return starts(functions, types.intp, types.intp, types.intp), emit


@intrinsic
def gather_column(
    typing: Any,
    matrices: Any,
    starts: Any,
    column: Any,
    weights: Any,
    factor: Any,
    elements: Any,
    offset: Any,
) -> Any:
    """For i < STRIP_ROWS, with x_i = matrices[starts[i] + column]: set elements[offset + i] = factor x_i, and
    return the largest |x_i| weights[i]."""

    def emit(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        source, scales, target = (data(context, builder, signature.args[i], args[i]) for i in (0, 3, 5))
        x = ir.VectorType(ir.DoubleType(), STRIP_ROWS)(None)
        for i in range(STRIP_ROWS):
            row = builder.gep(source, [builder.extract_value(args[1], i)])
            x = builder.insert_element(x, builder.load(builder.gep(row, [args[2]])), llvm.INDEX(i))
        scaled = builder.fmul(x, llvm.splat(builder, args[4], STRIP_ROWS))
        if elements.dtype == types.float32:
            scaled = builder.fptrunc(scaled, ir.VectorType(ir.FloatType(), STRIP_ROWS))
        llvm.store(builder, scaled, target, args[6])
        sizes = builder.fmul(x, llvm.load(builder, scales, llvm.INDEX(0), STRIP_ROWS))
        return fold(builder, larger, larger(builder, sizes, builder.fneg(sizes)))

    return types.float64(matrices, starts, types.intp, weights, types.float64, elements, types.intp), emit


@intrinsic
def register_length(typing: Any, array: Any) -> Any:
    return types.intp(array), lambda *_: llvm.INDEX(processor.VECTOR_BYTES * 8 // array.dtype.bitwidth)


@intrinsic
def transpose_square(typing: Any, strips: Any, source: Any, panel: Any, target: Any) -> Any:
    """Transpose a square, one register wide, from rows that are strips to rows that are a panel wide."""
    size, strip, width = (
        n * 8 // strips.dtype.bitwidth for n in (processor.VECTOR_BYTES, STRIP_BYTES, PANEL_BYTES)
    )

    def emit(context: Any, builder: Any, signature: Any, args: Any) -> None:
        origin, destination = data(context, builder, strips, args[0]), data(context, builder, panel, args[2])
        rows = [llvm.load(builder, origin, _step(builder, args[1], strip, i), size) for i in range(size)]
        for bit in (1 << k for k in range(size.bit_length() - 1)):  # swap this bit of row and column index
            keep = [j - bit + size if j & bit else j for j in range(size)]
            give = [j + size if j & bit else j + bit for j in range(size)]
            rows = [
                pick(builder, rows[i & ~bit], rows[i | bit], give if i & bit else keep) for i in range(size)
            ]
        for i, row in enumerate(rows):
            llvm.store(builder, row, destination, _step(builder, args[3], width, i))

    return types.void(strips, types.intp, panel, types.intp), emit
