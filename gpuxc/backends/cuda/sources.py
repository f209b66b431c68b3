"""The source of each kernel: a file of kernels/, after the sizes and the generated code that it expects."""

import math
from functools import cache, lru_cache
from typing import NamedTuple

import numpy as np

from ...functionals.variables import Variables
from ...grid.tiles import TILE
from ...integrals import clouds, contracted, potentials, screening
from ...integrals.auxiliary import ShellClass, term_tables, terms
from ...integrals.boys import asymptotic_from
from ...integrals.expansion import PairClass
from ...integrals.hermite import Orders, integrals, raised_positions, sum_positions
from ...integrals.sources import FAR_MARGIN, POINTS, PRIMITIVE_SHARE, USUAL_RADIUS
from ...symbolic import Program, Recipe
from ...symbolic.cuda import emit_function
from ...symbolic.elementary import DOUBLE, SINGLE
from ...system.angular import COMPONENTS, shell_program
from ...system.shells import shell_size
from .launch import Extent, cuda_kernel

BLOCK = 128  # rows and columns of a product that one block of threads forms
STEP = 8  # terms of a product between two barriers, and the side of the density's cells
CELL = 32  # the side of the contraction's cells
CHAINS = 32  # independent sums of a thread that measures the peak rate
CHUNKS_A_RUN = 2  # of centres, for one warp: enough blocks to fill a card, and few terms in a sum of FP32
TERMS_A_RUN = 512  # of a strided product, for one block; for the same two reasons
PAIRS_A_RUN = 16  # of shells, for one block of points
MOST_UNROLLED = 200  # products of two sides' Hermite Gaussians
WARP, POINT_THREADS, PRODUCT_THREADS = 32, 128, 512

SIZES = (
    f"constexpr int TILE = {TILE}, BLOCK = {BLOCK}, STEP = {STEP}, CELL = {CELL}, LANES = {clouds.BLOCK};\n"
    f"constexpr int POINT_THREADS = {POINT_THREADS}, PRODUCT_THREADS = {PRODUCT_THREADS};\n"
)
REALS = {"float64": "double", "float32": "float"}  # in the order of the kernels' Precision


class Source(NamedTuple):
    code: str
    name: str
    threads: int

    def launch(self, grid: Extent, *arguments: object, shared_bytes: int = 0) -> None:
        cuda_kernel(self.code, self.name)(grid, self.threads, *arguments, shared_bytes=shared_bytes)


def components(variables: Variables) -> int:
    return COMPONENTS[variables.order]


@cache
def basis_values(dtype: str, variables: Variables, highest_l: int, cartesian: bool) -> Source:
    functions, cases = [], []
    for l in _momenta(highest_l):
        functions.append(emit_function(shell_program(l, cartesian, variables.order), f"shell{l}"))
        size = shell_size(l, cartesian)
        store = f"[=](int i, Real value) {{ store(i % {size}, i / {size}, value); }}"
        cases.append(f"  if (l == {l}) return shell{l}<Real>(arguments, nullptr, {store});\n")
    angular_part = (
        "template <class Real, class Store>\n"
        "__device__ __forceinline__ void angular_part(int l, const Real* arguments, Store store) {\n"
        f"{''.join(cases)}}}\n"
    )
    name = f"basis_values<{REALS[dtype]}, {components(variables)}>"
    return Source(_including("basis_values.cu", *functions, angular_part), name, POINT_THREADS)


def screen_density(variables: Variables) -> Source:
    return Source(_including("density.cu"), f"screen_density<{_flags(variables)}>", BLOCK)


def density_product(dtype: str, variables: Variables) -> Source:
    return Source(
        _including("density.cu"), f"density_product<{REALS[dtype]}, {_flags(variables)}>", PRODUCT_THREADS
    )


@lru_cache(maxsize=256)
def pointwise(program: Program) -> Source:
    inputs = f"constexpr int INPUTS = {len(program.inputs)};\n"
    return Source(
        _including("pointwise.cu", inputs, emit_function(program, "program")), "pointwise", POINT_THREADS
    )


def screen_contraction() -> Source:
    return Source(_including("contraction.cu"), "screen_contraction", WARP)


def contraction_factors(dtype: str, variables: Variables) -> Source:
    name = f"contraction_factors<{REALS[dtype]}, {_flags(variables)}>"
    return Source(_including("contraction.cu"), name, POINT_THREADS)


def contraction_product(dtype: str, variables: Variables) -> Source:
    name = f"contraction_product<{REALS[dtype]}, {_flags(variables)}>"
    return Source(_including("contraction.cu"), name, PRODUCT_THREADS)


def gradient_product(dtype: str) -> Source:
    return Source(_including("gradient_product.cu"), f"gradient_product<{REALS[dtype]}>", PRODUCT_THREADS)


@cache
def gradient_sums(dtype: str, variables: Variables, highest_l: int, cartesian: bool) -> Source:
    """A function at a time: all of a shell's second derivatives at once would overflow the registers."""
    functions: list[str] = []
    cases: list[str] = []
    for l in _momenta(highest_l):
        shell, size = shell_program(l, cartesian, variables.order + 1), shell_size(l, cartesian)
        for i in range(size):
            functions.append(emit_function(Program(shell.inputs, shell.outputs[i::size]), f"function{l}_{i}"))
            cases.append(f"    case {len(cases)}: return function{l}_{i}<Real>(arguments, nullptr, store);\n")
    before = "l * (l + 1) * (l + 2) / 6" if cartesian else "l * l"
    function_components = (
        f"__device__ inline int functions_below(int l) {{ return {before}; }}\n"
        "template <class Real>\n"
        "__device__ __forceinline__ void function_components(int n, const Real* arguments, Real* phi) {\n"
        "  const auto store = [phi](int component, Real value) { phi[component] = value; };\n"
        f"  switch (n) {{\n    default:\n{''.join(cases)}  }}\n}}\n"
    )
    name = f"gradient_sums<{REALS[dtype]}, {_flags(variables)}>"
    return Source(_including("gradient_sums.cu", *functions, function_components), name, POINT_THREADS)


@cache
def blockwise(recipe: Recipe) -> Source:
    program = recipe.program()
    rows = f"constexpr int INPUTS = {len(program.inputs)}, OUTPUTS = {len(program.outputs)};\n"
    return Source(
        _including("blockwise.cu", rows, emit_function(program, "program")), "blockwise", POINT_THREADS
    )


def sparse_product(index_bytes: int) -> Source:
    return Source(
        _including("sparse.cu"),
        f"sparse_product<{'int' if index_bytes == 4 else 'long long'}>",
        POINT_THREADS,
    )


@cache
def interact(dtype: str, order: int, others: Orders, stacked: bool) -> Source:
    orders, positions = others.meeting(order), sum_positions(order, others)
    near, far = (integrals(orders, DOUBLE if dtype == "float64" else SINGLE, far) for far in (False, True))
    generated = (
        f"constexpr int OWN = {len(positions)}, OTHER = {others.size}, INTEGRALS = {orders.size};\n",
        f"constexpr int CHUNKS_A_RUN = {CHUNKS_A_RUN}, MOST_UNROLLED = {MOST_UNROLLED};\n",
        f"constexpr int IN_SINGLE = {screening.IN_SINGLE}, IN_DOUBLE = {screening.IN_DOUBLE};\n",
        _table("POSITIONS", positions),
        emit_function(screening.SCREEN.program(), "screen"),
        emit_function(near.program(), "near_integrals"),
        "#define far_integrals near_integrals\n"
        if far == near
        else emit_function(far.program(), "far_integrals"),
    )
    name = f"interact<{REALS[dtype]}, {clouds.MOST_SETS if stacked else 1}>"
    return Source(_including("interaction.cu", *generated), name, POINT_THREADS)


@cache
def three_centre(order: int, kind: ShellClass) -> Source:
    return Source(
        _including("three_centre.cu", _shell_potentials(order, kind)), "three_centre", POINT_THREADS
    )


@cache
def three_centre_gradient(order: int, kind: ShellClass) -> Source:
    own = f"constexpr int OWN = {Orders(0, order).size};\n", _table("RAISED", raised_positions(order).T)
    code = _including("three_centre_gradient.cu", _shell_potentials(order + 1, kind), *own)
    return Source(code, "three_centre_gradient", POINT_THREADS)


def half_transform(dtype: str) -> Source:
    return Source(_including("half_transform.cu"), f"half_transform<{REALS[dtype]}>", PRODUCT_THREADS)


def strided_product(dtype: str) -> Source:
    code = _including("strided_product.cu", f"constexpr int TERMS_A_RUN = {TERMS_A_RUN};\n")
    return Source(code, f"strided_product<{REALS[dtype]}>", PRODUCT_THREADS)


@cache
def pair_potentials(dtype: str, kind: PairClass, ranges: int) -> Source:
    orders = potentials.monomials_of(kind)
    generated = (
        *_for_pairs(dtype, kind, kind.order, ranges),
        f"constexpr int MONOMIALS = {orders.size};\n",
        emit_function(potentials.recurrence(orders), "recurrence"),
        emit_function(potentials.digestion(kind), "digestion"),
    )
    return Source(
        _including("pair_potentials.cu", *generated), f"pair_potentials<{REALS[dtype]}>", POINT_THREADS
    )


@cache
def pair_slopes(dtype: str, kind: PairClass, ranges: int) -> Source:
    slopes = emit_function(potentials.primitive_slopes(kind), "primitive_slopes")
    code = _including("pair_slopes.cu", *_for_pairs(dtype, kind, kind.order + 1, ranges), slopes)
    return Source(code, f"pair_slopes<{REALS[dtype]}>", POINT_THREADS)


def _for_pairs(dtype: str, kind: PairClass, highest: int, ranges: int) -> list[str]:
    """What pair_screening.cuh needs."""
    precision = DOUBLE if dtype == "float64" else SINGLE
    layouts = {
        potentials: "TO_CENTRE HALF_WIDTH FAR_CHARGE RANGES PARAMETER_COUNT",
        contracted: "CHARGE LOG_SHARE RECORD MIDDLE RADIUS WHOLE_SIZE PEAK ROUNDING BOUNDS",
    }
    first, second = (shell_size(l, kind.cartesian) for l in (kind.la, kind.lb))
    values = {name: getattr(module, name) for module, names in layouts.items() for name in names.split()}
    values |= dict(
        ORDER=highest, FIRST=first, SECOND=second, RANGE_COUNT=ranges, POINTS=POINTS, PAIRS_A_RUN=PAIRS_A_RUN
    )
    integers = ", ".join(f"{name} = {value}" for name, value in values.items())
    return [
        f"constexpr int {integers};\n",
        f"constexpr double LEAST_EXCESS = {math.log(PRIMITIVE_SHARE)}, FAR_MARGIN = {FAR_MARGIN};\n",
        f"constexpr double FAR_LIMIT = {asymptotic_from(highest, precision)};\n",
        f"constexpr double USUAL_RADIUS = {USUAL_RADIUS};\n",
        emit_function(potentials.near_repulsions(highest, precision, ranges), "near_repulsions"),
        emit_function(potentials.far_repulsions(highest), "far_repulsions"),
    ]


def multiply_add(dtype: str) -> Source:
    code = _including("peak.cu", f"constexpr int CHAINS = {CHAINS};\n")
    return Source(code, f"multiply_add<{REALS[dtype]}>", POINT_THREADS)


def _shell_potentials(order: int, kind: ShellClass) -> str:
    """What kernels/shell_potentials.cuh expects."""
    orders, (functions, _), (_, positions) = kind.orders.meeting(order), terms(kind), term_tables(kind, order)
    return (
        f"constexpr int INDICES = {len(positions)}, FUNCTIONS = {kind.size}, TERMS = {len(functions)};\n"
        f"constexpr int INTEGRALS = {orders.size}, MOST_UNROLLED = {MOST_UNROLLED};\n"
        + _table("FUNCTION_OF", functions)
        + _table("POSITIONS", positions.T)
        + emit_function(integrals(orders, DOUBLE).program(), "integrals")
    )


def _table(name: str, values: np.ndarray) -> str:
    shape, entries = "".join(f"[{n}]" for n in values.shape), ", ".join(map(str, values.ravel().tolist()))
    return f"__device__ const short {name}{shape} = {{{entries}}};\n"


def _flags(variables: Variables) -> str:
    """As the type of kernels/tiles.cuh."""
    return f"Variables<{variables.gradient:d}, {variables.tau:d}>"


def _momenta(highest_l: int) -> range:
    return range(max(highest_l, 2) + 1)  # one kernel serves all bases up to d


def _including(file: str, *generated: str) -> str:
    return "".join([SIZES, *generated, f'#include "{file}"\n'])
