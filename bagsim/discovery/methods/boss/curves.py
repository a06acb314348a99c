"""Pricing every node's curved term at once. Its columns go in or out together.

Each term needs a small elimination. All inner loops run along the nodes, so they run as vectors.
"""

from typing import NamedTuple

import numpy as np

from bagsim.discovery.independence.parcorr.factor import SMALLEST_PIVOT
from bagsim.discovery.sweep import Sweep, is_in
from bagsim.jit import inlined, step
from bagsim.jit.simd import WIDE, aligned_zeros, load, store


class Curves(NamedTuple):
    """The node is the last dim. The columns of a curve are 1 to width - 1."""

    gains: np.ndarray  # by how much moving the term would lower the residual
    blocks: np.ndarray  # [a, b]: the swept matrix of its columns; b = width is the target
    floors: np.ndarray  # [a]: a column moves if its pivot is above this
    scales: np.ndarray  # one row of scratch


def new_curves(nodes: int, width: int) -> Curves:
    blocks, floors = aligned_zeros(width, width + 1, nodes), aligned_zeros(width, nodes)
    return Curves(aligned_zeros(nodes), blocks, floors, aligned_zeros(1, nodes))


@step
def price_curves(curves: Curves, sweep: Sweep, terms: np.ndarray, curved: int) -> None:
    """Fill `gains`. A node with the bit `curved` in `terms` would leave, and any other enter."""
    _gather(curves, sweep, terms, curved)
    gains, scales, width = curves.gains, curves.scales, len(curves.blocks)
    for node in range(len(gains)):
        gains[node] = 0
    for a in range(1, width):
        pivots, floors = curves.blocks[a], curves.floors[a]
        for node in range(np.uint64(len(gains))):
            scales[0, node] = 1 / pivots[a, node] if pivots[a, node] > floors[node] else 0.0
            gains[node] += pivots[width, node] ** 2 * scales[0, node]
        for b in range(a + 1, width):
            for first in range(0, len(gains), WIDE):
                slopes = load(pivots, b, first, WIDE) * load(scales, 0, first, WIDE)
                for c in range(b, width + 1):
                    rest = load(curves.blocks[b], c, first, WIDE)
                    store(curves.blocks[b], c, first, rest - slopes * load(pivots, c, first, WIDE))


@inlined
def _gather(curves: Curves, sweep: Sweep, terms: np.ndarray, curved: int) -> None:
    """Of the columns that would enter, collinear ones stay out. Only those that are in leave."""
    width, nodes = len(curves.blocks), np.uint64(len(terms))
    for a in range(1, width):
        for b in range(a, width + 1):
            entries = sweep.band[b - a, a:] if b < width else sweep.target[0, a:]
            row = curves.blocks[a, b]
            for node in range(nodes):
                row[node] = entries[node * np.uint64(width)]
        floors = curves.floors[a]
        for node in range(nodes):
            column: int = np.int64(node) * width + a  # type: ignore[assignment]
            leaving = -np.inf if is_in(sweep, column) else np.inf
            floors[node] = leaving if terms[node] & curved else SMALLEST_PIVOT
