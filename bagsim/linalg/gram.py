"""A replica and its Gram matrix, of which every partial correlation is a function."""

from typing import NamedTuple

import numpy as np

from bagsim.jit import step
from bagsim.jit.control import check_stop
from bagsim.jit.simd import BLOCK, WIDE, add_products, aligned_zeros, load, padded, store

CHUNK, STRIP = 64, 256  # windows and columns summed at a time, so that they stay in the cache
# Variances are near 1 and carry an error near 1e-16, which a pivot's inverse multiplies.
SMALLEST_PIVOT = 1e-7


class Replica(NamedTuple):
    """A sample's windows, and the distinct ones among them that the current replica holds."""

    table: np.ndarray  # `table[row, column]` is a window's value; vectors may read past `columns`
    columns: int  # how many of them are used
    sample_rows: np.ndarray  # each of the sample's windows' row of the table
    rows: np.ndarray  # the same for the replica's distinct windows
    shares: np.ndarray  # each one's share of the replica; they sum to 1
    roots: np.ndarray  # of the shares
    size: np.ndarray  # one number: how many entries of these three are in use
    total: np.ndarray  # one number: the replica's windows, with repeats
    panel: np.ndarray  # a chunk of centred, weighted windows, and in row `CHUNK` the means
    stop: np.ndarray  # one flag, which another thread may raise


def new_replica(table: np.ndarray, rows: np.ndarray, columns: int, stop: np.ndarray) -> Replica:
    """Room for one thread's replicas of the windows at those rows of the table."""
    held, shares, roots = np.zeros(len(rows), np.uint64), np.zeros(len(rows)), np.zeros(len(rows))
    width = columns + WIDE * (padded(columns) % 64 == 0)  # so that rows spread over the cache
    size, total, panel = np.zeros(1, int), np.zeros(1, int), aligned_zeros(CHUNK + 1, width)
    return Replica(table, columns, rows, held, shares, roots, size, total, panel, stop)


@step
def _select(replica: Replica, weights: np.ndarray) -> None:
    """Make `replica` hold the sample's window w `weights[w]` times."""
    total = size = 0
    for w in range(len(weights)):
        total += weights[w]
    for w in range(len(weights)):
        replica.rows[size] = replica.sample_rows[w]
        replica.shares[size] = weights[w] / total
        size += weights[w] > 0
    for w in range(size):
        replica.roots[w] = np.sqrt(replica.shares[w])
    replica.size[0], replica.total[0] = size, total


@step
def load_gram(
    gram: np.ndarray, replica: Replica, weights: np.ndarray, nodes: int, whole: int
) -> None:
    """Turn to the replica with these weights, and write the covariances of its first `nodes`.

    That is the upper triangle, and both sides of the first `whole` rows.
    """
    _select(replica, weights)
    extend_gram(gram, replica, 0, nodes)
    for row in range(whole):
        for column in range(row - row % WIDE):
            gram[row, column] = gram[column, row]


@step
def extend_gram(gram: np.ndarray, replica: Replica, done: int, nodes: int) -> None:
    """Write the upper triangle from column `done` on, which is a multiple of `WIDE`."""
    table, panel, size = replica.table, replica.panel, replica.size[0]
    for column in range(done, nodes, WIDE):
        mean = zero = 0.0 * load(table, 0, 0, WIDE)
        for w in range(size):
            mean += replica.shares[w] * load(table, replica.rows[w], column, WIDE)
        store(panel, CHUNK, column, mean)
        for row in range(column + WIDE):
            store(gram, row, column, zero)

    for first in range(0, size, CHUNK):
        check_stop(replica.stop)
        count = min(CHUNK, size - first)
        for w in range(count):
            window, root = replica.rows[first + w], replica.roots[first + w]
            for column in range(0, nodes, WIDE):
                centred = load(table, window, column, WIDE) - load(panel, CHUNK, column, WIDE)
                store(panel, w, column, root * centred)
        for left in range(done, nodes, STRIP):
            right = min(left + STRIP, nodes)
            for row in range(0, right, BLOCK):
                for column in range(max(left, row & -WIDE), right, WIDE):
                    add_products(gram, 1.0, panel, count, row, column)


@step
def repetition(weights: np.ndarray) -> float:
    """The relative variance that repeats add to a sum: 0 without any, about 1 in a bootstrap."""
    size = squares = 0.0
    for weight in weights:
        size += weight
        squares += float(weight) ** 2
    return squares / size - 1
