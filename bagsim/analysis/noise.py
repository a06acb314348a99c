"""What the noise is like: the three signs that `method="auto"` reads from each variable's own past.

The noise is what a variable's own last values leave of it, so it costs little at any N.
"""

from functools import cached_property

import numpy as np
from scipy.special import chdtrc, ndtri

from bagsim.data.windows import Windows

OWN_LAGS, MOST_WINDOWS = 4, 20_000


class Noise:
    """Of the first `MOST_WINDOWS` windows, which must have no gaps."""

    def __init__(self, windows: Windows) -> None:
        lags = np.arange(min(2 * windows.tau_max, OWN_LAGS) + 1)
        reached = windows.times[:MOST_WINDOWS, None] - lags
        steps, places = np.unique(reached, return_inverse=True)
        self._values = windows.standardised[::-1][steps].T
        self._places = places.reshape(reached.shape)

    @cached_property
    def _noise(self) -> np.ndarray:
        return self._left_by_own_past(self._values)

    def _left_by_own_past(self, values: np.ndarray) -> np.ndarray:
        """Return standardised residuals with dims (variable, window)."""
        left = np.zeros((len(values), len(self._places)))
        for row, own in zip(left, values, strict=True):
            nodes = own[self._places] - own[self._places].mean(axis=0)
            row += nodes[:, 0] - nodes[:, 1:] @ np.linalg.lstsq(nodes[:, 1:], nodes[:, 0])[0]
        return left / (left.std(axis=1, keepdims=True) + 1e-12)

    def clustering(self) -> float:
        """Return the rank correlation of the noise's size from one step to the next."""
        sizes = _shares(np.abs(self._noise - np.median(self._noise, axis=1, keepdims=True))) - 0.5
        return float(12 * np.mean(sizes[:, 1:] * sizes[:, :-1]))

    def gain_by_ranks(self) -> float:
        """Return how much lighter the noise's tails get if the variables become normal scores.

        The measure is the mean size over the standard deviation, and 1 for Gaussian noise.
        """
        of_scores = self._left_by_own_past(ndtri(_shares(self._values)))
        return float((np.abs(of_scores).mean() - np.abs(self._noise).mean()) * np.sqrt(np.pi / 2))

    def chance_of_skew(self) -> float:
        """Return the p-value of all variables' skew together, under Gaussian noise."""
        variables, windows = self._noise.shape
        return float(chdtrc(variables, ((self._noise**3).mean(axis=1) ** 2).sum() * windows / 6))


def _shares(values: np.ndarray) -> np.ndarray:
    """Return each value's rank within its row, scaled to lie between 0 and 1. Ties share theirs."""
    ranks = [
        rising.searchsorted(row, "left") + rising.searchsorted(row, "right")
        for row, rising in zip(values, np.sort(values), strict=True)
    ]
    return np.array(ranks) / (2 * values.shape[1])
