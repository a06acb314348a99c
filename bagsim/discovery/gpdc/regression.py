"""Gaussian-process regression: an RBF kernel of unit amplitude plus white noise.

A window that counts w times is one observation with 1/w of the noise variance, times a factor
that holds the noise alone. So even a fit to all repeats needs only the distinct windows.
"""

import math
from collections.abc import Callable

import numpy as np
from scipy.linalg.lapack import dpotrf, dpotri, dpotrs
from scipy.optimize import fmin_l_bfgs_b
from scipy.spatial.distance import cdist

from bagsim.discovery.gpdc.covariance import fill_covariance, length_gradient

BOUNDS = [(math.log(1e-5), math.log(1e5))] * 2  # of the length scale and the noise variance
FLAT = 1e-2  # a gradient at which further steps no longer move the residuals' ranks


class Regression:
    """The regression of `target` on `inputs`, which has dims (window, condition)."""

    def __init__(self, inputs: np.ndarray, target: np.ndarray, counts: np.ndarray) -> None:
        self._distances = cdist(inputs, inputs, "sqeuclidean")
        self._target = target
        self._noise_shares = 1 / counts
        self._repeats = float(counts.sum() - len(counts))
        self._constant = (np.log(counts).sum() + counts.sum() * math.log(2 * math.pi)) / 2
        self._slope = np.empty_like(self._distances)
        self._work = np.empty_like(self._distances)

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
        return noise * self._noise_shares * self._solve(length, noise)[1]

    def loss(self, length: float, noise: float) -> tuple[float, np.ndarray]:
        """The negative log marginal likelihood, and its gradient in the parameters' logarithms."""
        factor, dual = self._solve(length, noise)
        loss = (self._target @ dual + self._repeats * math.log(noise)) / 2
        loss += np.log(factor.diagonal()).sum() + self._constant
        inverse = dpotri(factor, lower=True, overwrite_c=True)[0]
        by_noise = noise * (self._noise_shares @ (inverse.diagonal() - dual**2)) + self._repeats
        return loss, np.array([length_gradient(inverse.T, dual, self._slope), by_noise / 2])

    def _solve(self, length: float, noise: float) -> tuple[np.ndarray, np.ndarray]:
        """The covariance's Cholesky factor, and the covariance's inverse times the target."""
        noises = noise * self._noise_shares
        fill_covariance(self._distances, float(length), noises, self._work, self._slope)
        factor, failed = dpotrf(self._work.T, lower=True, clean=False, overwrite_a=True)
        if failed:
            raise np.linalg.LinAlgError("GPDC's covariance is not positive definite.")
        return factor, dpotrs(factor, self._target, lower=True)[0]
