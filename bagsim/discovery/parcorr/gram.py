"""A replica and its Gram matrix, of which every partial correlation is a function."""

from typing import NamedTuple

import numpy as np

from bagsim.discovery.parcorr.simd import WIDE, load, store
from bagsim.discovery.search.state import Stopped
from bagsim.jit import inlined, step

CHUNK = 128  # windows summed at a time, so that they stay in the cache


class Replica(NamedTuple):
    """The distinct windows that a replica holds."""

    table: np.ndarray  # see `Windows.table`
    rows: np.ndarray  # each window's row of the table
    shares: np.ndarray  # each window's share of the replica; they sum to 1
    size: np.ndarray  # one number: how many entries of `rows` and `shares` are in use
    stop: np.ndarray  # one flag, which another thread may raise


@step
def select(replica: Replica, rows: np.ndarray, weights: np.ndarray) -> None:
    """Make `replica` hold the window at `rows[w]` `weights[w]` times."""
    total = size = 0
    for w in range(len(weights)):
        total += weights[w]
    for w in range(len(weights)):
        replica.rows[size] = rows[w]
        replica.shares[size] = weights[w] / total
        size += weights[w] > 0
    replica.size[0] = size


@step
def fill_gram(gram: np.ndarray, means: np.ndarray, replica: Replica, nodes: int, core: int) -> None:
    """Write the nodes' covariances: the upper triangle, and the first `core` rows whole.

    One pass suffices, because the table is centred already and a replica's means are small.
    """
    for column in range(0, nodes, WIDE):
        mean = 0.0 * load(replica.table, 0, 0, WIDE)
        for w in range(replica.size[0]):
            mean += replica.shares[w] * load(replica.table, replica.rows[w], column, WIDE)
        store(means, 0, column, mean)
        for row in range(column + WIDE):
            store(gram, row, column, -means[0, row] * mean)

    for first in range(0, replica.size[0], CHUNK):
        if replica.stop[0]:
            raise Stopped
        last = min(first + CHUNK, replica.size[0])
        for column in range(0, nodes, WIDE):
            for row in range(0, min(column + WIDE, nodes), 4):
                _add_products(gram, replica, first, last, row, column)

    for row in range(core):
        for column in range(row - row % WIDE):
            gram[row, column] = gram[column, row]


@inlined
def _add_products(
    gram: np.ndarray, replica: Replica, first: int, last: int, row: int, column: int
) -> None:
    """Sum a block of four rows by one vector, which stays in registers throughout."""
    table = replica.table
    a = load(gram, row, column, WIDE)
    b = load(gram, row + 1, column, WIDE)
    c = load(gram, row + 2, column, WIDE)
    d = load(gram, row + 3, column, WIDE)
    for w in range(np.uint64(first), np.uint64(last)):  # unsigned: no check for negative indices
        window = replica.rows[w]
        weighted = replica.shares[w] * load(table, window, column, WIDE)
        a += table[window, np.uint64(row)] * weighted
        b += table[window, np.uint64(row + 1)] * weighted
        c += table[window, np.uint64(row + 2)] * weighted
        d += table[window, np.uint64(row + 3)] * weighted
    store(gram, row, column, a)
    store(gram, row + 1, column, b)
    store(gram, row + 2, column, c)
    store(gram, row + 3, column, d)
