"""The RBF kernel, as one compiled loop."""

import numpy as np

from bagsim.jit import inlined, kernel

# Smaller kernel entries change nothing, but their products turn subnormal and slow LAPACK down.
LOWEST_EXPONENT = -50.0


@kernel
def fill_kernel(
    distances: np.ndarray, length: float, entries: np.ndarray, slope: np.ndarray
) -> None:
    """Write the kernel of squared distances, and its derivative in the length's logarithm."""
    scale = 1 / length**2
    for pair in range(len(distances)):
        scaled = min(scale * distances[pair], -2 * LOWEST_EXPONENT)
        entry = _exp(-0.5 * scaled)
        entries[pair], slope[pair] = entry, entry * scaled


@inlined
def _exp(x: float) -> float:
    """For x from -50 to 0, to 13 digits. Unlike the library's it vectorises."""
    x, value = x / 256, 1.0
    for power in range(11, 0, -1):
        value = 1 + x * (1 / power) * value
    for _ in range(8):
        value *= value
    return value
