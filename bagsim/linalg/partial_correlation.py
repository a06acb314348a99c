"""Partial correlations and their t-test."""

import math
from typing import NamedTuple

import numpy as np

from bagsim.jit import inlined, step
from bagsim.jit.control import Stopped
from bagsim.jit.simd import dot
from bagsim.linalg.gram import Replica

# Partial correlation from the data itself, where the Gram matrix is too coarse.
#
# A Gram matrix squares the condition number. Gram-Schmidt does not, so it can tell nearly collinear
# conditions from collinear ones as least squares does. It is far slower.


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


# The two-sided p-value of a partial correlation, for kernels.
#
# LPCMCI compares p-values across degrees of freedom, so a critical value is not enough, and the far
# tail counts too. With f degrees, an independent pair's r has the density d (1 - r²)^(f/2 - 1).


PRECISION = 1e-14


@step
def null_density(freedom: int) -> float:
    """d, which is Γ((f + 1) / 2) / Γ(f / 2) / √π."""
    if freedom < 200:
        ratio = math.gamma((freedom + 1) / 2) / math.gamma(freedom / 2)
    else:  # Γ overflows, and its logarithms would cancel
        ratio = math.sqrt(freedom / 2) * math.exp((1 / (6 * freedom**2) - 1) / (4 * freedom))
    return ratio / math.sqrt(math.pi)


@step
def p_value(r: float, freedom: int, density: float) -> float:
    squared, half = r * r, freedom / 2
    if squared >= 1:
        return 0.0
    if squared * (half + 10) < 4:
        return 1 - 2 * density * abs(r) * _central_series(squared, half)
    scale = math.exp(half * math.log1p(-squared))
    return density * abs(r) / half * _tail_fraction(1 - squared, half) * scale


@inlined
def _central_series(squared: float, half: float) -> float:
    """The density's binomial series, integrated from 0 to r term by term, over d r."""
    total = term = 1.0
    k = 0.0
    while abs(term) > PRECISION:
        k += 1
        term *= (k - half) * squared / k
        total += term / (2 * k + 1)
    return total


@inlined
def _tail_fraction(x: float, a: float) -> float:
    """The continued fraction of the incomplete beta function I_x(a, 1/2).

    Its last two convergents are `upper / lower` and `value / 1`. Each turn takes two more terms.
    """
    upper, lower, value, m = 0.0, 1.0, 1.0, 0.0
    while abs(upper - value * lower) > PRECISION * abs(upper):
        odd = -(a + m) * (a + m + 0.5) * x / ((a + 2 * m) * (a + 2 * m + 1))
        m += 1
        even = m * (0.5 - m) * x / ((a + 2 * m - 1) * (a + 2 * m))
        upper, lower = value + odd * upper, 1 + odd * lower
        scale = 1 / (lower + even)
        upper, lower, value = upper * scale, lower * scale, (upper + even * value) * scale
    return value
