"""Gaussian-process regression: an RBF kernel of unit amplitude plus white noise.

A window that counts w times is one observation with 1/w of the noise variance, times a factor
that holds the noise alone. So even a fit to all repeats needs only the distinct windows.
"""

import math
from collections.abc import Callable

import numpy as np

from bagsim.discovery.independence.gpdc.covariance import (
    DUAL,
    LENGTH_PULL,
    NOISE_PULL,
    PANEL,
    SHARES,
    TARGET,
    VECTORS,
    fill_distances,
    likelihood_terms,
)
from bagsim.discovery.independence.gpdc.newton import BOUND, Loss, Pair, Point, minimise
from bagsim.jit.simd import BLOCK, aligned_zeros

FLAT = 0.1  # a slope at which further steps of L-BFGS-B no longer move the residuals' ranks


class Regression:
    """One regression after another on the same windows, each of which counts so many times."""

    def __init__(self, counts: np.ndarray, check_stop: Callable[[], None] = lambda: None) -> None:
        self._size = size = len(counts)
        self._repeats, self._check_stop = float(counts.sum() - size), check_stop
        self._constant = (np.log(counts).sum() + counts.sum() * math.log(2 * math.pi)) / 2
        self._distances, self._vectors = aligned_zeros(size, size), aligned_zeros(VECTORS, size)
        self._scratch = [aligned_zeros(rows, size) for rows in (size + BLOCK, size, PANEL)]
        self._vectors[SHARES, :size] = 1 / counts

    def pose(self, inputs: np.ndarray, target: np.ndarray) -> None:
        """Turn to the regression of `target` on `inputs`, which has dims (condition, window)."""
        fill_distances(self._distances, np.ascontiguousarray(inputs))
        self._vectors[TARGET, : self._size] = target

    def at(self, log_length: float, log_noise: float) -> Point:
        """The negative log marginal likelihood there."""
        self._check_stop()
        loss, (by_length, by_noise), curvature = likelihood_terms(
            self._distances,
            math.exp(log_length),
            math.exp(log_noise),
            self._vectors,
            *self._scratch,
        )
        if not math.isfinite(loss):
            raise np.linalg.LinAlgError("GPDC's covariance is not positive definite.")
        loss += self._repeats * log_noise / 2 + self._constant
        slope = (by_length, by_noise + self._repeats / 2)
        return Point((log_length, log_noise), loss, slope, curvature)

    def residuals(self) -> np.ndarray:
        """The target less the posterior mean, at a maximum of the marginal likelihood."""
        fit = _as_scikit_learn if self._repeats else minimise
        point, (along_length, along_noise) = fit(self.at)
        # The last step is so short that the residuals' derivatives can take it.
        vectors = self._vectors[:, : self._size]
        dual = (1 + along_noise) * vectors[DUAL]
        dual -= along_length * vectors[LENGTH_PULL] + along_noise * vectors[NOISE_PULL]
        return math.exp(point.place[1]) * vectors[SHARES] * dual


def _as_scikit_learn(loss: Loss) -> tuple[Point, Pair]:
    """Repeats add a maximum with no noise at all. L-BFGS-B leaps to it, and `minimise` does not."""
    from scipy.optimize import fmin_l_bfgs_b

    def value_and_slope(place: np.ndarray) -> tuple[float, np.ndarray]:
        point = loss(*place)
        return point.loss, np.array(point.slope)

    best = fmin_l_bfgs_b(value_and_slope, np.zeros(2), bounds=[(-BOUND, BOUND)] * 2, pgtol=FLAT)[0]
    return loss(*best), (0.0, 0.0)
