"""Writes each PTX instruction as one or a few of the interpreter's, which cpp/*.h define by name."""

import re

from . import abi
from .faults import UnsupportedPTX
from .ptx import bits_of, elements

RULES = {}
FLOPS = {"fma": 2, **dict.fromkeys(("add", "sub", "mul", "div", "rcp", "sqrt", "rsqrt", "ex2", "lg2"), 1)}
MEMORY_HINTS = {
    *("nc", "ca", "cg", "cs", "lu", "cv", "wb", "wt", "volatile"),
    *("weak", "relaxed", "acquire", "release", "acq_rel", "cta", "gpu", "sys"),
}
# Every comparison is one of five, with its operands swapped or its result negated: (base, swap, negate).
COMPARISONS = {
    **{name: (name, False, False) for name in ("eq", "ne", "lt", "le", "nan")},
    **{name: (base, True, False) for name, base in dict(gt="lt", ge="le", hi="lt", hs="le").items()},
    **{name: (base, False, False) for name, base in dict(lo="lt", ls="le").items()},
    **{name: (base, True, True) for name, base in dict(ltu="le", leu="lt").items()},
    **{
        name: (base, False, True)
        for name, base in dict(num="nan", equ="ne", neu="eq", gtu="le", geu="lt").items()
    },
}


class Opcode:
    """A rule takes each modifier that it honours. One left over makes the instruction unknown."""

    def __init__(self, text):
        self.name, *parts = text.split(".")
        self.types = [part for part in parts if re.fullmatch(r"[bsu](8|16|32|64)|f32|f64|pred", part)]
        self.modifiers = {part for part in parts if part not in self.types}
        self.types = [name.replace("b", "u") for name in self.types]
        self.type = self.types[-1] if self.types else ""

    def take(self, *choices):
        found = next((choice for choice in choices if choice in self.modifiers), "")
        self.modifiers.discard(found)
        return found

    def take_float_modes(self):
        rounding = abi.ROUNDINGS[self.take(*abi.ROUNDINGS) or "rn"]
        return {"rounding": rounding, "flush_subnormals": bool(self.take("ftz"))}


def rule(names):
    return lambda function: RULES.update(dict.fromkeys(names.split(), function))


def lower(program, statement):
    opcode = Opcode(statement.opcode)
    if opcode.name in RULES:
        RULES[opcode.name](program, opcode, *statement.operands)
    if opcode.name not in RULES or opcode.modifiers:
        raise UnsupportedPTX(f"the emulator does not know the PTX instruction: {statement}")


@rule(
    "add sub mul mad fma div rem neg abs min max copysign rcp sqrt rsqrt ex2 lg2 sin cos tanh addc subc madc"
)
def arithmetic(program, op, *operands):
    rows = [program.row(operand) for operand in operands]
    if not op.type.startswith("f"):
        return integer_arithmetic(program, op, *rows)
    name = "fma" if op.name == "mad" else op.name
    op.take("approx", "full")
    flops = {f"flops{bits_of(op.type)}": FLOPS.get(name, 0)}
    program.emit(f"{name}.{op.type}", *rows, **op.take_float_modes(), **flops)
    if op.take("sat"):
        program.emit(f"saturate.{op.type}", rows[0], rows[0])


def integer_arithmetic(program, op, result, *sources):
    name, half = op.name.removesuffix("c"), op.take("lo", "hi", "wide")
    carry_in, carry_out = name != op.name, op.take("cc")
    multiply = "mul.lo" if half == "lo" else f"mul.{half}.{op.type}"
    if name == "mul":
        return program.emit(multiply, result, *sources)
    if name == "mad":
        if half == "lo" and not (carry_in or carry_out):
            return program.emit("mad.lo", result, *sources)
        program.emit(multiply, program.temporary(), *sources[:2])
        name, sources = "add", (program.temporary(), sources[2])

    carry = program.row_of("carry") if carry_in else program.constant(0)
    if carry_out:
        program.emit(f"carry.{name}.u{bits_of(op.type)}", program.temporary(1), *sources, carry)
    program.emit(name if name in ("add", "sub", "neg") else f"{name}.{op.type}", result, *sources)
    if carry_in:
        program.emit(name, result, result, carry)
    if carry_out:
        program.emit("mov", program.row_of("carry"), program.temporary(1))


@rule("and or xor not shl selp bfi prmt activemask")
def untyped(program, op, *operands):
    program.emit(op.name, *map(program.row, operands))


@rule("shr bfe popc clz brev bfind testp")
def typed(program, op, *operands):
    name = filter(None, (op.name, op.take("shiftamt", "finite", "infinite"), op.type))
    program.emit(".".join(name), *map(program.row, operands))


@rule("shf")
def funnel_shift(program, op, *operands):
    program.emit(f"shf.{op.take('l', 'r')}.{op.take('wrap')}", *map(program.row, operands))


@rule("mov")
def move(program, op, result, source):
    """Also packs {low, high} into one register, and unpacks it."""
    results, sources = ([program.row(part) for part in elements(operand)] for operand in (result, source))
    if len(results) == len(sources) == 1:
        return program.emit("mov", *results, *sources)
    width, whole = bits_of(op.type) // max(len(results), len(sources)), program.temporary()
    program.emit("mov", whole, sources[0])
    for i, part in enumerate(sources[1:], 1):
        program.emit("bfi", whole, part, whole, program.constant(i * width), program.constant(width))
    for i, part in enumerate(results):
        program.emit("shr.u64", part, whole, program.constant(i * width))


def compare(program, op, a, b, other=None):
    """Leaves the comparison in temporary 0, and returns how to combine it with the other predicate."""
    name, swap, negate = COMPARISONS.get(op.take(*COMPARISONS), ("unknown", False, False))
    outcome, rows = program.temporary(), [program.row(operand) for operand in ((b, a) if swap else (a, b))]
    program.emit(f"setp.{name}.{op.type}", outcome, *rows, flush_subnormals=bool(op.take("ftz")))
    if negate:
        program.emit("not", outcome, outcome)
    return (op.take("and", "or", "xor"), program.row(other)) if other else ("mov",)


@rule("setp")
def set_predicate(program, op, results, *operands):
    combine, *other = compare(program, op, *operands)
    for i, result in enumerate(results.split("|")):
        if i:
            program.emit("not", program.temporary(), program.temporary())
        program.emit(combine, program.row(result), program.temporary(), *other)


@rule("set")
def set_value(program, op, result, *operands):
    combine, *other = compare(program, op, *operands)
    program.emit(combine, program.temporary(), program.temporary(), *other)
    true = program.row("0f3F800000" if op.types[0] == "f32" else "-1")
    program.emit("selp", program.row(result), true, program.constant(0), program.temporary())


@rule("cvt")
def convert(program, op, result, source):
    if len(op.types) != 2:
        raise UnsupportedPTX(f"the emulator does not know the PTX instruction: {program.statement}")
    (to, origin), modes = op.types, op.take_float_modes()
    result, value = program.row(result), program.row(source)

    def step(handler, **overrides):
        nonlocal value
        program.emit(handler, result, value, **{**modes, **overrides})
        value = result

    if not origin.startswith("f"):
        step(f"extend.{origin}")
        if to.startswith("f"):
            step(f"cvt.{to}.{origin[0]}64")
        elif bits_of(to) < 32:  # its register may be wider than its type
            step(f"extend.{to}")
        return
    if mode := op.take("rni", "rzi", "rmi", "rpi"):
        step(f"round.{origin}", rounding=abi.ROUNDINGS[mode[:2]])
    if to.startswith("f"):
        step("mov" if to == origin else f"cvt.{to}.{origin}")
        if op.take("sat"):
            step(f"saturate.{to}")
    else:
        if origin == "f32":
            step("cvt.f64.f32")
        step(f"cvt.from_f64.{to}")


@rule("cvta")
def convert_address(program, op, result, source):
    space = op.take("global", "const", "shared", "local", "param")
    window = abi.SPACES[space] << abi.SPACE_SHIFT if space in ("shared", "local", "param") else 0
    program.emit(
        "sub" if op.take("to") else "add", *map(program.row, (result, source)), program.constant(window)
    )


def access(program, op, handler, address, *rows, vector_length=1):
    base, _, offset = address.strip("[]").partition("+")
    space = op.take(*abi.SPACES) or "generic"
    if symbol := program.symbol(base):
        space = symbol[0]
    op.modifiers -= MEMORY_HINTS
    fields = {"space": abi.SPACES[space], "offset": int(offset or "0", 0), "vector_length": vector_length}
    return program.emit(handler, program.row(base), *rows, **fields)


@rule("ld ldu st")
def load_or_store(program, op, *operands):
    address, values = operands if op.name == "st" else reversed(operands)
    op.take("v2", "v4")
    rows = [program.row(value) for value in elements(values)]
    bits = op.type[1:]
    type_name = op.type if op.type in ("s8", "s16", "s32") else f"u{bits}"
    access(program, op, f"{op.name[:2]}.{type_name}", address, *rows, vector_length=len(rows))


@rule("atom red")
def atomic(program, op, *operands):
    old, address, *values = operands if op.name == "atom" else ("_", *operands)
    update = op.take("add", "min", "max", "and", "or", "xor", "exch", "cas")
    instruction = access(program, op, f"atom.{update}.{op.type}", address, *map(program.row, (old, *values)))
    instruction.flops32, instruction.flops64 = op.type == "f32", op.type == "f64"


@rule("shfl")
def shuffle(program, op, results, value, lane, segment, members):
    op.take("sync")
    result, _, in_range = results.partition("|")
    rows = map(program.row, (result, in_range or "_", value, lane, segment))
    mode = op.take("up", "down", "bfly", "idx")
    program.emit(f"shfl.{mode}", *rows, flow=abi.COLLECTIVE, members=program.row(members))


@rule("vote")
def vote(program, op, result, predicate, members):
    op.take("sync")
    rows, mode = map(program.row, (result, predicate)), op.take("ballot", "any", "all")
    program.emit(f"vote.{mode}", *rows, flow=abi.COLLECTIVE, members=program.row(members))


@rule("bar barrier")
def barrier(program, op, *operands):
    op.modifiers -= {"sync", "aligned", "cta"}
    votes = program.temporary()
    if op.take("warp"):
        program.emit("syncwarp", flow=abi.COLLECTIVE, members=program.row(operands[0]))
    elif operands == ("0",):
        program.emit(None, votes, votes, flow=abi.BARRIER)
    elif op.take("red") and len(operands) == 3:
        result, predicate, mode = program.row(operands[0]), operands[2], op.take("popc", "or", "and")
        if mode == "and":  # all are true when none is false
            predicate = predicate[1:] if predicate.startswith("!") else f"!{predicate}"
        program.emit(None, votes, program.row(predicate), flow=abi.BARRIER)
        handler = {"popc": "mov", "or": "setp.ne.u32", "and": "setp.eq.u32"}[mode]
        program.emit(handler, result, votes, program.constant(0))
    else:
        raise UnsupportedPTX(f"the emulator knows only whole-block barriers: {program.statement}")


@rule("bra")
def branch(program, op, label):
    op.take("uni")
    program.jump(label)


@rule("brx")
def indexed_branch(program, op, index, table):
    op.modifiers -= {"idx", "uni"}
    for i, label in enumerate(program.scope.function.jump_tables[table]):
        program.emit("setp.eq.u32", program.temporary(), program.row(index), program.constant(i))
        program.jump(label, guard=program.temporary())


@rule("ret exit")
def leave(program, op):
    op.take("uni")
    if program.scope.is_kernel or op.name == "exit":
        program.emit(None, flow=abi.EXIT)
    else:
        program.jump("end of function")


@rule("call")
def call(program, op, *operands):
    op.take("uni")
    results, name, *arguments = operands if operands[0].startswith("(") else ("", *operands)
    if name == "__assertfail":
        program.emit("trap")
    else:
        program.inline(name, elements(results), elements(arguments[0]) if arguments else [])


@rule("trap")
def trap(program, op):
    program.emit("trap")
