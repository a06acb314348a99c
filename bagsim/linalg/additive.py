"""The partial R² of a node that has several columns, as with splines, given other such nodes.

A column that the earlier ones explain is left out, and costs no degree of freedom.
"""

from typing import NamedTuple

import numpy as np

from bagsim.jit import inlined, step
from bagsim.jit.simd import aligned_zeros, load, padded, store
from bagsim.linalg.gram import SMALLEST_PIVOT, Replica, load_gram, repetition

WIDEST = 8  # a variable's columns fill one vector at most
HEIGHT, EXPLAINED, CLOCK = range(3)  # the entries of `Stack.counts`


class Stack(NamedTuple):
    """The Cholesky factor of the columns of `nodes`. Nodes come and go only at its end."""

    replica: Replica
    gram: np.ndarray
    width: int  # of a node, in columns
    nodes: np.ndarray
    ranks: np.ndarray  # [k]: how many columns the first k nodes gave
    columns: np.ndarray  # those, by their place in the Gram matrix
    lower: np.ndarray  # their factor, with the inverses on its diagonal
    counts: np.ndarray
    noise: np.ndarray  # one number: the replica's `repetition`
    # [node, c]: the node's columns along the stack's c-th orthonormal direction
    projections: np.ndarray
    known: np.ndarray  # by node: for how many directions those were worked out
    known_at: np.ndarray  # and when, by `CLOCK`, which counts the directions that were ever added
    added_at: np.ndarray  # by direction
    block: np.ndarray  # scratch


def new_stack(replica: Replica, width: int) -> Stack:
    """For one thread, and for nodes of `width` neighbouring columns each."""
    nodes, most = replica.columns // width, min(replica.columns, len(replica.rows))
    return Stack(
        replica=replica,
        gram=aligned_zeros(padded(replica.columns), replica.columns + WIDEST),
        width=width,
        nodes=np.zeros(nodes, int),
        ranks=np.zeros(nodes + 1, int),
        columns=np.zeros(most, int),
        lower=np.zeros((most, most)),
        counts=np.zeros(3, int),
        noise=np.zeros(1),
        projections=np.zeros((nodes, most + 1, WIDEST)),
        known=np.zeros(nodes, int),
        known_at=np.zeros(nodes, int),
        added_at=np.zeros(most, int),
        block=np.zeros((WIDEST, WIDEST)),
    )


@step
def load_stack(stack: Stack, weights: np.ndarray, nodes: int) -> None:
    """Turn to a replica, of which only the first `nodes` will be asked for."""
    load_gram(stack.gram, stack.replica, weights, nodes * stack.width, nodes * stack.width)
    stack.counts[HEIGHT] = 0
    stack.noise[0] = repetition(weights)


@step
def partial_fit(stack: Stack, nodes: np.ndarray, y: int) -> tuple[float, int, int]:
    """The partial R² of y on the last of the nodes, given the others, and the F-test's freedoms.

    Repeated windows inflate each column's share alike, so a test of K columns would find false
    links more often than a test of one. The R² is lowered by the inflation of K - 1 columns.
    """
    _hold(stack, nodes)
    given, rank = stack.ranks[len(nodes) - 1], stack.ranks[len(nodes)]
    tested, freedom = rank - given, stack.replica.total[0] - 1 - rank
    variance = left = stack.gram[y * stack.width, y * stack.width]
    gain = 0.0
    _project(stack, rank, y)
    projection = stack.projections[y]
    for c in range(rank):
        if c < given:
            left -= projection[c, 0] ** 2
        else:
            gain += projection[c, 0] ** 2
    if left <= SMALLEST_PIVOT or not tested or freedom < 1:
        x = nodes[-1] * stack.width
        stack.counts[EXPLAINED] += freedom > 0 and min(variance, stack.gram[x, x]) > SMALLEST_PIVOT
        return 0.0, 1, max(freedom, 1)
    fit = min(gain / left, 1.0)
    return max(fit - stack.noise[0] * (tested - 1) * (1 - fit) / freedom, 0.0), tested, freedom


@inlined
def _hold(stack: Stack, nodes: np.ndarray) -> None:
    """Make the stack that of `nodes`, keeping any leading nodes that it has."""
    kept = 0
    while kept < min(stack.counts[HEIGHT], len(nodes)) and stack.nodes[kept] == nodes[kept]:
        kept += 1
    for height in range(kept, len(nodes)):
        _push(stack, height, nodes[height])
    stack.counts[HEIGHT] = len(nodes)


@step
def _push(stack: Stack, height: int, node: int) -> None:
    rank = before = stack.ranks[height]
    projection, block, first = stack.projections[node], stack.block, node * stack.width
    _project(stack, rank, node)
    for k in range(0, stack.width, 4):  # the covariances of its columns, given the stack
        last = first + stack.width - 1
        a = load(stack.gram, first + k, first, WIDEST)
        b = load(stack.gram, min(first + k + 1, last), first, WIDEST)
        c = load(stack.gram, min(first + k + 2, last), first, WIDEST)
        d = load(stack.gram, min(first + k + 3, last), first, WIDEST)
        at = np.uint64(k)
        for earlier in range(np.uint64(rank)):
            done, own = load(projection, earlier, 0, WIDEST), projection[earlier, at:]
            a, b, c, d = a - own[0] * done, b - own[1] * done, c - own[2] * done, d - own[3] * done
        store(block, k, 0, a)
        store(block, k + 1, 0, b)
        store(block, k + 2, 0, c)
        store(block, k + 3, 0, d)
    for k in range(stack.width):
        rest = load(block, k, 0, WIDEST)
        for earlier in range(before, rank):
            rest -= projection[earlier, k] * load(projection, earlier, 0, WIDEST)
        store(block, k, 0, rest)
        if block[k, k] > SMALLEST_PIVOT and rank < len(stack.columns):
            lower = stack.lower[rank]
            for earlier in range(np.uint64(rank)):
                lower[earlier] = projection[earlier, np.uint64(k)]
            stack.columns[rank], lower[rank] = first + k, 1 / np.sqrt(block[k, k])
            store(projection, rank, 0, lower[rank] * rest)
            stack.counts[CLOCK] += 1
            stack.added_at[rank] = stack.counts[CLOCK]
            rank += 1
    stack.known[node], stack.known_at[node] = rank, stack.counts[CLOCK]
    stack.nodes[height], stack.ranks[height + 1] = node, rank


@step
def _project(stack: Stack, rank: int, node: int) -> None:
    """Bring the node's projections on the first `rank` directions up to date."""
    lower, projection, columns = stack.lower, stack.projections[node], stack.columns
    first, own = min(stack.known[node], rank), node * stack.width
    while first and stack.added_at[first - 1] > stack.known_at[node]:
        first -= 1
    while first + 4 <= rank:  # four sums side by side, as each waits on itself
        of_a, of_b, of_c, of_d = lower[first], lower[first + 1], lower[first + 2], lower[first + 3]
        a = load(stack.gram, columns[first], own, WIDEST)
        b = load(stack.gram, columns[first + 1], own, WIDEST)
        c = load(stack.gram, columns[first + 2], own, WIDEST)
        d = load(stack.gram, columns[first + 3], own, WIDEST)
        for earlier in range(np.uint64(first)):
            done = load(projection, earlier, 0, WIDEST)
            a, b = a - of_a[earlier] * done, b - of_b[earlier] * done
            c, d = c - of_c[earlier] * done, d - of_d[earlier] * done
        a = of_a[first] * a
        b = of_b[first + 1] * (b - of_b[first] * a)
        c = of_c[first + 2] * (c - of_c[first] * a - of_c[first + 1] * b)
        d = of_d[first + 3] * (d - of_d[first] * a - of_d[first + 1] * b - of_d[first + 2] * c)
        store(projection, first, 0, a)
        store(projection, first + 1, 0, b)
        store(projection, first + 2, 0, c)
        store(projection, first + 3, 0, d)
        first += 4
    for last in range(np.uint64(first), np.uint64(rank)):
        rest = load(stack.gram, columns[last], own, WIDEST)
        for earlier in range(last):
            rest -= lower[last, earlier] * load(projection, earlier, 0, WIDEST)
        store(projection, last, 0, lower[last, last] * rest)
    stack.known[node], stack.known_at[node] = rank, stack.counts[CLOCK]
