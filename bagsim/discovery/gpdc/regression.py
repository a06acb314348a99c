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

BOUNDS = [(math.log(1e-5), math.log(1e5))] * 2  # of the length scale and the noise variance
# Smaller kernel entries change nothing, but their products turn subnormal and slow LAPACK down.
LOWEST_EXPONENT = -50.0


class Regression:
    """The regression of `target` on `inputs`, which has dims (window, condition)."""

    def __init__(self, inputs: np.ndarray, target: np.ndarray, counts: np.ndarray) -> None:
        self._distances = cdist(inputs, inputs, "sqeuclidean")
        self._target = target
        self._noise_shares = 1 / counts
        self._repeats = float(counts.sum() - len(counts))
        self._kernel = np.empty_like(self._distances)
        self._work = np.empty_like(self._distances)

    def fit(self, check_stop: Callable[[], None]) -> tuple[float, float]:
        """The length scale and noise variance of the highest marginal likelihood near (1, 1)."""

        def loss(logs: np.ndarray) -> tuple[float, np.ndarray]:
            check_stop()
            return self.loss(*np.exp(logs))

        # The likelihood has several maxima. scikit-learn's optimiser and start reach the same one.
        length, noise = np.exp(fmin_l_bfgs_b(loss, np.zeros(2), bounds=BOUNDS)[0])
        return length, noise

    def residuals(self, length: float, noise: float) -> np.ndarray:
        """The target less the posterior mean."""
        return noise * self._noise_shares * self._solve(length, noise)[1]

    def loss(self, length: float, noise: float) -> tuple[float, np.ndarray]:
        """The negative log marginal likelihood, and its gradient in the parameters' logarithms."""
        factor, dual = self._solve(length, noise)
        loss = (
            self._target @ dual / 2
            + np.log(factor.diagonal()).sum()
            + (self._repeats * math.log(noise) - np.log(self._noise_shares).sum()) / 2
            + (len(dual) + self._repeats) * math.log(2 * math.pi) / 2
        )
        inverse = dpotri(factor, lower=True, overwrite_c=True)[0]  # its upper triangle is zero
        slope = np.multiply(self._kernel, self._distances, out=self._kernel)  # zero diagonal
        by_length = (2 * np.vdot(inverse.T, slope) - dual @ slope @ dual) / length**2
        by_noise = noise * self._noise_shares @ (inverse.diagonal() - dual**2) + self._repeats
        return loss, np.array([by_length, by_noise]) / 2

    def _solve(self, length: float, noise: float) -> tuple[np.ndarray, np.ndarray]:
        """The covariance's Cholesky factor, and the covariance's inverse times the target."""
        kernel, work = self._kernel, self._work
        np.multiply(self._distances, -0.5 / length**2, out=kernel)
        np.exp(np.maximum(kernel, LOWEST_EXPONENT, out=kernel), out=kernel)
        np.copyto(work, kernel)
        work.ravel()[:: len(work) + 1] += noise * self._noise_shares
        factor, failed = dpotrf(work.T, lower=True, overwrite_a=True)
        if failed:
            raise np.linalg.LinAlgError("GPDC's covariance is not positive definite.")
        return factor, dpotrs(factor, self._target, lower=True)[0]
