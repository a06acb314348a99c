"""Partial correlation from the data itself, where the Gram matrix is too coarse.

A Gram matrix squares the condition number. Gram-Schmidt does not, so it can tell nearly
collinear conditions from collinear ones as least squares does. It is far slower.
"""

import numpy as np

from bagsim.discovery.parcorr.gram import Replica
from bagsim.discovery.search.state import Stopped
from bagsim.jit import step

# The length below which what is left of a unit vector is rounding noise.
NOISE = 1e-11


@step
def exact_correlation(
    replica: Replica, x: int, y: int, conditions: np.ndarray, basis: np.ndarray
) -> tuple[float, int]:
    """The partial correlation, and how many conditions count towards the degrees of freedom.

    The correlation is 0 if x or y is constant, and NaN if the conditions explain one exactly.
    """
    size = replica.size[0]
    rank = counted = 0
    for node in conditions:
        if replica.stop[0]:
            raise Stopped
        if _unit_column(basis[rank, :size], replica, node):
            counted += 1
            rank += _orthonormalise(basis, rank, rank, size)
    of_x, of_y = basis[rank, :size], basis[rank + 1, :size]
    if not (_unit_column(of_x, replica, x) and _unit_column(of_y, replica, y)):
        return 0.0, counted
    if _orthonormalise(basis, rank, rank, size) and _orthonormalise(basis, rank + 1, rank, size):
        return _dot(of_x, of_y), counted
    return np.nan, counted


@step
def _unit_column(out: np.ndarray, replica: Replica, node: int) -> bool:
    """Write a node's weighted, centred values at length 1. False if they are constant."""
    for w in range(len(out)):
        out[w] = replica.table[replica.rows[w], node] - replica.table[replica.rows[0], node]
    mean = _dot(out, replica.shares[: len(out)])
    for w in range(len(out)):
        out[w] = (out[w] - mean) * np.sqrt(replica.shares[w])
    return _normalise(out, 0.0)


@step
def _orthonormalise(basis: np.ndarray, row: int, rank: int, size: int) -> bool:
    """Take the first `rank` rows out of `row`. False if only noise is left."""
    vector = basis[row, :size]
    for _ in range(2):  # the second pass removes the rounding errors of the first
        for other in range(rank):
            overlap = _dot(vector, basis[other, :size])
            for w in range(size):
                vector[w] -= overlap * basis[other, w]
    return _normalise(vector, NOISE)


@step
def _normalise(vector: np.ndarray, shortest: float) -> bool:
    length = np.sqrt(_dot(vector, vector))
    if length <= shortest:
        return False
    for w in range(len(vector)):
        vector[w] /= length
    return True


@step
def _dot(left: np.ndarray, right: np.ndarray) -> float:
    total = 0.0
    for w in range(len(left)):
        total += left[w] * right[w]
    return total
