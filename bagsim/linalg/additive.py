"""The partial R² of a node that has several columns, as with splines, given other such nodes.

A column that the earlier ones explain is left out, and costs no degree of freedom.
"""

from typing import NamedTuple

import numpy as np

from bagsim.jit import inlined, step
from bagsim.jit.simd import aligned_zeros, load, padded, store
from bagsim.linalg.gram import SMALLEST_PIVOT, Replica, load_gram, repetition

WIDEST = 8  # a variable's columns fill one vector at most
HEIGHT, EXPLAINED = range(2)  # the entries of `Stack.counts`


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
    projection: np.ndarray  # scratch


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
        counts=np.zeros(2, int),
        noise=np.zeros(1),
        projection=np.zeros((most + 1, WIDEST)),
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
    for c in range(rank):
        _project(stack, c, y)
        if c < given:
            left -= stack.projection[c, 0] ** 2
        else:
            gain += stack.projection[c, 0] ** 2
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
    rank, projection = stack.ranks[height], stack.projection
    for c in range(rank):
        _project(stack, c, node)
    for k in range(stack.width):
        column = node * stack.width + k
        pivot = stack.gram[column, column]
        for c in range(rank):
            pivot -= projection[c, k] ** 2
        if pivot > SMALLEST_PIVOT and rank < len(stack.columns):
            for c in range(rank):
                stack.lower[rank, c] = projection[c, k]
            stack.columns[rank], stack.lower[rank, rank] = column, 1 / np.sqrt(pivot)
            _project(stack, rank, node)
            rank += 1
    stack.nodes[height], stack.ranks[height + 1] = node, rank


@inlined
def _project(stack: Stack, c: int, node: int) -> None:
    """The node's columns along the stack's c-th orthonormal direction, from the earlier ones."""
    lower, at = stack.lower, np.uint64(c)
    rest = load(stack.gram, stack.columns[at], node * stack.width, WIDEST)
    for earlier in range(c):
        rest -= lower[at, np.uint64(earlier)] * load(stack.projection, earlier, 0, WIDEST)
    store(stack.projection, c, 0, lower[at, at] * rest)
