"""A link's signed strength: its partial correlation given the effect's other parents.

The parents are those of the bagged graph and stay fixed over the replicas, so that the
interval belongs to one quantity.
"""

import numpy as np

from bagsim.bagging.draws import replica_seeds
from bagsim.bagging.parallel import Job
from bagsim.bagging.votes import BATCH_BYTES
from bagsim.graph import EDGES
from bagsim.jit import kernel, step

INTERVAL = (0.05, 0.95)
MOST_REPLICAS = 1000  # enough for those two points, and memory stays flat beyond
COLLINEAR = 1e-12

# Whatever is adjacent to a variable counts as a parent, unless the edge points only back at it.
_IS_PARENT = np.array([edge not in ("", "<--", "<-o", "<-x") for edge in EDGES])


def strengths(job: Job, graphs: np.ndarray) -> np.ndarray:
    """The strength in the sample, then its interval: dims (3, alpha, cause, effect, lag)."""
    windows = job.windows
    parents = _IS_PARENT[graphs]
    alpha, effect, lag, cause = np.nonzero(parents.transpose(0, 2, 3, 1))
    family = np.flatnonzero(np.diff(alpha * windows.variables + effect, prepend=-1, append=-1))
    nodes = lag * windows.variables + cause

    def correlations(weights: np.ndarray) -> np.ndarray:
        out = np.empty((len(nodes), len(weights)))
        _correlate(out, windows.table, windows.rows, weights, family, effect.copy(), nodes)
        return out

    found = np.full((3, *graphs.shape), np.nan)
    found[0, alpha, cause, effect, lag] = correlations(np.ones((1, len(windows)), np.int32))[:, 0]
    if seeds := _seed_batches(job):
        draws = np.hstack([correlations(job.resampling.weights(len(windows), s)) for s in seeds])
        draws.sort()
        places = np.rint(np.multiply(INTERVAL, draws.shape[1] - 1)).astype(int)
        found[1:, alpha, cause, effect, lag] = draws[:, places].T
    return _mirrored(found)


def _seed_batches(job: Job) -> list[np.ndarray]:
    seeds = replica_seeds(job.seed, range(min(job.replicas, MOST_REPLICAS)))
    size = max(1, BATCH_BYTES // (4 * len(job.windows)))
    return [seeds[first : first + size] for first in range(0, len(seeds), size)]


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
    weights: np.ndarray,
    family: np.ndarray,
    effect: np.ndarray,
    nodes: np.ndarray,
) -> None:
    """Links `family[f]` up to `family[f + 1]` share an effect. Replicas run in the inner loops."""
    replicas, windows = weights.shape
    shares = np.empty((windows, replicas))
    for b in range(replicas):
        share = 1 / weights[b].sum()
        for w in range(windows):
            shares[w, b] = weights[b, w] * share
    for f in range(len(family) - 1):
        first, size = family[f], family[f + 1] - family[f]
        # Moments of the parents, the effect and a constant, whose sweep centres the rest.
        moments, values = np.zeros((size + 2, size + 2, replicas)), np.ones(size + 2)
        for w in range(windows):
            for k in range(size):
                values[k] = table[rows[w], nodes[first + k]]
            values[size] = table[rows[w], effect[first]]
            _add_moments(moments, values, shares[w])
        scratch = np.empty((2, size + 2, replicas))
        _sweep(moments, size + 1, scratch)
        for k in range(size):
            _sweep(moments, k, scratch)
        for k in range(size):
            for b in range(replicas):
                slope, left = moments[size, k, b], max(moments[size, size, b], 0.0)
                spread = np.sqrt(slope * slope - moments[k, k, b] * left)
                out[first + k, b] = slope / spread if spread > 0 else 0.0


@step
def _add_moments(moments: np.ndarray, values: np.ndarray, shares: np.ndarray) -> None:
    for i in range(len(values)):
        for j in range(i + 1):
            product = values[i] * values[j]
            for b in range(len(shares)):
                moments[i, j, b] += product * shares[b]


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
