"""VV10's pair sums on threads."""

from collections.abc import Iterator

from ...grid.pair_sums import GROUP, PADDING, Array, PointPairs, add_pairs
from ...jit import kernel
from ...jit.simd import STRIP_BYTES, aligned_zeros, strip_length
from ...threads import deal

POINTS_PER_TASK = 2 * PADDING
OTHERS_AT_ONCE = 512  # they stay in the first-level cache


def pair_sums(pairs: PointPairs, with_gradient: bool, threads: int) -> Array:
    points, n, rows = pairs.table.ravel(), pairs.table.shape[1], 6 if with_gradient else 3
    sums = aligned_zeros(rows * n)

    def work(starts: Iterator[int]) -> None:
        scratch = aligned_zeros(GROUP * (STRIP_BYTES // 8) ** 2)
        for start in starts:
            stop = min(start + POINTS_PER_TASK, pairs.stop)
            _sums_on_cpu(points, n, start, stop, with_gradient, scratch, sums)

    deal(range(pairs.start, pairs.stop, POINTS_PER_TASK), work, threads)
    return sums.reshape(rows, n)[:, pairs.start : pairs.stop]


@kernel
def _sums_on_cpu(
    points: Array, n: int, start: int, stop: int, with_gradient: bool, scratch: Array, sums: Array
) -> None:
    for first in range(0, n, OTHERS_AT_ONCE):
        last = min(first + OTHERS_AT_ONCE, n)
        for p in range(start, stop, strip_length(points)):
            if with_gradient:  # as a constant, so that the test leaves the inner loop
                add_pairs(points, n, p, first, last, True, scratch, sums)
            else:
                add_pairs(points, n, p, first, last, False, scratch, sums)
