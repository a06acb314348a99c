"""Covariances of the nodes beyond tau_max, one at a time.

They fill two thirds of the Gram matrix, yet only serve as the shifted conditions of a lagged link,
so a sparse graph asks for few of them. A dense one spends its allowance and takes the whole matrix.
"""

from typing import NamedTuple

import numpy as np

from bagsim.data.windows import Windows
from bagsim.discovery.independence.parcorr.factor import Factor
from bagsim.jit import inlined, step
from bagsim.jit.simd import NARROW, WIDE, aligned_zeros, load, store, total

OVERHEAD = 100  # of one covariance, in time steps
STRIDE = 2 * WIDE  # four sums side by side, since each addition waits for the one before


class Distant(NamedTuple):
    """Time runs backwards here, as in `Windows.table`."""

    series: np.ndarray  # (variable, time)
    steps: np.ndarray  # each window's time
    shares: np.ndarray  # one row: each time's share of the replica
    weighted: np.ndarray  # one row: a node's centred values times the shares
    allowance: np.ndarray  # one number: the covariances that this run may still ask for
    worth: int  # as many as take the time of the rest of the Gram matrix


def new_distant(windows: Windows, near: int) -> Distant:
    variables, length = windows.variables, len(windows.series)
    span = length - 2 * windows.tau_max
    shares, weighted = aligned_zeros(2, 1, -(-span // STRIDE) * STRIDE)
    series = aligned_zeros(variables, shares.shape[1] + 2 * windows.tau_max)
    series[:, :length] = windows.standardised.T
    products = len(windows) * (windows.nodes**2 - near**2) // 2
    worth = products // (5 * (span + OVERHEAD) // 2)
    steps = windows.rows // variables
    return Distant(series, steps, shares, weighted, np.zeros(1, int), worth)


@step
def spread_shares(distant: Distant, weights: np.ndarray) -> None:
    size = 0
    for weight in weights:
        size += weight
    for w in range(len(weights)):
        distant.shares[0, np.uint64(distant.steps[w])] = weights[w] * (1 / size)


@step
def fill_distant(
    block: np.ndarray, part: np.ndarray, distant: Distant, factor: Factor, nodes: np.ndarray
) -> None:
    """Write what `gather` could not, for the nodes that the factor does not reach."""
    for a in range(len(nodes)):
        if not factor.reach[0] <= nodes[a] < factor.shadows:
            continue
        _weigh(distant, int(np.int64(nodes[a])))
        for b in range(len(nodes)):
            done = b < a and nodes[b] >= factor.reach[0]
            if nodes[b] < factor.shadows and not done:
                block[max(a, b), min(a, b)] = _covariance(distant, int(np.int64(nodes[b])))
        for place in range(factor.size[0]):
            node = factor.order[place]
            rest = _covariance(distant, node)
            for above in range(place):
                rest -= factor.rows[above, node] * part[above, a]
            part[place, a] = rest * factor.rows[place, factor.shadows + place]
        distant.allowance[0] -= 2 + len(nodes) + factor.size[0]


@inlined
def _weigh(distant: Distant, node: int) -> None:
    lag, variable = _place(distant, node)
    mean = _product(distant.shares, distant, node)
    for t in range(0, distant.shares.shape[1], NARROW):
        centred = -mean + load(distant.series, variable, lag + t, NARROW)
        store(distant.weighted, 0, t, load(distant.shares, 0, t, NARROW) * centred)


@inlined
def _covariance(distant: Distant, node: int) -> float:
    """With the node that was weighed last. One centred side is enough."""
    return _product(distant.weighted, distant, node)


@inlined
def _product(row: np.ndarray, distant: Distant, node: int) -> float:
    lag, variable = _place(distant, node)
    series = distant.series
    even = odd = 0.0 * load(row, 0, 0, WIDE)
    for t in range(0, row.shape[1], STRIDE):
        even += load(row, 0, t, WIDE) * load(series, variable, lag + t, WIDE)
        odd += load(row, 0, t + WIDE, WIDE) * load(series, variable, lag + t + WIDE, WIDE)
    return total(even + odd)


@inlined
def _place(distant: Distant, node: int) -> tuple[int, int]:
    lag = int(np.int64(np.uint32(node) // np.uint32(len(distant.series))))
    return lag, node - lag * len(distant.series)
