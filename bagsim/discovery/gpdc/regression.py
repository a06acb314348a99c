"""Gaussian-process regression: an RBF kernel of unit amplitude plus white noise.

A window that counts w times is one observation with 1/w of the noise variance, times a factor
that holds the noise alone. So even a fit to all repeats needs only the distinct windows.
"""

import math
from collections.abc import Callable

import numpy as np
from scipy.optimize import fmin_l_bfgs_b
from scipy.spatial.distance import cdist

from bagsim.discovery.gpdc.covariance import PANEL, likelihood_terms
from bagsim.discovery.simd import BLOCK, aligned_zeros

BOUNDS = [(math.log(1e-5), math.log(1e5))] * 2  # of the length scale and the noise variance
FLAT = 0.1  # a gradient at which further steps no longer move the residuals' ranks


class Regression:
    """The regression of `target` on `inputs`, which has dims (window, condition)."""

    def __init__(self, inputs: np.ndarray, target: np.ndarray, counts: np.ndarray) -> None:
        self._distances = cdist(inputs, inputs, "sqeuclidean")
        self._target = np.array(target, float)
        self._noise_shares = 1 / counts
        self._repeats = float(counts.sum() - len(counts))
        self._constant = (np.log(counts).sum() + counts.sum() * math.log(2 * math.pi)) / 2
        size = len(target)
        self._scratch = tuple(aligned_zeros(rows, size + 1) for rows in (size + BLOCK, size, PANEL))
        self._dual, self._latest = np.empty(size), (math.nan, math.nan)

    def fit(self, check_stop: Callable[[], None]) -> tuple[float, float]:
        """The length scale and noise variance of the highest marginal likelihood near (1, 1)."""

        def loss(logs: np.ndarray) -> tuple[float, np.ndarray]:
            check_stop()
            return self.loss(*np.exp(logs))

        # The likelihood has several maxima. scikit-learn's optimiser and start reach the same one.
        length, noise = np.exp(fmin_l_bfgs_b(loss, np.zeros(2), bounds=BOUNDS, pgtol=FLAT)[0])
        return length, noise

    def residuals(self, length: float, noise: float) -> np.ndarray:
        """The target less the posterior mean."""
        if self._latest != (length, noise):
            self.loss(length, noise)
        return noise * self._noise_shares * self._dual

    def loss(self, length: float, noise: float) -> tuple[float, np.ndarray]:
        """The negative log marginal likelihood, and its gradient in the parameters' logarithms."""
        noises = noise * self._noise_shares
        loss, by_length, by_noise = likelihood_terms(
            self._distances, float(length), noises, self._target, self._dual, self._scratch
        )
        if not math.isfinite(loss):
            raise np.linalg.LinAlgError("GPDC's covariance is not positive definite.")
        self._latest = (length, noise)
        loss = (loss + self._repeats * math.log(noise)) / 2 + self._constant
        return loss, np.array([by_length / 2, (by_noise + self._repeats) / 2])
