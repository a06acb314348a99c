"""ParCorr on a replica's Gram matrix, one question at a time: the test that drives LPCMCI."""

import math

import numpy as np
from scipy.special import stdtr

from bagsim.data.windows import Windows
from bagsim.discovery.engine import Method
from bagsim.discovery.independence.columns import standard_columns
from bagsim.discovery.independence.parcorr.exact import NOISE
from bagsim.discovery.independence.parcorr.factor import SMALLEST_PIVOT
from bagsim.discovery.serial import Answer, Memo, Meter
from bagsim.jit import kernel

REMEMBERED_ANSWERS = 200_000


def new_test(
    method: Method, windows: Windows, meter: Meter, weights: np.ndarray, seed: int
) -> Answer:
    return SingleParCorr(windows, weights, meter)


class SingleParCorr:
    def __init__(self, windows: Windows, weights: np.ndarray, meter: Meter) -> None:
        values, counts, self._constant = standard_columns(windows, weights)
        self._size = int(counts.sum())
        self._units = values * np.sqrt(counts / self._size)  # rows of length 1
        self._gram = self._units @ self._units.T
        self._meter = meter
        self._answer = Memo(self._compute, meter, REMEMBERED_ANSWERS)

    def __call__(self, x: int, y: int, conditions: tuple[int, ...]) -> tuple[float, float]:
        """The partial correlation and its two-sided p-value."""
        answer = self._answer(x, y, conditions)
        if answer is None:
            self._meter.degenerate = True
            return 0.0, 1.0
        return answer

    def _compute(self, x: int, y: int, conditions: tuple[int, ...]) -> tuple[float, float] | None:
        """None if the conditions explain x or y exactly."""
        given = [node for node in conditions if node not in self._constant]
        freedom = self._size - 2 - len(given)
        if freedom < 1 or x in self._constant or y in self._constant:
            return 0.0, 1.0
        r = _from_gram(self._gram, np.array([*given, x, y]))
        if math.isnan(r):
            r = _from_data(self._units[given].T, self._units[[x, y]].T)
        if math.isnan(r):
            return None
        t = abs(r) * math.sqrt(freedom / (1 - r * r)) if abs(r) < 1 else math.inf
        return r, 2 * float(stdtr(freedom, -t))


@kernel
def _from_gram(gram: np.ndarray, nodes: np.ndarray) -> float:
    """The correlation of the last two nodes given the others, or NaN if a pivot is too small."""
    size = len(nodes)
    block = np.empty((size, size))
    for a in range(size):
        for b in range(a, size):
            block[a, b] = gram[nodes[a], nodes[b]]
    for given in range(size - 2):
        if block[given, given] <= SMALLEST_PIVOT:
            return np.nan
        for a in range(given + 1, size):
            slope = block[given, a] / block[given, given]
            for b in range(a, size):
                block[a, b] -= slope * block[given, b]
    xx, xy, yy = block[-2, -2], block[-2, -1], block[-1, -1]
    return xy / np.sqrt(xx * yy) if min(xx, yy) > SMALLEST_PIVOT else np.nan


def _from_data(conditions: np.ndarray, pair: np.ndarray) -> float:
    """The same by least squares, which tells nearly collinear conditions from collinear ones."""
    directions, lengths, _ = np.linalg.svd(conditions, full_matrices=False)
    basis = directions[:, lengths > NOISE]
    rest = pair - basis @ (basis.T @ pair)
    left = np.linalg.norm(rest, axis=0)
    return float(rest[:, 0] @ rest[:, 1] / left.prod()) if left.min() > NOISE else math.nan
