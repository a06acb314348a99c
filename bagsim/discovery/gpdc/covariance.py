"""The loops over a covariance's entries. Each touches one triangle: entry [a, b] with b > a."""

import numpy as np

from bagsim.jit import inlined, kernel

# Smaller kernel entries change nothing, but their products turn subnormal and slow LAPACK down.
LOWEST_EXPONENT = -50.0


@kernel
def fill_covariance(
    distances: np.ndarray,
    length: float,
    noises: np.ndarray,
    covariance: np.ndarray,
    slope: np.ndarray,
) -> None:
    """Write the covariance of squared distances, and its derivative in the length's logarithm."""
    scale = 1 / length**2
    for a in range(len(distances)):
        covariance[a, a] = 1 + noises[a]
        apart, entries, slopes = distances[a, a + 1 :], covariance[a, a + 1 :], slope[a, a + 1 :]
        for b in range(len(apart)):
            scaled = min(scale * apart[b], -2 * LOWEST_EXPONENT)
            entry = _exp(-0.5 * scaled)
            entries[b], slopes[b] = entry, entry * scaled


@kernel
def length_gradient(inverse: np.ndarray, dual: np.ndarray, slope: np.ndarray) -> float:
    """Half the trace of (inverse - dual dual') slope, where the slope's diagonal is zero."""
    sums = np.zeros(len(dual))  # one a column, since a single running sum would not vectorise
    for a in range(len(dual)):
        inverses, slopes = inverse[a, a + 1 :], slope[a, a + 1 :]
        own, duals, totals = dual[a], dual[a + 1 :], sums[a + 1 :]
        for b in range(len(duals)):
            totals[b] += (inverses[b] - own * duals[b]) * slopes[b]
    return sums.sum()


@inlined
def _exp(x: float) -> float:
    """For x from -50 to 0, to 13 digits. Unlike the library's it vectorises."""
    x, value = x / 256, 1.0
    for power in range(11, 0, -1):
        value = 1 + x * (1 / power) * value
    for _ in range(8):
        value *= value
    return value
