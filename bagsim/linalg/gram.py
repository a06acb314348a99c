"""A replica and its Gram matrix, of which every partial correlation is a function."""

from typing import NamedTuple

import numpy as np

from bagsim.data.windows import Windows
from bagsim.jit import step
from bagsim.jit.control import Stopped
from bagsim.jit.simd import BLOCK, WIDE, add_products, load, store

CHUNK = 64  # windows summed at a time, so that they stay in the cache


class Replica(NamedTuple):
    """The distinct windows that a replica holds."""

    table: np.ndarray  # see `Windows.table`
    rows: np.ndarray  # each window's row of the table
    shares: np.ndarray  # each window's share of the replica; they sum to 1
    roots: np.ndarray  # of the shares
    size: np.ndarray  # one number: how many entries of these three are in use
    stop: np.ndarray  # one flag, which another thread may raise


def new_replica(windows: Windows, stop: np.ndarray) -> Replica:
    count = len(windows)
    rows, size = np.zeros(count, np.uint64), np.zeros(1, int)
    return Replica(windows.table, rows, np.zeros(count), np.zeros(count), size, stop)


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
    for w in range(size):
        replica.roots[w] = np.sqrt(replica.shares[w])
    replica.size[0] = size


@step
def fill_gram(gram: np.ndarray, panel: np.ndarray, replica: Replica, nodes: int, core: int) -> None:
    """Write the nodes' covariances: the upper triangle, and the first `core` rows whole."""
    extend_gram(gram, panel, replica, 0, nodes)
    for row in range(core):
        for column in range(row - row % WIDE):
            gram[row, column] = gram[column, row]


@step
def extend_gram(
    gram: np.ndarray, panel: np.ndarray, replica: Replica, done: int, nodes: int
) -> None:
    """Write the upper triangle from column `done` on, which is a multiple of `WIDE`.

    The `panel` is scratch: a chunk of centred, weighted windows, and below it the means.
    """
    table, size = replica.table, replica.size[0]
    for column in range(done, nodes, WIDE):
        mean = zero = 0.0 * load(table, 0, 0, WIDE)
        for w in range(size):
            mean += replica.shares[w] * load(table, replica.rows[w], column, WIDE)
        store(panel, CHUNK, column, mean)
        for row in range(column + WIDE):
            store(gram, row, column, zero)

    for first in range(0, size, CHUNK):
        if replica.stop[0]:
            raise Stopped
        count = min(CHUNK, size - first)
        for w in range(count):
            window, root = replica.rows[first + w], replica.roots[first + w]
            for column in range(0, nodes, WIDE):
                centred = load(table, window, column, WIDE) - load(panel, CHUNK, column, WIDE)
                store(panel, w, column, root * centred)
        for column in range(done, nodes, WIDE):
            for row in range(0, min(column + WIDE, nodes), BLOCK):
                add_products(gram, 1.0, panel, count, row, column)


@step
def repetition(weights: np.ndarray) -> float:
    """The noise that repeats add to a sum, over the sample's: 0 without any, 1 in a bootstrap."""
    size = squares = 0.0
    for weight in weights:
        size += weight
        squares += float(weight) ** 2
    return squares / size - 1
