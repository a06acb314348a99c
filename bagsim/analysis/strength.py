"""A link's signed strength: its partial correlation given the effect's other parents.

The parents are those of the bagged graph. The interval does not come from the replicas, whose
spread depends on the draw and takes windows for independent. A correlation r of two standardised
residuals u and v errs by the mean over windows of its influence, u v - r (u² + v²) / 2. The
variance of that mean is read from the influence's slowest cosines, which allows for
autocorrelation and leads to Student's t (Lazarus, Lewis, Stock and Watson 2018).
"""

from functools import lru_cache

import numpy as np
from scipy.special import stdtrit

from bagsim.data.windows import Windows
from bagsim.edges import EDGES
from bagsim.jit import kernel, step

UPPER_POINT = 0.95  # of a 90% interval
COLLINEAR = 1e-12
# More cosines give a steadier width, but reach frequencies at which a persistent series has less
# power than at 0. So their number follows the number of effectively independent windows.
FEWEST_COSINES, MOST_COSINES, WINDOWS_A_COSINE = 4, 32, 8
STRETCHES = 256  # the influence is summed over so many runs of windows, so memory stays flat

# Whatever is adjacent to a variable counts as a parent, unless the edge points only back at it.
_IS_PARENT = np.array([edge not in ("", "<--", "<-o", "<-x") for edge in EDGES])


def strengths(windows: Windows, graphs: np.ndarray) -> np.ndarray:
    """The strength, then the ends of its interval: dims (3, alpha, cause, effect, lag)."""
    alpha, effect, lag, cause = np.nonzero(_IS_PARENT[graphs].transpose(0, 2, 3, 1))
    bounds = np.flatnonzero(np.diff(alpha * windows.variables + effect, prepend=-1, append=-1))
    parents, effects = lag * windows.variables + cause, effect[bounds[:-1]]
    r, persistence = np.zeros((2, len(parents)))
    influence = np.zeros((len(parents), min(STRETCHES, len(windows))))
    _correlate(r, persistence, influence, windows.table, windows.rows, parents, effects, bounds)
    half = _half_widths(influence, persistence, len(windows))
    found = np.full((3, *graphs.shape), np.nan)
    found[:, alpha, cause, effect, lag] = r, np.maximum(r - half, -1), np.minimum(r + half, 1)
    return _mirrored(found)


def _half_widths(influence: np.ndarray, persistence: np.ndarray, windows: int) -> np.ndarray:
    cosines = _cosines(influence.shape[1])
    independent = windows * (1 - persistence**2) / (1 + persistence**2)
    counts = np.maximum(independent // WINDOWS_A_COSINE, FEWEST_COSINES)
    counts = np.minimum(counts, len(cosines)).astype(int)
    # A matrix product would round a row by its place, which depends on the other α values.
    amplitudes = np.vecdot(influence[:, None], cosines)
    power = np.cumsum(amplitudes**2, axis=1)[np.arange(len(counts)), counts - 1]
    return _student_points()[counts - 1] * np.sqrt(2 * power / counts) / windows


@lru_cache(maxsize=4)
def _cosines(stretches: int) -> np.ndarray:
    half_turns = np.arange(1, min(MOST_COSINES, stretches - 1) + 1)
    return np.cos(np.pi * np.outer(half_turns, (np.arange(stretches) + 0.5) / stretches))


@lru_cache(maxsize=1)
def _student_points() -> np.ndarray:
    return stdtrit(np.arange(1, MOST_COSINES + 1), UPPER_POINT)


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
    r: np.ndarray,
    persistence: np.ndarray,
    influence: np.ndarray,
    table: np.ndarray,
    rows: np.ndarray,
    parents: np.ndarray,
    effects: np.ndarray,
    bounds: np.ndarray,
) -> None:
    """Fill the first three, by parent. Each effect's parents lie between two `bounds`."""
    for family in range(len(effects)):
        own = slice(bounds[family], bounds[family + 1])
        size = bounds[family + 1] - bounds[family]
        nodes = np.full(size + 1, effects[family])
        for k in range(size):
            nodes[k] = parents[own][k]
        moments, scratch = np.zeros((size + 1, size + 1)), np.zeros((5, size + 1))
        means = scratch[0]
        _covariances(moments, means, scratch[1], table, rows, nodes)
        for k in range(size):
            _sweep(moments, k, scratch[1], scratch[2])
        for k in range(size):
            slope, left = moments[size, k], max(moments[size, size], 0.0)
            spread = np.sqrt(slope * slope - moments[k, k] * left)
            r[own][k] = slope / spread if spread > 0 else 0.0
        _follow(persistence[own], influence[own], r[own], moments, table, rows, nodes, scratch)


@step
def _covariances(
    out: np.ndarray,
    means: np.ndarray,
    x: np.ndarray,
    table: np.ndarray,
    rows: np.ndarray,
    nodes: np.ndarray,
) -> None:
    for row in rows:
        for i in range(len(nodes)):
            x[i] = table[row, nodes[i]]
            means[i] += x[i]
            for j in range(i + 1):
                out[i, j] += x[i] * x[j]
    for i in range(len(nodes)):
        means[i] /= len(rows)
        for j in range(i + 1):
            out[i, j] = out[j, i] = out[i, j] / len(rows) - means[i] * means[j]


@step
def _sweep(moments: np.ndarray, k: int, column: np.ndarray, slopes: np.ndarray) -> None:
    """The sweep operator: regress all on k. A collinear k is left out."""
    size, pivot = len(moments), moments[k, k]
    for i in range(size):
        column[i] = moments[i, k]
        slopes[i] = (-1 if i == k else column[i]) / pivot if pivot > COLLINEAR else 0
    for i in range(size):
        for j in range(size):
            moments[i, j] -= column[i] * slopes[j]
    for i in range(size):
        moments[i, k] = moments[k, i] = slopes[i]


@step
def _follow(
    persistence: np.ndarray,
    influence: np.ndarray,
    r: np.ndarray,
    swept: np.ndarray,
    table: np.ndarray,
    rows: np.ndarray,
    nodes: np.ndarray,
    scratch: np.ndarray,
) -> None:
    """Go through the windows with each parent's residual u, given the others, and the effect's, v.

    `swept` holds minus the parents' precision matrix, and in its last row the effect's slopes.
    The persistence is the lag-1 autocorrelation of u.
    """
    size, windows = len(r), len(rows)
    means, x, u_scale, noise_scale, last = (
        scratch[0],
        scratch[1],
        scratch[2],
        scratch[3],
        scratch[4],
    )
    left = swept[size, size]
    for k in range(size):
        u_scale[k] = -1 / np.sqrt(-swept[k, k]) if swept[k, k] < 0 else 0.0
        noise_scale[k] = np.sqrt(max(1 - r[k] ** 2, 0.0) / left) if left > 0 else 0.0
    for w in range(windows):
        stretch = w * influence.shape[1] // windows
        noise = table[rows[w], nodes[size]] - means[size]
        for k in range(size):
            x[k] = table[rows[w], nodes[k]] - means[k]
            noise -= swept[size, k] * x[k]
        for k in range(size):
            u = 0.0
            for j in range(size):
                u += swept[k, j] * x[j]
            u *= u_scale[k]
            v = r[k] * u + noise_scale[k] * noise
            influence[k, stretch] += u * v - r[k] * (u * u + v * v) / 2
            persistence[k] += u * last[k] / windows
            last[k] = u
