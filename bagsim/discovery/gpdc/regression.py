"""Gaussian-process regression: an RBF kernel of unit amplitude plus white noise.

A window that counts w times is one observation with 1/w of the noise variance, times a factor
that holds the noise alone. So even a fit to all repeats needs only the distinct windows.

Symmetric matrices are flat arrays in LAPACK's rectangular full packed format, which holds each
pair once, and in which the inverse of a replica's covariance takes half the time.
"""

import math
from collections.abc import Callable
from functools import lru_cache

import numpy as np
from scipy.linalg.lapack import dpftrf, dpftri, dpftrs, dsfrk, dtrttf
from scipy.optimize import fmin_l_bfgs_b
from scipy.spatial.distance import cdist

from bagsim.discovery.gpdc.covariance import fill_kernel

BOUNDS = [(math.log(1e-5), math.log(1e5))] * 2  # of the length scale and the noise variance
FLAT = 0.1  # a gradient at which further steps no longer move the residuals' ranks


class Regression:
    """The regression of `target` on `inputs`, which has dims (window, condition)."""

    def __init__(self, inputs: np.ndarray, target: np.ndarray, counts: np.ndarray) -> None:
        self._distances = dtrttf(cdist(inputs, inputs, "sqeuclidean").T)[0]
        self._diagonal = _diagonal_places(len(target))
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
        size = len(self._target)
        factor, dual = self._solve(length, noise)
        loss = (self._target @ dual + self._repeats * math.log(noise)) / 2
        loss += np.log(factor[self._diagonal]).sum() + self._constant
        # A derivative is half the trace of (inverse - dual dual') times the covariance's own.
        inverse = dpftri(size, factor, overwrite_a=True)[0]
        misfit = dsfrk(size, 1, -1.0, dual[:, None], 1.0, inverse, overwrite_c=True)
        by_noise = noise * (self._noise_shares @ misfit[self._diagonal]) + self._repeats
        return loss, np.array([misfit @ self._slope, by_noise / 2])

    def _solve(self, length: float, noise: float) -> tuple[np.ndarray, np.ndarray]:
        """The covariance's Cholesky factor, and the covariance's inverse times the target."""
        size = len(self._target)
        fill_kernel(self._distances, float(length), self._work, self._slope)
        self._work[self._diagonal] = 1 + noise * self._noise_shares
        factor, failed = dpftrf(size, self._work, overwrite_a=True)
        if failed:
            raise np.linalg.LinAlgError("GPDC's covariance is not positive definite.")
        return factor, dpftrs(size, factor, self._target[:, None])[0][:, 0]


@lru_cache(maxsize=64)
def _diagonal_places(size: int) -> np.ndarray:
    """Where a packed matrix holds its diagonal."""
    packed = dtrttf(np.diag(np.arange(1.0, size + 1)).T)[0]
    places = np.flatnonzero(packed)
    return places[packed[places].argsort()]
