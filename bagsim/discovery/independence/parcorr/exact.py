"""Partial correlation from the data itself, where the Gram matrix is too coarse.

A Gram matrix squares the condition number. Gram-Schmidt does not, so it can tell nearly
collinear conditions from collinear ones as least squares does. It is far slower.
"""

from typing import NamedTuple

import numpy as np

from bagsim.discovery.independence.parcorr.gram import Replica
from bagsim.discovery.search.state import Stopped
from bagsim.jit import step
from bagsim.jit.simd import dot

# The length below which what is left of a unit vector is rounding noise.
NOISE = 1e-11
# The length below which a second pass must remove the rounding errors of the first.
DOUBTFUL = 1e-6


class Basis(NamedTuple):
    """Orthonormal vectors that span the latest conditions, most of which the next test shares."""

    vectors: np.ndarray
    conditions: np.ndarray
    size: np.ndarray  # one number: how many of `conditions` are in use
    ranks: np.ndarray  # [k]: how many vectors the first k conditions gave
    varying: np.ndarray  # [k]: how many of the first k conditions are not constant


@step
def exact_correlation(
    replica: Replica, basis: Basis, x: int, y: int, conditions: np.ndarray
) -> tuple[float, int]:
    """The partial correlation, and how many conditions count towards the degrees of freedom.

    The correlation is 0 if x or y is constant, and NaN if the conditions explain one exactly.
    """
    _span(basis, replica, conditions)
    vectors, size = basis.vectors, replica.size[0]
    rank, varying = basis.ranks[len(conditions)], basis.varying[len(conditions)]
    of_x, of_y = vectors[rank, :size], vectors[rank + 1, :size]
    if not (_unit_column(of_x, replica, x) and _unit_column(of_y, replica, y)):
        return 0.0, varying
    if _orthonormalise(of_x, vectors, rank) and _orthonormalise(of_y, vectors, rank):
        return dot(of_x, of_y), varying
    return np.nan, varying


@step
def _span(basis: Basis, replica: Replica, conditions: np.ndarray) -> None:
    if replica.stop[0]:
        raise Stopped
    k = 0
    while k < min(basis.size[0], len(conditions)) and basis.conditions[k] == conditions[k]:
        k += 1
    for node in conditions[k:]:
        vector = basis.vectors[basis.ranks[k], : replica.size[0]]
        varies = _unit_column(vector, replica, node)
        new = varies and _orthonormalise(vector, basis.vectors, basis.ranks[k])
        basis.conditions[k] = node
        basis.ranks[k + 1], basis.varying[k + 1] = basis.ranks[k] + new, basis.varying[k] + varies
        k += 1
    basis.size[0] = k


@step
def _unit_column(out: np.ndarray, replica: Replica, node: int) -> bool:
    """Write a node's weighted, centred values at length 1. False if they are constant."""
    table, rows, roots, at = replica.table, replica.rows, replica.roots, np.uint64(node)
    first = table[rows[0], at]
    for w in range(len(out)):
        out[w] = table[rows[w], at] - first
    mean = dot(out, replica.shares[: len(out)])
    for w in range(len(out)):
        out[w] = (out[w] - mean) * roots[w]
    return _normalise(out, 0.0)


@step
def _orthonormalise(vector: np.ndarray, others: np.ndarray, rank: int) -> bool:
    """Take the first `rank` of `others` out of `vector`. False if only noise is left."""
    for _ in range(2):
        for other in range(rank):
            overlap = dot(vector, others[other, : len(vector)])
            for w in range(len(vector)):
                vector[w] -= overlap * others[other, w]
        if dot(vector, vector) > DOUBTFUL**2:
            break
    return _normalise(vector, NOISE)


@step
def _normalise(vector: np.ndarray, shortest: float) -> bool:
    length = np.sqrt(dot(vector, vector))
    if length <= shortest:
        return False
    for w in range(len(vector)):
        vector[w] *= 1 / length
    return True
