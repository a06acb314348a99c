"""Test one pair given every subset of a pool of nodes, with many subsets side by side.

A *lane* holds the covariances given one subset. Conditioning all lanes on a further member doubles
their number and leaves each with one row less, so a subset costs about ten products in all.
"""

from typing import NamedTuple

import numpy as np

from bagsim.jit import inlined, step
from bagsim.jit.simd import aligned_zeros, load, store, total

Y, X, POOL = 0, 1, 2  # the rows of a pair's covariance matrix
VECTOR = 4  # lanes at a time
MOST_FREE = 8  # members whose subsets lie side by side. The lanes of more would leave the cache
HOLDS_FIRST, HOLDS_SECOND, SCALES, LIMITS, SEPARATING = range(5)  # the rows of `Lanes.rows`


class Lanes(NamedTuple):
    """Bit k of a lane's number says whether its subset holds the k-th member from the last."""

    entries: np.ndarray  # (entry of the lower triangle, lane)
    rows: np.ndarray
    sizes: np.ndarray  # of each lane's subset


def new_lanes(pool: int) -> Lanes:
    free = min(max(pool, 2), MOST_FREE)
    sizes, rows = np.bitwise_count(np.arange(1 << free)), aligned_zeros(5, 1 << free)
    rows[HOLDS_FIRST, 1:4:2] = rows[HOLDS_SECOND, 2:4] = 1
    # The padding keeps the rows from falling on the same lines of the cache.
    return Lanes(aligned_zeros(_entry(POOL + free, 0), (1 << free) + 8), rows, sizes)


@inlined
def _entry(a: int, b: int) -> int:
    return a * (a + 1) // 2 + b


@step
def set_limits(lanes: Lanes, critical: np.ndarray, free: int) -> None:
    """`critical` has the r² that is significant, by the size of the subset."""
    for lane in range(1 << free):
        lanes.rows[LIMITS, lane] = critical[lanes.sizes[lane]]


@step
def count_lanes(lanes: Lanes, covariances: np.ndarray, free: int, times: np.ndarray) -> int:
    """Count the subsets of the first `free` members, at least two, that separate x from y.

    Adds to `times`, by member, those that hold it. No pivot may be near zero.
    """
    entries, rows = lanes.entries, lanes.rows
    zero = 0.0 * load(rows, HOLDS_FIRST, 0, VECTOR)
    for a in range(POOL + free):
        for b in range(a + 1):
            store(entries, _entry(a, b), 0, covariances[a, b] + zero)
    for bit in range(free):
        _condition(lanes, POOL + free - 1 - bit, bit)
    xx, xy, yy = entries[_entry(X, X)], entries[_entry(X, Y)], entries[_entry(Y, Y)]
    limits, separating = rows[LIMITS], rows[SEPARATING]
    for lane in range(1 << free):
        separating[lane] = xy[lane] * xy[lane] < limits[lane] * xx[lane] * yy[lane]
    for bit in range(free - 1, 1, -1):  # add the lanes that hold a member to those that do not
        holding = zero
        for lane in range(0, 1 << bit, VECTOR):
            upper = load(rows, SEPARATING, (1 << bit) + lane, VECTOR)
            store(rows, SEPARATING, lane, load(rows, SEPARATING, lane, VECTOR) + upper)
            holding += upper
        times[free - 1 - bit] += int(total(holding))
    times[free - 1] += int(separating[1] + separating[3])
    times[free - 2] += int(separating[2] + separating[3])
    return int(total(load(rows, SEPARATING, 0, VECTOR)))


@inlined
def _condition(lanes: Lanes, z: int, bit: int) -> None:
    """Give the lanes with that bit the covariances of those without it, given row z as well."""
    entries, rows, of_z = lanes.entries, lanes.rows, _entry(z, 0)
    count, shift = (VECTOR, 0) if bit < 2 else (1 << bit, 1 << bit)
    for lane in range(0, count, VECTOR):
        scales = 1.0 / load(entries, of_z + z, lane, VECTOR)
        if bit < 2:  # within the first vector, where the other lanes must stay as they are
            scales = scales * load(rows, HOLDS_FIRST + bit, 0, VECTOR)
        store(rows, SCALES, lane, scales)
    for a in range(z):
        of_a = _entry(a, 0)
        for lane in range(0, count, VECTOR):
            slopes = load(rows, SCALES, lane, VECTOR) * load(entries, of_z + a, lane, VECTOR)
            for b in range(a + 1):
                shared = slopes * load(entries, of_z + b, lane, VECTOR)
                rest = load(entries, of_a + b, lane, VECTOR) - shared
                store(entries, of_a + b, shift + lane, rest)
