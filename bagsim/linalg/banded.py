"""A Gaussian with a banded precision matrix Q: its Cholesky factor, its integral and draws from it.

The density is proportional to exp(g'x - x'Qx / 2). Time and memory are linear in the length of x.
An infinite entry on the diagonal of Q holds that element of x at 0.
"""

from typing import NamedTuple

import numpy as np

from bagsim.jit import inlined, step
from bagsim.jit.simd import aligned_zeros


class Banded(NamedTuple):
    """The elements `first` to `last` of rows that have room for the band on either side."""

    band: np.ndarray  # [d, t]: Q[t, t - d]. Factored, row 0 holds the pivots' inverses
    vector: np.ndarray  # one row: g, then its forward substitution, then a draw
    first: int
    last: int


def new_banded(first: int, last: int, widest: int, room: int) -> Banded:
    """For up to `widest` diagonals below the main one, in rows of `room` numbers."""
    assert widest <= first <= last <= room - widest
    return Banded(aligned_zeros(widest + 1, room), aligned_zeros(1, room), first, last)


@step
def factor_banded(gaussian: Banded, width: int) -> float:
    """Factor Q as L D L' in place, and return (g' Q⁻¹ g - log |Q|) / 2.

    That is the log of the density's integral, less log(2π) / 2 for each free element.
    """
    band, vector = gaussian.band, gaussian.vector
    explained, logs, product = 0.0, 0.0, 1.0
    for t in range(np.uint64(gaussian.first), np.uint64(gaussian.last)):
        pivot, rest = band[0, t], vector[0, t]
        for down in range(width, 0, -1):
            d = np.uint64(down)
            entry = band[d, t]
            for e in range(d + np.uint64(1), np.uint64(width + 1)):
                entry -= band[e, t] * band[e - d, t - d] * band[0, t - e]
            band[d, t] = entry
            pivot -= entry * entry * band[0, t - d]
            rest -= entry * band[0, t - d] * vector[0, t - d]
        band[0, t], vector[0, t] = 1 / pivot, rest
        explained += rest * rest * band[0, t]
        logs, product = log_product(logs, product, pivot if pivot < np.inf else 1.0)
    return (explained - logs - np.log(product)) / 2


@step
def draw_banded(gaussian: Banded, width: int, rng: np.random.Generator) -> None:
    """Write a draw to `vector`, after `factor_banded`."""
    band, vector = gaussian.band, gaussian.vector
    for beyond in range(gaussian.last, gaussian.last + width):
        vector[0, beyond] = 0.0
    for back in range(gaussian.last - 1, gaussian.first - 1, -1):
        t = np.uint64(back)
        variance, rest = band[0, t], vector[0, t]
        noise = np.sqrt(variance) * rng.standard_normal() if variance else 0.0
        for up in range(1, width + 1):
            d = np.uint64(up)
            rest -= band[d, t + d] * vector[0, t + d]
        vector[0, t] = variance * rest + noise


@inlined
def log_product(logs: float, product: float, factor: float) -> tuple[float, float]:
    """Add log(factor) to the sum `logs + log(product)`, seldom taking a logarithm."""
    product *= factor
    if not 1e-150 < product < 1e150:
        return logs + np.log(product), 1.0
    return logs, product
