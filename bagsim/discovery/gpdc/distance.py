"""The distance correlation of ranks, in O(n log n) (Huo and Székely 2016)."""

import numpy as np

from bagsim.jit import inlined, kernel, step


def ranks(values: np.ndarray) -> np.ndarray:
    """From 1 to n. Equal values share their highest rank."""
    return np.searchsorted(np.sort(values), values, side="right")


def distance_correlation(x: np.ndarray, y: np.ndarray) -> float:
    """That of two vectors of ranks."""
    order = np.argsort(x)
    return float(distance_correlations(x[order], y[order][None])[0])


def distance_correlations(x: np.ndarray, orderings: np.ndarray) -> np.ndarray:
    """Between rising ranks x and each row of `orderings`, which all hold the same ranks."""
    y = orderings[0]
    from_x, from_y = _mean_distances(x), _mean_distances(y)
    spread = np.sqrt(_distance_variance(x, from_x) * _distance_variance(y, from_y))
    if not spread > 0:
        return np.zeros(len(orderings))
    covariances = (
        _product_sums(x, orderings) / len(x) ** 2
        - 2 * from_y[orderings] @ from_x[x] / len(x)
        + from_x[x].mean() * from_y[y].mean()
    )
    return np.sqrt(np.maximum(covariances, 0) / spread)


def _mean_distances(x: np.ndarray) -> np.ndarray:
    """For each rank from 0 to n, its mean distance from the members of x."""
    n = len(x)
    slopes = 2 * np.bincount(x, minlength=n + 1).cumsum() - n
    return (x.sum() + slopes.cumsum() - slopes) / n


def _distance_variance(x: np.ndarray, mean_distances: np.ndarray) -> float:
    own = mean_distances[x]
    return 2 * x.var() - 2 * own @ own / len(x) + own.mean() ** 2


@kernel
def _product_sums(x: np.ndarray, orderings: np.ndarray) -> np.ndarray:
    sums = np.empty(len(orderings))
    for row in range(len(orderings)):
        sums[row] = _product_sum(x, orderings[row], np.zeros((len(x) + 1, 4)))
    return sums


@step
def _product_sum(x: np.ndarray, y: np.ndarray, tree: np.ndarray) -> float:
    """The sum of |x_v - x_w| |y_v - y_w| over all v and w, for rising x.

    It is twice the sum over the concordant pairs, less the sum without absolute values.
    """
    concordant = sum_x = sum_y = sum_xy = 0.0
    for w in range(len(x)):
        concordant += _below(tree, x[w], y[w])
        _insert(tree, x[w], y[w])
        sum_x, sum_y, sum_xy = sum_x + x[w], sum_y + y[w], sum_xy + x[w] * y[w]
    return 2 * (2 * concordant - (len(x) * sum_xy - sum_x * sum_y))


@inlined
def _insert(tree: np.ndarray, x: int, y: int) -> None:
    """Add a point to a Fenwick tree over y, which sums 1, x, y and xy."""
    place = y
    while place < len(tree):
        tree[place, 0] += 1
        tree[place, 1] += x
        tree[place, 2] += y
        tree[place, 3] += x * y
        place += place & -place


@inlined
def _below(tree: np.ndarray, x: int, y: int) -> float:
    """The sum of (x - x_v)(y - y_v) over the tree's points with y_v < y."""
    total, place = 0.0, y - 1
    while place > 0:
        total += x * y * tree[place, 0] - y * tree[place, 1] - x * tree[place, 2] + tree[place, 3]
        place -= place & -place
    return total
