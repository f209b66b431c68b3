"""Shell pairs meet a tile, a block of points at a time and with a lane for each point."""

import math
from typing import NamedTuple

import numpy as np

from ...grid.tiles import TILE
from ...integrals.contracted import CHARGE, MIDDLE, PEAK, RADIUS, ROUNDING, SIZE, WHOLE_SIZE, ContractedPairs
from ...integrals.potentials import CENTRE, FAR_CHARGE, HALF_WIDTH, RANGES, TO_CENTRE
from ...integrals.sources import FAR_MARGIN, POINTS, PRIMITIVE_SHARE, TileSources
from ...jit import kernel, simd, subroutine

# The columns of `Room.programs`, and of `Room.tally`. For a gradient, NEAR gives the slopes.
NEAR, FAR, DIGESTION, ORDER, MONOMIALS = range(5)


class Room(NamedTuple):
    """For one precision. FP64 works on the tile's own F and G, and FP32 on a copy of one block."""

    programs: np.ndarray  # (classes, 5): three addresses and two sizes
    far_limits: np.ndarray
    parameters: np.ndarray
    points: np.ndarray  # (3, POINTS), from the block's middle
    sums: np.ndarray  # (monomials, POINTS): [e], or the slopes
    f: np.ndarray  # (sets, rows, TILE or POINTS)
    g: np.ndarray
    tally: np.ndarray  # (classes, 3): the calls of each program


@kernel
def add_potentials(
    pairs: ContractedPairs, tile: TileSources, boxes: np.ndarray, double: Room, single: Room
) -> None:
    mode = simd.flush_denormals()
    for block in range(len(boxes)):
        _begin(tile, block, boxes[block], double, single)
        for number in range(len(tile.chosen)):
            size, is_double = _screened(pairs, tile, block, boxes[block], number)
            if is_double:
                _digest(pairs, tile, block * POINTS, boxes[block], number, size, double)
            elif size > tile.criteria.dropped:
                _digest(pairs, tile, 0, boxes[block], number, size, single)
        for row in range(single.g.size // POINTS):
            for lane in range(0, POINTS, simd.strip_length(single.g)):
                place = row * POINTS + lane
                simd.add_widened(double.g, row * TILE + block * POINTS + lane, simd.load(single.g, place))
                simd.store(single.g, place, simd.zeros(single.g))
    simd.restore_denormals(mode)


@kernel
def add_slopes(
    pairs: ContractedPairs, tile: TileSources, boxes: np.ndarray, double: Room, single: Room,
    signs: np.ndarray, by_slot: np.ndarray, by_point: np.ndarray,
) -> None:  # fmt: skip
    mode = simd.flush_denormals()
    for block in range(len(boxes)):
        _begin(tile, block, boxes[block], double, single)
        for number in range(len(tile.chosen)):
            size, is_double = _screened(pairs, tile, block, boxes[block], number)
            first, where = block * POINTS, (boxes[block], number, size)
            for s in range(len(signs)):
                if is_double:
                    _slopes(pairs, tile, s, first, where, double)
                    _collect(tile, number, first, signs[s], double.sums, by_slot, by_point)
                elif size > tile.criteria.dropped:
                    _slopes(pairs, tile, s, 0, where, single)
                    _collect(tile, number, first, signs[s], single.sums, by_slot, by_point)
    simd.restore_denormals(mode)


@subroutine
def _begin(tile: TileSources, block: int, box: np.ndarray, double: Room, single: Room) -> None:
    for axis in range(3):
        for lane in range(POINTS):
            offset = tile.points[axis, block * POINTS + lane] - box[axis]
            double.points[axis, lane], single.points[axis, lane] = offset, offset
    for row in range(single.f.size // POINTS):
        for lane in range(0, POINTS, simd.strip_length(single.f)):
            rounded, _ = simd.load_rounded(double.f, row * TILE + block * POINTS + lane, single.f)
            simd.store(single.f, row * POINTS + lane, rounded)


@subroutine
def _squared_distance(rows: np.ndarray, row: int, first: int, box: np.ndarray) -> float:
    total = 0.0
    for axis in range(3):
        total += max(abs(rows[np.uint64(row), first + axis] - box[axis]) - box[3 + axis], 0.0) ** 2
    return total


@subroutine
def _screened(
    pairs: ContractedPairs, tile: TileSources, block: int, box: np.ndarray, number: int
) -> tuple[float, bool]:
    """A pair's size on the block, and whether it needs FP64."""
    pair, criteria, norms = np.uint64(tile.chosen[number]), tile.criteria, tile.norms[block]
    f_a, f_b = norms[np.uint64(tile.slots[number, 0])], norms[np.uint64(tile.slots[number, 1])]
    strength = max(criteria.one_sided * max(f_a, f_b), criteria.two_sided * f_a * f_b)
    size = strength * pairs.bounds[pair, PEAK]
    if size <= criteria.dropped:
        return 0.0, False
    apart = (
        math.sqrt(_squared_distance(pairs.bounds, np.int64(pair), MIDDLE, box)) - pairs.bounds[pair, RADIUS]
    )
    size = min(size, strength * pairs.bounds[pair, WHOLE_SIZE] / max(apart, 1e-9))
    return size, size > criteria.dropped and size * pairs.bounds[pair, ROUNDING] > criteria.single


@subroutine
def _kept_end(pairs: ContractedPairs, pair: int, size: float, dropped: float) -> int:
    least = PRIMITIVE_SHARE * dropped / size * pairs.bounds[np.uint64(pair), WHOLE_SIZE]
    end = pairs.primitive_starts[np.uint64(pair)] + 1
    while (
        end < pairs.primitive_starts[np.uint64(pair + 1)] and pairs.primitives[np.uint64(end), SIZE] > least
    ):
        end += 1
    return end


@subroutine
def _set_parameters(record: np.ndarray, ranges: np.ndarray, box: np.ndarray, parameters: np.ndarray) -> float:
    """Returns the largest width."""
    for axis in range(3):
        parameters[CENTRE + axis] = record[CENTRE + axis] - box[axis]
    for i in range(TO_CENTRE, FAR_CHARGE):
        parameters[i] = record[i]
    factor, widest = 0.0, 0.0
    for i in range(len(ranges)):
        width = 2 * record[HALF_WIDTH] + ranges[i, 1]
        parameters[RANGES + 2 * i], parameters[RANGES + 2 * i + 1] = ranges[i, 0] * record[CHARGE], width
        factor, widest = factor + ranges[i, 0], max(widest, width)
    parameters[FAR_CHARGE] = factor * record[CHARGE]
    return widest


@subroutine
def _clear(sums: np.ndarray, rows: int) -> None:
    for place in range(0, rows * POINTS, simd.strip_length(sums)):
        simd.store(sums, place, simd.zeros(sums))


@subroutine
def _places(tile: TileSources, number: int, s: int, first: int, f: np.ndarray) -> tuple[int, int]:
    """Of a pair's two shells in a set of F or G."""
    a, b = (
        tile.row_starts[np.uint64(tile.slots[number, 0])],
        tile.row_starts[np.uint64(tile.slots[number, 1])],
    )
    return (s * f.shape[1] + a) * f.shape[2] + first, (s * f.shape[1] + b) * f.shape[2] + first


@subroutine
def _digest(
    pairs: ContractedPairs,
    tile: TileSources,
    first: int,
    box: np.ndarray,
    number: int,
    size: float,
    room: Room,
) -> None:
    pair, dropped = tile.chosen[number], tile.criteria.dropped
    kind = np.uint64(pairs.kinds[np.uint64(pair)])
    programs, far_limit = room.programs[kind], room.far_limits[kind]
    if dropped > 0:
        far_limit = min(far_limit, FAR_MARGIN + programs[ORDER] + math.log(size / dropped))
    _clear(room.sums, programs[MONOMIALS])
    for primitive in range(pairs.primitive_starts[np.uint64(pair)], _kept_end(pairs, pair, size, dropped)):
        width = _set_parameters(pairs.primitives[np.uint64(primitive)], tile.ranges, box, room.parameters)
        program = (
            FAR if _squared_distance(pairs.primitives, primitive, CENTRE, box) > far_limit * width else NEAR
        )
        simd.call_sums(programs[np.uint64(program)], room.parameters, (room.points, room.sums), (0, 0))
        room.tally[kind, np.uint64(program)] += 1
    for s in range(len(room.f)):
        a, b = _places(tile, number, s, first, room.f)
        arrays = room.sums, room.f, room.f, room.g, room.g
        simd.call_sums(programs[DIGESTION], room.parameters, arrays, (0, a, b, a, b))
    room.tally[kind, DIGESTION] += len(room.f)


@subroutine
def _slopes(
    pairs: ContractedPairs,
    tile: TileSources,
    s: int,
    first: int,
    where: tuple[np.ndarray, int, float],
    room: Room,
) -> None:
    box, number, size = where
    pair, (a, b) = tile.chosen[number], _places(tile, number, s, first, room.f)
    kind, arrays = pairs.kinds[pair], (room.points, room.f, room.f, room.sums)
    _clear(room.sums, 6)
    for primitive in range(pairs.primitive_starts[pair], _kept_end(pairs, pair, size, tile.criteria.dropped)):
        _set_parameters(pairs.primitives[primitive], tile.ranges, box, room.parameters)
        simd.call_sums(room.programs[kind, NEAR], room.parameters, arrays, (0, a, b, 0))
        room.tally[kind, NEAR] += 1


@subroutine
def _collect(
    tile: TileSources, number: int, first: int, sign: float, slopes: np.ndarray,
    by_slot: np.ndarray, by_point: np.ndarray,
) -> None:  # fmt: skip
    for axis in range(3):
        of_a = of_b = simd.zeros(slopes)
        for lane in range(0, POINTS, simd.strip_length(slopes)):
            by_a, by_b = (
                simd.load(slopes, axis * POINTS + lane),
                simd.load(slopes, (3 + axis) * POINTS + lane),
            )
            # Moving the point is moving both shells the other way.
            simd.add_widened(by_point, axis * TILE + first + lane, -sign * (by_a + by_b))
            of_a, of_b = of_a + by_a, of_b + by_b
        by_slot[axis, tile.slots[number, 0]] += sign * simd.total(of_a)
        by_slot[axis, tile.slots[number, 1]] += sign * simd.total(of_b)
