"""Emit a program on pairs of points as LLVM IR: a block of points in the lanes, and others one by one."""

from collections.abc import Callable, Sequence

from llvmlite import ir

from .elementary import Precision
from .graph import Expr, substitute, symbols
from .llvm import FUSED, INDEX, SUM_ARRAYS, VectorEmitter, load, scalar_type, splat, store
from .program import PairProgram


def emit_pair_loop(
    program: PairProgram, name: str, precision: Precision, lanes: int, block: int, sums: int
) -> str:
    """A function for each pair of one of `block` points, the inputs, and one of the others, the parameters:

        void name(T* others, T* end_of_others, T* points, T* own_sums, T* other_sums, T* unused)

    The others are shaped (count, parameters), with at least one, and the points (inputs, block). The first
    `sums` outputs are added to own_sums (sums, block), and any more to other_sums (count, outputs, lanes).

    A pair is one long chain, and a processor looks too few steps ahead to overlap enough of them. So each
    turn also begins the next other's pairs, and leaves their `ahead` on the stack.
    """
    scalar, module = scalar_type(precision), ir.Module(name)
    pointer = scalar.as_pointer()
    function = ir.Function(module, ir.FunctionType(ir.VoidType(), (1 + SUM_ARRAYS) * [pointer]), name)
    others, end_of_others, points, own_sums, other_sums, _ = function.args
    for array in (own_sums, other_sums):
        array.add_attribute("noalias")
    entry, first, outer, inner, after, end = map(
        function.append_basic_block, ("entry", "first", "outer", "inner", "after", "end")
    )
    builder, theirs = ir.IRBuilder(entry), range(len(program.outputs) - sums)
    emitter, names = VectorEmitter(builder, precision, lanes), symbols("ahead", len(program.ahead))
    outputs = substitute(program.outputs, dict(zip(program.ahead, names, strict=True)))
    early = builder.alloca(scalar, INDEX(block * len(names)))
    early.align = 64

    def parameters_of(other: ir.Value) -> dict[Expr, ir.Value]:
        places = (builder.gep(other, [INDEX(i)]) for i in range(len(program.parameters)))
        return {
            x: splat(builder, builder.load(at), lanes)
            for x, at in zip(program.parameters, places, strict=True)
        }

    def emit(
        wanted: Sequence[Expr],
        values: dict[Expr, ir.Value],
        point: ir.Value,
        write: Callable[[int, ir.Value], None],
    ) -> None:
        source = builder.gep(points, [point])
        rows = {x: INDEX(k * block) for k, x in enumerate(program.inputs)}
        emitter.emit_streaming(
            wanted, lambda x: values[x] if x in values else load(builder, source, rows[x], lanes), write
        )

    def begin(values: dict[Expr, ir.Value], point: ir.Value) -> None:
        at = builder.gep(early, [point])
        emit(program.ahead, values, point, lambda k, value: store(builder, value, at, INDEX(k * block)))

    def repeat(point: ir.PhiInstr, before: ir.Block, then: ir.Block) -> None:
        point.add_incoming(INDEX(0), before)
        point.add_incoming(following := builder.add(point, INDEX(lanes)), builder.block)
        builder.cbranch(builder.icmp_signed("<", following, INDEX(block)), builder.block, then)

    values = parameters_of(others)
    builder.branch(first)
    builder.position_at_end(first)
    begin(values, point := builder.phi(INDEX))
    repeat(point, entry, outer)

    builder.position_at_end(outer)
    other, target = builder.phi(pointer), builder.phi(pointer)
    next_other = builder.gep(other, [INDEX(len(program.parameters))])
    goes_on = builder.icmp_unsigned("<", next_other, end_of_others)
    values, next_values = parameters_of(other), parameters_of(builder.select(goes_on, next_other, other))
    so_far = [load(builder, target, INDEX(k * lanes), lanes) for k in theirs]
    builder.branch(inner)

    builder.position_at_end(inner)
    point, carried = builder.phi(INDEX), [builder.phi(emitter.floats) for _ in theirs]
    own, begun, totals = builder.gep(own_sums, [point]), builder.gep(early, [point]), list(carried)

    def write(k: int, value: ir.Value) -> None:
        if k >= sums:
            totals[k - sums] = builder.fadd(carried[k - sums], value, flags=FUSED)
        else:
            total = builder.fadd(load(builder, own, INDEX(k * block), lanes), value, flags=FUSED)
            store(builder, total, own, INDEX(k * block))

    values |= {x: load(builder, begun, INDEX(k * block), lanes) for k, x in enumerate(names)}
    begin(next_values, point)
    emit(outputs, values, point, write)
    for phi, start, later in zip(carried, so_far, totals, strict=True):
        phi.add_incoming(start, outer)
        phi.add_incoming(later, inner)
    repeat(point, outer, after)

    builder.position_at_end(after)
    for k, total in enumerate(totals):
        store(builder, total, target, INDEX(k * lanes))
    next_target = builder.gep(target, [INDEX(len(theirs) * lanes)])
    for phi, start, later in ((other, others, next_other), (target, other_sums, next_target)):
        phi.add_incoming(start, first)
        phi.add_incoming(later, after)
    builder.cbranch(goes_on, outer, end)
    ir.IRBuilder(end).ret_void()
    return str(module)
