"""Gaussian-process regression: an RBF kernel of unit amplitude plus white noise.

A window that counts w times is one observation with 1/w of the noise variance, times a factor
that holds the noise alone. So even a fit to all repeats needs only the distinct windows.
"""

import math
from typing import NamedTuple

import numpy as np

from bagsim.discovery.independence.gpdc.newton import BOUND, Pair, Point, minimise
from bagsim.jit import kernel, step, summing
from bagsim.jit.borrow import borrow, compiled_methods
from bagsim.jit.control import check_stop
from bagsim.jit.simd import BLOCK, WIDE, aligned_zeros, dot, load, store, total
from bagsim.linalg.sweep import PANEL, first_kept, invert

FLAT = 0.1  # a slope at which further steps of L-BFGS-B no longer move the residuals' ranks


class Regression:
    """One regression after another on the same windows, each of which counts so many times."""

    def __init__(self, counts: np.ndarray, stop: np.ndarray | None = None) -> None:
        self._size = size = len(counts)
        self._likelihood = Likelihood(
            distances=aligned_zeros(size, size),
            vectors=aligned_zeros(VECTORS, size),
            start=_new_covariance(size),
            latest=_new_covariance(size),
            panel=aligned_zeros(PANEL, size),
            repeats=float(counts.sum() - size),
            constant=(np.log(counts).sum() + counts.sum() * math.log(2 * math.pi)) / 2,
            stop=np.zeros(1, bool) if stop is None else stop,
        )
        self._vectors = self._likelihood.vectors[:, :size]
        self._vectors[SHARES] = 1 / counts

    def set_inputs(self, inputs: np.ndarray) -> None:
        """They have dims (condition, window). All targets on the same inputs share this work."""
        _set_inputs(self._likelihood, np.ascontiguousarray(inputs))

    def at(self, target: np.ndarray, log_length: float, log_noise: float) -> Point:
        """The negative log marginal likelihood there."""
        self._vectors[TARGET] = target
        return _at(self._likelihood, float(log_length), float(log_noise))

    def residuals(self, target: np.ndarray) -> np.ndarray:
        """The target less the posterior mean, at a maximum of the marginal likelihood."""
        vectors = self._vectors
        vectors[TARGET] = target
        repeats = self._likelihood.repeats
        log_noise, move = self._as_scikit_learn(target) if repeats else _fit(self._likelihood)
        # The last step is so short that the residuals' derivatives can take it.
        dual = (1 + move[1]) * vectors[DUAL]
        dual -= move[0] * vectors[LENGTH_PULL] + move[1] * vectors[NOISE_PULL]
        return math.exp(log_noise) * vectors[SHARES] * dual

    def _as_scikit_learn(self, target: np.ndarray) -> tuple[float, Pair]:
        """Repeats add a maximum with no noise at all. L-BFGS-B leaps to it, and `_fit` does not."""
        from scipy.optimize import fmin_l_bfgs_b

        def value_and_slope(place: np.ndarray) -> tuple[float, np.ndarray]:
            point = self.at(target, *place)
            return point.loss, np.array(point.slope)

        bounds = [(-BOUND, BOUND)] * 2
        best = fmin_l_bfgs_b(value_and_slope, np.zeros(2), bounds=bounds, pgtol=FLAT)[0]
        return self.at(target, *best).place[1], (0.0, 0.0)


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
ALONG = 7  # scratch
VECTORS = 8


LOG_DETERMINANT, LENGTH_TRACE, NOISE_TRACE = range(3)  # of C, C⁻¹ C_l and C⁻¹ C_n


class Covariance(NamedTuple):
    """C at one length scale and noise: all of the likelihood that is free of the target."""

    inverse: np.ndarray  # -(1 + noise) C⁻¹
    slope: np.ndarray  # C_l
    sums: np.ndarray


def _new_covariance(size: int) -> Covariance:
    return Covariance(aligned_zeros(size + BLOCK, size), aligned_zeros(size, size), np.zeros(3))


@compiled_methods
class Likelihood(NamedTuple):
    distances: np.ndarray  # squared, between the windows' inputs
    vectors: np.ndarray
    start: Covariance  # where every fit begins: at a length scale and a noise of 1
    latest: Covariance
    panel: np.ndarray  # scratch
    repeats: float
    constant: float
    stop: np.ndarray

    def at(self, log_length: float, log_noise: float) -> Point:
        return _point(self, log_length, log_noise)


@kernel
def _set_inputs(likelihood: Likelihood, inputs: np.ndarray) -> None:
    size = inputs.shape[1]
    for i in range(size):
        row = likelihood.distances[i, first_kept(i) :]
        for j in range(len(row)):
            row[j] = 0.0 if first_kept(i) + j < size else np.inf
        for condition in range(len(inputs)):
            own, others = inputs[condition, i], inputs[condition, first_kept(i) :]
            for j in range(len(others)):
                row[j] += (others[j] - own) ** 2
    borrowed = borrow(likelihood)
    _fill_covariance(borrowed.start, borrowed, 1.0, 1.0)


@kernel
def _at(likelihood: Likelihood, log_length: float, log_noise: float) -> Point:
    return _point(borrow(likelihood), log_length, log_noise)


@kernel
def _fit(likelihood: Likelihood) -> tuple[float, Pair]:
    """The log noise of the latest point, and a short step from there to the minimum."""
    point, move = minimise(borrow(likelihood))
    return point.place[1], move


@step
def _fill_covariance(out: Covariance, likelihood: Likelihood, length: float, noise: float) -> None:
    """C is the RBF kernel of the distances, plus the noise on its diagonal."""
    check_stop(likelihood.stop)
    distances, shares = likelihood.distances, likelihood.vectors[SHARES]
    matrix, slope, size = out.inverse, out.slope, len(distances)
    shrink = 1 / (1 + noise)  # the sweep loses digits on pivots far above 1
    for i in range(size):
        first = first_kept(i)
        _fill_row(matrix[i, first:], slope[i, first:], distances[i, first:], length, shrink)
        matrix[i, i] += shrink * noise * shares[i]
    out.sums[LOG_DETERMINANT] = invert(matrix, size, likelihood.panel) - size * np.log(shrink)
    if not np.isfinite(out.sums[LOG_DETERMINANT]):
        raise np.linalg.LinAlgError("GPDC's covariance is not positive definite.")
    out.sums[LENGTH_TRACE], out.sums[NOISE_TRACE] = -shrink * _trace(matrix, slope, size), 0.0
    for i in range(size):
        out.sums[NOISE_TRACE] -= shrink * matrix[i, i] * noise * shares[i]


@step
def _point(likelihood: Likelihood, log_length: float, log_noise: float) -> Point:
    """The loss, with its slope and curvature in log length and log noise. Fills the `vectors`.

    The curvature is the *average information*, which unlike the true one needs no product of
    matrices and is never negative.
    """
    vectors, size, noise = likelihood.vectors, len(likelihood.distances), np.exp(log_noise)
    covariance, factor = likelihood.start, -1 / (1 + noise)
    if log_length or log_noise:
        covariance = likelihood.latest
        _fill_covariance(covariance, likelihood, np.exp(log_length), noise)
    _multiply(vectors, DUAL, factor, covariance.inverse, TARGET, size)
    _multiply(vectors, LENGTH_PUSH, 1.0, covariance.slope, DUAL, size)
    for i in range(size):
        vectors[NOISE_PUSH, i] = noise * vectors[SHARES, i] * vectors[DUAL, i]
    _multiply(vectors, LENGTH_PULL, factor, covariance.inverse, LENGTH_PUSH, size)
    _multiply(vectors, NOISE_PULL, factor, covariance.inverse, NOISE_PUSH, size)
    sums, repeats = covariance.sums, likelihood.repeats
    loss = sums[LOG_DETERMINANT] / 2 + _half_dot(vectors, DUAL, TARGET)
    return Point(
        (log_length, log_noise),
        loss + repeats * log_noise / 2 + likelihood.constant,
        (
            sums[LENGTH_TRACE] / 2 - _half_dot(vectors, DUAL, LENGTH_PUSH),
            sums[NOISE_TRACE] / 2 - _half_dot(vectors, DUAL, NOISE_PUSH) + repeats / 2,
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


@step
def _multiply(
    vectors: np.ndarray, out: int, factor: float, matrix: np.ndarray, row: int, size: int
) -> None:
    """`vectors[out] = factor * matrix @ vectors[row]`, with one pass over the kept entries.

    An entry beyond the diagonal's vector also stands for its mirror image, so it adds to two sums.
    """
    zero = 0.0 * load(vectors, row, 0, WIDE)
    for column in range(0, size, WIDE):
        store(vectors, out, column, zero)
    for i in range(0, size, 2):
        first, j = first_kept(i), min(i + 1, size - 1)
        of_i, of_j = vectors[row, i], vectors[row, i + 1]  # the padding holds 0
        down = of_i * load(matrix, i, first, WIDE) + of_j * load(matrix, j, first, WIDE)
        store(vectors, out, first, load(vectors, out, first, WIDE) + down)
        along_i = along_j = zero
        for column in range(first + WIDE, size, WIDE):
            in_i, in_j = load(matrix, i, column, WIDE), load(matrix, j, column, WIDE)
            down = load(vectors, out, column, WIDE) + of_i * in_i + of_j * in_j
            store(vectors, out, column, down)
            along_i += in_i * load(vectors, row, column, WIDE)
            along_j += in_j * load(vectors, row, column, WIDE)
        vectors[ALONG, i], vectors[ALONG, i + 1] = total(along_i), total(along_j)
    for column in range(0, size, WIDE):
        both = load(vectors, out, column, WIDE) + load(vectors, ALONG, column, WIDE)
        store(vectors, out, column, factor * both)
    for i in range(size, vectors.shape[1]):
        vectors[out, i] = 0.0


@step
def _trace(left: np.ndarray, right: np.ndarray, size: int) -> float:
    """That of the product of two matrices."""
    sums = zero = 0.0 * load(left, 0, 0, WIDE)
    for i in range(size):
        beyond = zero
        for column in range(first_kept(i) + WIDE, size, WIDE):
            beyond += load(left, i, column, WIDE) * load(right, i, column, WIDE)
        sums += load(left, i, first_kept(i), WIDE) * load(right, i, first_kept(i), WIDE)
        sums += 2.0 * beyond
    return total(sums)
