"""The distance correlation of ranks, in O(n log n) (Huo and Székely 2016)."""

import math
from functools import lru_cache

import numpy as np

from bagsim.jit import inlined, kernel, step


def ranks(values: np.ndarray) -> np.ndarray:
    """From 1 to n. Equal values share their highest rank."""
    return np.searchsorted(np.sort(values), values, side="right")


def distance_correlation(x: np.ndarray, y: np.ndarray) -> float:
    """That of two vectors of ranks."""
    order = np.argsort(x)
    return float(distance_correlations(x[order], y[order][None])[0])


@kernel
def distance_correlations(x: np.ndarray, orderings: np.ndarray) -> np.ndarray:
    """Between rising ranks x and each row of `orderings`, which all hold the same ranks."""
    n, correlations = len(x), np.zeros(len(orderings))
    from_x, from_y, tree = np.zeros(n + 1), np.zeros(n + 1), np.zeros((n + 1, 4))
    mean_x, variance_x = _mean_distances(from_x, x)
    mean_y, variance_y = _mean_distances(from_y, orderings[0])
    for row in range(len(orderings) if variance_x * variance_y > 0 else 0):
        y = orderings[row]
        covariance = _product_sum(x, y, tree) / n**2 + mean_x * mean_y
        for w in range(n):
            covariance -= 2 / n * from_x[x[w]] * from_y[y[w]]
        correlations[row] = np.sqrt(max(covariance, 0.0) / np.sqrt(variance_x * variance_y))
    return correlations


@step
def _mean_distances(out: np.ndarray, x: np.ndarray) -> tuple[float, float]:
    """Fill zeros with each rank's mean distance from x. Gives their mean, and x's dVar²."""
    n, total = len(x), 0.0
    for w in range(n):
        out[x[w]] += 1
        total += x[w]
    distances, below, mean, variance = total, 0.0, 0.0, 0.0
    for rank in range(n + 1):
        held, out[rank] = out[rank], distances / n
        mean += held * out[rank] / n
        variance += 2 * held * ((rank - total / n) ** 2 - out[rank] ** 2) / n
        below += held
        distances += 2 * below - n
    return mean, variance + mean**2


@step
def _product_sum(x: np.ndarray, y: np.ndarray, tree: np.ndarray) -> float:
    """The sum of |x_v - x_w| |y_v - y_w| over all v and w, for rising x.

    It is twice the sum over the concordant pairs, less the sum without absolute values.
    """
    for place in range(len(tree)):
        tree[place, 0] = tree[place, 1] = tree[place, 2] = tree[place, 3] = 0.0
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


# The distance correlation of independent ranks: simulated once for each n, with a fitted tail.


DRAWS = 200_000
TAIL = 2_000  # the largest draws, to which the tail is fitted
BATCH = 2_000
# n times the squared correlation has a limiting law, so longer series share this length's null.
LONGEST = 500
SEED = 0
ROUNDING = 1e-9  # a short series has few orderings, and a statistic must tie with its own


class Null:
    """The law of n times the squared correlation.

    It tends to a weighted sum of χ² variables, whose tail is exponential.
    """

    def __init__(self, draws: np.ndarray) -> None:
        self._draws = np.sort(draws)
        self._threshold = self._draws[-TAIL - 1]
        self._decay = max((self._draws[-TAIL:] - self._threshold).mean(), ROUNDING)

    def p_value(self, correlation: float, windows: int) -> float:
        value = windows * correlation**2 - ROUNDING
        if value > self._threshold:
            return TAIL / len(self._draws) * math.exp((self._threshold - value) / self._decay)
        return 1 - int(self._draws.searchsorted(value)) / len(self._draws)


def null_for(windows: int) -> Null:
    return _null(min(windows, LONGEST))


@lru_cache(maxsize=16)
def _null(windows: int) -> Null:
    return Null(simulate(windows, DRAWS, SEED))


def simulate(windows: int, draws: int, seed: int) -> np.ndarray:
    """n times the squared distance correlation of random orderings."""
    rng = np.random.default_rng([seed, windows])
    rising = np.arange(1, windows + 1)
    rows = np.tile(rising, (BATCH, 1))
    batches = [
        distance_correlations(rising, rng.permuted(rows, axis=1, out=rows))
        for _ in range(math.ceil(draws / BATCH))
    ]
    return windows * np.concatenate(batches)[:draws] ** 2
