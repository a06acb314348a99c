"""Partial correlations and their t-test."""

import math
from functools import lru_cache
from typing import NamedTuple

import numpy as np
from scipy.special import betainccinv

from bagsim.jit import inlined, step
from bagsim.jit.control import check_stop
from bagsim.jit.simd import NARROW, aligned_zeros, dot, load, padded, store
from bagsim.linalg.gram import SMALLEST_PIVOT, Replica, load_gram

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


def new_basis(replica: Replica) -> Basis:
    nodes = replica.columns
    ranks, varying = np.zeros(nodes + 1, int), np.zeros(nodes + 1, int)
    vectors = np.empty((nodes, len(replica.rows)))
    return Basis(vectors, np.zeros(nodes, int), np.zeros(1, int), ranks, varying)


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
    check_stop(replica.stop)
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
# LPCMCI compares p-values across degrees of freedom, so a critical value is not enough, and the
# far tail counts too. With f degrees, an independent pair's r has the density
# d (1 - r²)^(f/2 - 1).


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


@lru_cache(maxsize=256)
def critical_values(alpha: float, windows: int, nodes: int) -> np.ndarray:
    """By number of conditions, the squared correlation at which the t-test's p equals α."""
    freedom = windows - 2 - np.arange(nodes)
    # Under independence r² follows Beta(1/2, freedom/2).
    return np.where(freedom >= 1, betainccinv(0.5, np.maximum(freedom, 1) / 2, alpha), np.inf)


# One test at a time, from the Gram matrix: `load_tests`, then `set_condition` and `t_test`.


class TTests(NamedTuple):
    """The Gram matrix, and its LDL' factor for the latest conditions.

    Given `order[:k]`, cov(a, b) = gram[a, b] - sum(rows[:k, a] * rows[:k, b] * scales[:k]).
    Unlike a `cholesky.Factor` it takes no roots and keeps no inverse, which is quicker where the
    conditions change with every test.
    """

    replica: Replica
    basis: Basis
    gram: np.ndarray
    order: np.ndarray  # the latest test's conditions, whose first few the next one shares
    size: np.ndarray  # one number: how many of `order` are in use
    rows: np.ndarray  # [k]: each node's covariance with `order[k]`, given those before it
    scales: np.ndarray  # [k]: one over that node's own variance, or NaN if that is too small
    densities: np.ndarray  # by number of conditions; see `null_density`
    rising: np.ndarray  # scratch


def new_tests(replica: Replica) -> TTests:
    nodes = replica.columns
    return TTests(
        replica=replica,
        basis=new_basis(replica),
        gram=aligned_zeros(padded(nodes), nodes),
        order=np.zeros(nodes, int),
        size=np.zeros(1, int),
        rows=aligned_zeros(nodes, nodes),
        scales=np.zeros(nodes),
        densities=np.zeros(nodes),
        rising=np.zeros(nodes, int),
    )


@step
def load_tests(tests: TTests, weights: np.ndarray) -> None:
    """Turn to the replica with these weights."""
    replica, before = tests.replica, tests.replica.total[0]
    load_gram(tests.gram, replica, weights, replica.columns, replica.columns)
    if replica.total[0] != before:
        for given in range(min(replica.columns, replica.total[0] - 2)):
            tests.densities[given] = null_density(replica.total[0] - 2 - given)
    tests.size[0] = tests.basis.size[0] = 0


@inlined
def set_condition(tests: TTests, place: int, node: int) -> None:
    """Make a node the condition at this place, once those before it are set."""
    if place == tests.size[0] or tests.order[place] != node:
        _append(tests, place, node)


@inlined
def t_test(tests: TTests, x: int, y: int, given: int) -> tuple[float, float]:
    """The partial correlation given the first conditions, and its two-sided p-value.

    The correlation is NaN if the conditions explain x or y exactly.
    """
    r = _from_gram(tests, x, y, given)
    if np.isnan(r):
        r, given = _from_data(tests, x, y, given)
    freedom = tests.replica.total[0] - 2 - given
    if freedom < 1:
        return 0.0, 1.0
    return r, 1.0 if np.isnan(r) else p_value(r, freedom, tests.densities[given])


@step
def _from_data(tests: TTests, x: int, y: int, given: int) -> tuple[float, int]:
    """The conditions are sorted first, so that rounding does not depend on their order."""
    for node in tests.order[:given]:
        place = 0
        for other in tests.order[:given]:
            place += other < node
        tests.rising[place] = node
    return exact_correlation(tests.replica, tests.basis, x, y, tests.rising[:given])


@step
def _append(tests: TTests, place: int, node: int) -> None:
    rows, at = tests.rows, np.uint64(node)
    for column in range(0, len(tests.order), NARROW):
        rest = load(tests.gram, node, column, NARROW)
        for above in range(place):
            rest -= (rows[above, at] * tests.scales[above]) * load(rows, above, column, NARROW)
        store(rows, place, column, rest)
    pivot = rows[place, at]
    tests.scales[place] = 1 / pivot if pivot > SMALLEST_PIVOT else np.nan
    tests.order[place], tests.size[0] = node, place + 1


@inlined
def _from_gram(tests: TTests, x: int, y: int, given: int) -> float:
    """NaN where the Gram matrix is too coarse to tell."""
    gram, rows, a, b = tests.gram, tests.rows, np.uint64(x), np.uint64(y)
    xx, xy, yy = gram[a, a], gram[b, a], gram[b, b]
    for k in range(given):
        xx -= rows[k, a] * rows[k, a] * tests.scales[k]
        xy -= rows[k, a] * rows[k, b] * tests.scales[k]
        yy -= rows[k, b] * rows[k, b] * tests.scales[k]
    return xy / np.sqrt(xx * yy) if xx > SMALLEST_PIVOT and yy > SMALLEST_PIVOT else np.nan
