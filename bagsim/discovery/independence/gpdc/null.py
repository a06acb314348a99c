"""The distance correlation of independent ranks: simulated once for each n, with a fitted tail."""

import math
from functools import lru_cache

import numpy as np

from bagsim.discovery.independence.gpdc.distance import distance_correlations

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
