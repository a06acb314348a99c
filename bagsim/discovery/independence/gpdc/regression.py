"""Gaussian-process regression: an RBF kernel of unit amplitude plus white noise.

A window that counts w times is one observation with 1/w of the noise variance, times a factor
that holds the noise alone. So even a fit to all repeats needs only the distinct windows.
"""

import math
from collections.abc import Callable

import numpy as np

from bagsim.discovery.independence.gpdc.newton import BOUND, Loss, Pair, Point, minimise
from bagsim.jit import kernel, step, summing
from bagsim.jit.simd import BLOCK, WIDE, aligned_zeros, dot, load, store
from bagsim.linalg.sweep import PANEL, first_kept, invert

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


# A Gaussian process's covariance matrix: building it, and the derivatives of its likelihood.
#
# The matrices are symmetric, so a row is kept only from the vector that holds its diagonal entry.
# Rows are padded to whole vectors. The padding lies infinitely far from every window, and so adds
# nothing to any sum.


# Smaller kernel entries change nothing, but their products turn subnormal, which is slow.
LOWEST_EXPONENT = -50.0

# The rows of `vectors`. C is the covariance, and C_l and C_n are its derivatives in the logarithms
# of the length scale and the noise.
TARGET, SHARES = 0, 1  # given: y, and each window's share of the noise variance
DUAL = 2  # C⁻¹ y
LENGTH_PUSH, NOISE_PUSH = 3, 4  # C_l dual, and C_n dual: the residuals
LENGTH_PULL, NOISE_PULL = 5, 6  # C⁻¹ times those: how fast the dual falls
VECTORS = 7


@kernel
def fill_distances(distances: np.ndarray, inputs: np.ndarray) -> None:
    """The squared distances between windows, from `inputs` with dims (condition, window)."""
    size = inputs.shape[1]
    for i in range(size):
        row = distances[i, first_kept(i) :]
        for j in range(len(row)):
            row[j] = 0.0 if first_kept(i) + j < size else np.inf
        for condition in range(len(inputs)):
            own, others = inputs[condition, i], inputs[condition, first_kept(i) :]
            for j in range(len(others)):
                row[j] += (others[j] - own) ** 2


@kernel
def likelihood_terms(
    distances: np.ndarray,
    length: float,
    noise: float,
    vectors: np.ndarray,
    matrix: np.ndarray,
    slope: np.ndarray,
    panel: np.ndarray,
) -> tuple[float, tuple[float, float], tuple[float, float, float]]:
    """The loss less its constant, with its slope and curvature in log length and log noise.

    C is the RBF kernel of the `distances`, plus the noise on its diagonal. The curvature is the
    *average information*, which unlike the true one needs no product of matrices and is never
    negative. Fills in the `vectors`; the other arrays are scratch.
    """
    size = len(distances)
    shrink = 1 / (1 + noise)  # the sweep loses digits on pivots far above 1
    for i in range(size):
        first = first_kept(i)
        _fill_row(matrix[i, first:], slope[i, first:], distances[i, first:], length, shrink)
        matrix[i, i] += shrink * noise * vectors[SHARES, i]
    log_determinant = invert(matrix, size, panel) - size * np.log(shrink)

    _multiply(vectors, DUAL, -shrink, matrix, TARGET, size)
    _multiply(vectors, LENGTH_PUSH, 1.0, slope, DUAL, size)
    length_trace, noise_trace = -shrink * _trace(matrix, slope, size, panel), 0.0
    for i in range(size):
        vectors[NOISE_PUSH, i] = noise * vectors[SHARES, i] * vectors[DUAL, i]
        noise_trace -= shrink * matrix[i, i] * noise * vectors[SHARES, i]
    _multiply(vectors, LENGTH_PULL, -shrink, matrix, LENGTH_PUSH, size)
    _multiply(vectors, NOISE_PULL, -shrink, matrix, NOISE_PUSH, size)
    return (
        log_determinant / 2 + _half_dot(vectors, DUAL, TARGET),
        (
            length_trace / 2 - _half_dot(vectors, DUAL, LENGTH_PUSH),
            noise_trace / 2 - _half_dot(vectors, DUAL, NOISE_PUSH),
        ),
        (
            _half_dot(vectors, LENGTH_PUSH, LENGTH_PULL),
            _half_dot(vectors, LENGTH_PUSH, NOISE_PULL),
            _half_dot(vectors, NOISE_PUSH, NOISE_PULL),
        ),
    )


@step
def _half_dot(vectors: np.ndarray, left: int, right: int) -> float:
    return dot(vectors[left], vectors[right]) / 2


@summing
def _fill_row(
    entries: np.ndarray, slope: np.ndarray, distances: np.ndarray, length: float, shrink: float
) -> None:
    scale = 1 / length**2
    for j in range(len(distances)):
        scaled = min(scale * distances[j], -2 * LOWEST_EXPONENT)
        # exp(-scaled / 2) to within 1e-11, as a 64th power. The library's does not vectorise.
        x = scaled * (-1 / 128)
        entry = 1 / 24 + x * (1 / 120 + x * (1 / 720))
        entry = 1 + x * (1 + x * (1 / 2 + x * (1 / 6 + x * entry)))
        for _ in range(6):
            entry *= entry
        entries[j], slope[j] = shrink * entry, entry * scaled


@summing
def _multiply(
    vectors: np.ndarray, out: int, factor: float, matrix: np.ndarray, row: int, size: int
) -> None:
    """`vectors[out] = factor * matrix @ vectors[row]`: down the kept columns, then along rows."""
    vector = vectors[row]
    for column in range(0, size, WIDE):
        total = 0.0 * load(vectors, row, column, WIDE)
        for i in range(min(column + WIDE, size)):
            total += vector[i] * load(matrix, i, column, WIDE)
        store(vectors, out, column, factor * total)
    for i in range(size):
        rest = 0.0
        for j in range(np.uint64(first_kept(i) + WIDE), np.uint64(len(vector))):
            rest += matrix[i, j] * vector[j]
        vectors[out, i] += factor * rest


@step
def _trace(left: np.ndarray, right: np.ndarray, size: int, scratch: np.ndarray) -> float:
    """That of the product of two matrices."""
    total = 0.0 * load(left, 0, 0, WIDE)
    for i in range(size):
        total += load(left, i, first_kept(i), WIDE) * load(right, i, first_kept(i), WIDE)
        for column in range(first_kept(i) + WIDE, size, WIDE):
            total += 2.0 * load(left, i, column, WIDE) * load(right, i, column, WIDE)
    store(scratch, 0, 0, total)
    trace = 0.0
    for lane in range(WIDE):
        trace += scratch[0, lane]
    return trace
