"""A link's signed strength: its partial correlation given the effect's other parents.

The parents are those of the bagged graph and stay fixed over the replicas, so that the
interval belongs to one quantity.
"""

from collections.abc import Iterator
from itertools import pairwise

import numpy as np
from numba.extending import register_jitable

from bagsim.bagging.draws import replica_seeds
from bagsim.bagging.parallel import Job
from bagsim.graph import EDGES
from bagsim.jit import kernel, step

INTERVAL = (0.05, 0.95)
MOST_REPLICAS = 1000  # enough for those two points, and memory stays flat beyond
COLLINEAR = 1e-12
# How much is worked on at a time.
BATCH_REPLICAS, BATCH_SHARES, CHUNK_WINDOWS = 255, 4_000_000, 256

# Whatever is adjacent to a variable counts as a parent, unless the edge points only back at it.
_IS_PARENT = np.array([edge not in ("", "<--", "<-o", "<-x") for edge in EDGES])


def strengths(job: Job, graphs: np.ndarray) -> np.ndarray:
    """The strength in the sample, then its interval: dims (3, alpha, cause, effect, lag)."""
    windows, found = job.windows, np.full((3, *graphs.shape), np.nan)
    alpha, effect, lag, cause = np.nonzero(_IS_PARENT[graphs].transpose(0, 2, 3, 1))
    parents = lag * windows.variables + cause
    family = alpha * windows.variables + effect
    bounds = np.flatnonzero(np.diff(family, prepend=-1, append=-1)).tolist()

    def correlations(shares: np.ndarray) -> np.ndarray:
        out = np.empty((len(parents), shares.shape[1]))
        for first, end in pairwise(bounds):
            nodes = parents[first:end], effect[first]
            _correlate(out[first:end], windows.table, windows.rows, shares, *nodes)
        return out

    values = np.hstack([correlations(shares) for shares in _share_batches(job)])
    found[0, alpha, cause, effect, lag] = values[:, 0]
    if job.replicas:
        ranked = np.sort(values[:, 1:])
        places = [round(point * (ranked.shape[1] - 1)) for point in INTERVAL]
        found[1:, alpha, cause, effect, lag] = ranked[:, places].T
    return _mirrored(found)


def _share_batches(job: Job) -> Iterator[np.ndarray]:
    """Each window's share of a replica, with dims (window, replica). The sample comes first."""
    windows = len(job.windows)
    seeds = replica_seeds(job.seed, range(-1, min(job.replicas, MOST_REPLICAS)))
    size = min(BATCH_REPLICAS, max(1, BATCH_SHARES // windows))
    for first in range(0, len(seeds), size):
        weights = job.resampling.weights(windows, seeds[first : first + size])
        shares = weights.T.astype(float, order="C")
        shares *= 1 / job.resampling.size(windows)
        if first == 0:
            shares[:, 0] = 1 / windows
        yield shares


def _mirrored(found: np.ndarray) -> np.ndarray:
    """Give both sides of a lag-0 pair one value: the weaker, if the edge points neither way."""
    own, other = found[..., 0], np.swapaxes(found[..., 0], -1, -2)
    size, rival = np.abs(own[0]), np.abs(other[0])
    lower_side = np.tri(size.shape[-1], dtype=bool)
    found[..., 0] = np.where(
        np.isnan(size) | (rival < size) | (rival == size) & lower_side, other, own
    )
    return found


@kernel
def _correlate(
    out: np.ndarray,
    table: np.ndarray,
    rows: np.ndarray,
    shares: np.ndarray,
    parents: np.ndarray,
    effect: int,
) -> None:
    """Each parent's partial correlation with the effect, with dims (parent, replica)."""
    size, replicas = out.shape
    # Moments of the parents, the effect and a constant, whose sweep centres the rest.
    moments = np.zeros((size + 2, size + 2, replicas))
    for first in range(0, len(rows), CHUNK_WINDOWS):
        chunk = slice(first, first + CHUNK_WINDOWS)
        values = np.ones((size + 2, len(rows[chunk])))
        for w, row in enumerate(rows[chunk]):
            for k in range(size):
                values[k, w] = table[row, parents[k]]
            values[size, w] = table[row, effect]
        _add_moments(moments, values, shares[chunk])
    scratch = np.empty((2, size + 2, replicas))
    _sweep(moments, size + 1, scratch)
    for k in range(size):
        _sweep(moments, k, scratch)
    for k in range(size):
        for b in range(replicas):
            slope, left = moments[size, k, b], max(moments[size, size, b], 0.0)
            spread = np.sqrt(slope * slope - moments[k, k, b] * left)
            out[k, b] = slope / spread if spread > 0 else 0.0


@register_jitable  # unlike a step, it may allocate
def _add_moments(moments: np.ndarray, values: np.ndarray, shares: np.ndarray) -> None:
    """Add to the lower triangles of all replicas in one matrix product."""
    size, windows = values.shape
    products = np.empty((size * (size + 1) // 2, windows))
    for i in range(size):
        for j in range(i + 1):
            for w in range(windows):
                products[i * (i + 1) // 2 + j, w] = values[i, w] * values[j, w]
    sums = np.dot(products, shares)
    for i in range(size):
        for j in range(i + 1):
            for b in range(sums.shape[1]):
                moments[i, j, b] += sums[i * (i + 1) // 2 + j, b]


@step
def _sweep(moments: np.ndarray, k: int, scratch: np.ndarray) -> None:
    """The sweep operator on lower triangles: regress all on k. A collinear k is left out."""
    size, _, replicas = moments.shape
    column, slopes = scratch[0], scratch[1]
    for i in range(size):
        entries, pivots = moments[max(i, k), min(i, k)], moments[k, k]
        for b in range(replicas):
            column[i, b] = entries[b]
            slopes[i, b] = (
                (-1 if i == k else entries[b]) / pivots[b] if pivots[b] > COLLINEAR else 0
            )
    for i in range(size):
        for j in range(i + 1):
            for b in range(replicas):
                moments[i, j, b] -= column[i, b] * slopes[j, b]
    for i in range(size):
        entries = moments[max(i, k), min(i, k)]
        for b in range(replicas):
            entries[b] = slopes[i, b]
