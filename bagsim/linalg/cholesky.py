"""Conditioning on the Gram matrix: a Cholesky factor for many nodes, elimination for a few.

Both give NaN once a pivot is too small to trust. It spreads to every result that depends on
that pivot, and those tests are repeated on the data itself (see `partial_correlation`).
"""

from typing import NamedTuple

import numpy as np

from bagsim.jit import inlined, step
from bagsim.jit.simd import BLOCK, NARROW, WIDE, add_products, aligned_zeros, load, padded, store
from bagsim.linalg.gram import SMALLEST_PIVOT


class Factor(NamedTuple):
    """The Cholesky factor of the nodes in `order`, extended to the nodes within `reach`.

    Given the first p of them, cov(a, b) = gram[a, b] - sum(rows[:p, a] * rows[:p, b]).

    Past the real nodes each member of `order` has a *shadow*: a column that is zero in the Gram
    matrix and holds the factor's inverse here. Conditioning on a node's shadow undoes
    conditioning on the node, so one factor also serves every set that lacks one member.
    """

    gram: np.ndarray
    rows: np.ndarray
    order: np.ndarray
    position: np.ndarray  # of a node in `order`; stale for other nodes
    size: np.ndarray  # one number: how many of `order` are in use
    reach: np.ndarray  # one number, a multiple of `WIDE`
    shadows: int  # the first shadow's column


def new_factor(nodes: int, most: int) -> Factor:
    """For a Gram matrix of so many nodes, of which the first `most` may be in `order`."""
    width = padded(nodes) + padded(most)
    return Factor(
        gram=aligned_zeros(width, width),
        rows=aligned_zeros(most, width),
        order=np.zeros(most, int),
        position=np.zeros(nodes, int),
        size=np.zeros(1, int),
        reach=np.zeros(1, int),
        shadows=padded(nodes),
    )


@inlined
def holds(factor: Factor, node: int) -> bool:
    place = factor.position[np.uint64(node)]
    return (place < factor.size[0]) & (factor.order[np.uint64(place)] == node)


@inlined
def condition_on(factor: Factor, nodes: np.ndarray) -> None:
    """Make `factor` that of `nodes`, keeping the rows of any leading nodes that it has."""
    kept = 0
    while kept < min(factor.size[0], len(nodes)) and factor.order[kept] == nodes[kept]:
        kept += 1
    for place in range(kept, len(nodes)):
        _append(factor, place, nodes[place])
    factor.size[0] = len(nodes)


@step
def _append(factor: Factor, place: int, node: int) -> None:
    gram, rows, at = factor.gram, factor.rows, np.uint64(node)
    pivot = gram[at, at]
    for above in range(place):
        pivot -= rows[above, at] * rows[above, at]
    scale = 1 / np.sqrt(pivot) if pivot > SMALLEST_PIVOT else np.nan
    for column in range(0, factor.shadows + place + 1, WIDE):
        if factor.reach[0] <= column < factor.shadows:
            continue
        rest = load(gram, node, column, WIDE)
        for above in range(place):
            rest -= rows[above, at] * load(rows, above, column, WIDE)
        store(rows, place, column, scale * rest)
    rows[place, factor.shadows + place] = scale
    factor.order[place] = node
    factor.position[node] = place


@step
def explained(out: np.ndarray, rows: np.ndarray, y: int, first: int, last: int) -> None:
    """What factor `rows` explain of each column's variance, `out[0]`, and covariance with y."""
    for column in range(first, last, WIDE):
        variance = covariance = 0.0 * load(out, 2, 0, WIDE)
        for place in range(len(rows)):
            entries = load(rows, place, column, WIDE)
            variance += entries * entries
            covariance += rows[place, np.uint64(y)] * entries
        store(out, 0, column, variance)
        store(out, 1, column, covariance)


@inlined
def gather(block: np.ndarray, part: np.ndarray, factor: Factor, nodes: np.ndarray) -> None:
    """Copy the lower triangle of the nodes' covariances, and their columns of the factor."""
    gram, rows, given = factor.gram, factor.rows, factor.size[0]
    for a in range(len(nodes)):
        node = nodes[a]
        for place in range(given):
            part[place, a] = rows[place, node]
        for b in range(a + 1):
            block[a, b] = gram[min(node, nodes[b]), max(node, nodes[b])]


@inlined
def take_out(block: np.ndarray, part: np.ndarray, factor: Factor, size: int) -> None:
    """Condition the `size` gathered nodes on the factor's."""
    for row in range(0, size, BLOCK):
        for column in range(0, row + 1, WIDE):
            add_products(block, -1.0, part, factor.size[0], row, column)


@inlined
def eliminate(out: np.ndarray, block: np.ndarray, last: int) -> None:
    """Condition the rows of `block` before row `last` on that row. Lower triangles only."""
    scale = inverse(block[last, last])
    for column in range(0, last, NARROW):
        slopes = scale * load(block, last, column, NARROW)
        for a in range(np.uint64(column), np.uint64(last)):
            rest = load(block, a, column, NARROW) - block[np.uint64(last), a] * slopes
            store(out, a, column, rest)


@inlined
def inverse(pivot: float) -> float:
    return 1 / pivot if abs(pivot) > SMALLEST_PIVOT else np.nan  # a shadow's pivot is negative
