"""A Gaussian process's covariance matrix: building it, inverting it, and its derivative.

Only upper triangles count. A replica's matrix has about a hundred rows, where `_sweep` takes two
thirds of the time of LAPACK's Cholesky and inverse. At 2,000 rows it takes a third more.
"""

import numpy as np

from bagsim.discovery.simd import BLOCK, WIDE, add_products, dot, load, store
from bagsim.jit import inlined, kernel, step

# Smaller kernel entries change nothing, but their products turn subnormal, which is slow.
LOWEST_EXPONENT = -50.0
PANEL = 16  # pivots whose updates reach the matrix together


@kernel
def likelihood_terms(
    distances: np.ndarray,
    length: float,
    noise: np.ndarray,
    target: np.ndarray,
    dual: np.ndarray,
    scratch: tuple[np.ndarray, ...],
) -> tuple[float, float, float]:
    """Twice the loss less its constant, and its derivatives in log length and in log noise.

    The covariance C is the RBF kernel of the squared `distances`, plus `noise` on its diagonal.
    C⁻¹ target is written to `dual`.
    """
    matrix, slope, panel = scratch
    size = len(target)
    shrink = 1 / (1 + noise.max())  # the sweep loses digits on pivots far above 1
    for i in range(size):
        _fill_row(matrix[i, i:size], slope[i, i:size], distances[i, i:size], length, shrink)
        matrix[i, i] += shrink * noise[i]
        matrix[i, size] = target[i]
    log_determinant = _sweep(matrix, size, panel) - size * np.log(shrink)
    for i in range(size):
        dual[i] = shrink * matrix[i, size]

    # Each derivative is the trace of (C⁻¹ - dual dual') times C's own.
    loss, by_length, by_noise = log_determinant, 0.0, 0.0
    for i in range(size):
        loss += target[i] * dual[i]
        by_length -= 2 * shrink * dot(slope[i, i:size], matrix[i, i:size])
        by_length -= 2 * dual[i] * dot(slope[i, i:size], dual[i:])
        by_noise -= noise[i] * (shrink * matrix[i, i] + dual[i] ** 2)
    return loss, by_length, by_noise


@step
def _fill_row(
    entries: np.ndarray, slope: np.ndarray, distances: np.ndarray, length: float, shrink: float
) -> None:
    scale = 1 / length**2
    for j in range(len(distances)):
        scaled = min(scale * distances[j], -2 * LOWEST_EXPONENT)
        entry = _exp(-0.5 * scaled)
        entries[j], slope[j] = shrink * entry, entry * scaled


@step
def _sweep(matrix: np.ndarray, size: int, panel: np.ndarray) -> float:
    """Turn [C, y] into [-C⁻¹, C⁻¹ y] and return log det C.

    Sweeping on a pivot d is one update by -u u' / d, where u is the pivot's column with d - 1 in
    place of d. That leaves 2 too much on the diagonal.
    """
    log_determinant = 0.0
    for first in range(0, size, PANEL):
        count = min(PANEL, size - first)
        for place in range(count):
            log_determinant += np.log(_add_pivot(panel, place, matrix, first + place, size))
        for row in range(0, size, BLOCK):
            for column in range(row - row % WIDE, size + 1, WIDE):
                add_products(matrix, -1.0, panel, count, row, column)
    for i in range(size):
        matrix[i, i] -= 2
    return log_determinant


@inlined
def _add_pivot(panel: np.ndarray, place: int, matrix: np.ndarray, k: int, size: int) -> float:
    """Write u / √d for row k, as it stands after the panel's earlier pivots. Returns d."""
    for i in range(size + 1):
        panel[place, i] = matrix[min(i, k), max(i, k)]
    for column in range(0, size + 1, WIDE):
        rest = load(panel, place, column, WIDE)
        for above in range(place):
            rest -= panel[above, np.uint64(k)] * load(panel, above, column, WIDE)
        store(panel, place, column, rest)
    pivot = panel[place, k]
    panel[place, k] -= 1
    scale = 1 / np.sqrt(pivot)
    for i in range(size + 1):
        panel[place, i] *= scale
    return pivot


@inlined
def _exp(x: float) -> float:
    """For x from -50 to 0, to 13 digits. Unlike the library's it vectorises."""
    x, value = x / 256, 1.0
    for power in range(11, 0, -1):
        value = 1 + x * (1 / power) * value
    for _ in range(8):
        value *= value
    return value
