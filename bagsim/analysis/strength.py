"""A link's strength: its partial correlation given the effect's other parents in a graph.

`discover` reports the signed strength of each link of the bagged graph, with an interval. An
experiment breaks ties in a ranking by the absolute strength of every possible link.

The interval does not come from the replicas, whose spread depends on the draw and takes windows for
independent. A correlation r of two standardised residuals u and v errs by the mean over windows of
its influence, u v - r (u² + v²) / 2. The variance of that mean is read from the influence's slowest
cosines, which allows for autocorrelation and leads to Student's t (Lazarus, Lewis, Stock and Watson
2018).
"""

from functools import lru_cache

import numpy as np
from scipy.special import stdtrit

from bagsim.data.windows import Windows
from bagsim.edges import EDGES
from bagsim.jit import kernel, step
from bagsim.jit.borrow import borrow
from bagsim.linalg.gram import CHUNK, Replica, new_replica
from bagsim.linalg.sweep import (
    TARGET,
    Sweep,
    clear,
    column_correlation,
    is_in,
    load_sweep,
    new_sweep,
    residual,
    swept_row,
    toggle,
)

UPPER_POINT = 0.95  # of a 90% interval
COLLINEAR = 1e-12  # a parent that the earlier ones explain to within this variance is left out
# More cosines give a steadier width, but reach frequencies at which a persistent series has less
# power than at 0. So their number follows the number of effectively independent windows.
FEWEST_COSINES, MOST_COSINES, WINDOWS_A_COSINE = 4, 32, 8
STRETCHES = 256  # the influence is summed over so many runs of windows, so memory stays flat


# By the code of the edge at [i, j]: whether i counts as a parent of j. It does unless the edge's
# only arrowhead is at i. So `<->` counts both ways, as an edge without arrowheads does.
IS_PARENT = np.array([edge not in ("", "<--", "<-o", "<-x") for edge in EDGES])


def strengths(windows: Windows, graphs: np.ndarray) -> np.ndarray:
    """Each link's signed strength, then the ends of its interval. NaN where there is no link.

    The coded `graphs` have dims (alpha, cause, effect, lag), and the result has a 3 before those.
    """
    is_parent = IS_PARENT[graphs]
    alpha, effect, lag, cause = np.nonzero(is_parent.transpose(0, 2, 3, 1))
    links = alpha, cause, effect, lag
    persistence = np.zeros(len(alpha))
    influence = np.zeros((len(alpha), min(STRETCHES, len(windows))))
    r = _correlations(windows, is_parent, persistence, influence)[links]
    half = _half_widths(influence, persistence, len(windows))
    found = np.full((3, *graphs.shape), np.nan)
    found[:, *links] = r, np.maximum(r - half, -1), np.minimum(r + half, 1)
    return _mirrored(found, is_parent)


def link_strengths(windows: Windows, graphs: np.ndarray) -> np.ndarray:
    """The absolute strength of every possible link, in the graph or not, with the graphs' dims."""
    is_parent = IS_PARENT[graphs]
    r = _correlations(windows, is_parent, np.zeros(0), np.zeros((0, 0)))
    return _mirrored(np.abs(r).clip(max=1)[None], is_parent)[0]


def signed_strengths(windows: Windows, graphs: np.ndarray) -> np.ndarray:
    """The same with its sign. A variable has NaN with itself at lag 0."""
    is_parent, own = IS_PARENT[graphs], np.arange(windows.variables)
    r = _correlations(windows, is_parent, np.zeros(0), np.zeros((0, 0)))
    r[:, own, own, 0] = np.nan
    return _mirrored(r.clip(-1, 1)[None], is_parent)[0]


def _correlations(
    windows: Windows, is_parent: np.ndarray, persistence: np.ndarray, influence: np.ndarray
) -> np.ndarray:
    """Every node's partial correlation with every effect, with the dims of `is_parent`.

    Unless they are empty, the last two are filled for each parent, by α, effect and node.
    """
    by_effect = is_parent.transpose(0, 2, 3, 1)
    r, nodes = np.zeros(by_effect.shape), windows.variables * (windows.tau_max + 1)
    regression, parents = np.nonzero(by_effect.reshape(-1, nodes))
    bounds = np.searchsorted(regression, np.arange(len(r) * windows.variables + 1))
    replica = new_replica(windows.table, windows.rows, nodes, np.zeros(1, bool))
    sweep = new_sweep(nodes, int(np.diff(bounds).max(initial=0)))
    flat = r.reshape(-1, windows.variables, nodes)
    _correlate(flat, persistence, influence, replica, sweep, parents.copy(), bounds)
    return r.transpose(0, 3, 1, 2)


def _mirrored(found: np.ndarray, is_parent: np.ndarray) -> np.ndarray:
    """Give both sides of a lag-0 pair one value: that along its arrow, or else the weaker."""
    own, forward = found[..., 0], is_parent[..., 0]
    other, backward = own.swapaxes(-1, -2), forward.swapaxes(-1, -2)
    size, rival = np.abs(own[0]), np.abs(other[0])
    is_weaker = (rival < size) | (rival == size) & np.tri(size.shape[-1], dtype=bool)
    found[..., 0] = np.where(np.where(forward == backward, is_weaker, backward), other, own)
    return found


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


@kernel
def _correlate(
    r: np.ndarray,
    persistence: np.ndarray,
    influence: np.ndarray,
    replica: Replica,
    sweep: Sweep,
    parents: np.ndarray,
    bounds: np.ndarray,
) -> None:
    """Fill the first three. `r` has dims (alpha, effect, node), and `bounds` split the parents."""
    view, sample, row = borrow(sweep), borrow(replica), np.zeros(sweep.target.shape)
    load_sweep(view, sample, np.ones(len(replica.rows), np.int32))
    for regression in range(len(bounds) - 1):
        a, effect = divmod(regression, r.shape[1])
        own = slice(bounds[regression], bounds[regression + 1])
        clear(view, effect)
        for node in parents[own]:
            if sweep.band[0, node] > COLLINEAR:
                toggle(view, node)
        for node in range(r.shape[2]):
            r[a, effect, node] = column_correlation(view, node, COLLINEAR) if node != effect else 0
        if len(persistence):
            size = len(parents[own])
            swept, scratch = np.zeros((size + 1, size)), np.zeros((5, size))
            _gather(swept, view, parents[own], row)
            for k in range(size):
                scratch[0, k] = r[a, effect, parents[own][k]]
            _add_influence(
                persistence[own],
                influence[own],
                swept,
                sample,
                view,
                parents[own],
                scratch,
            )


@step
def _gather(swept: np.ndarray, sweep: Sweep, parents: np.ndarray, row: np.ndarray) -> None:
    """Write minus the parents' precision matrix, and below it the effect's slopes."""
    for k, node in enumerate(parents):
        if is_in(sweep, node):
            swept_row(row, 0, sweep, node)
            for j, other in enumerate(parents):
                swept[k, j] = row[0, other] if is_in(sweep, other) else 0.0
            swept[k, k], swept[-1, k] = sweep.band[0, node], sweep.target[0, node]


@step
def _add_influence(
    persistence: np.ndarray,
    influence: np.ndarray,
    swept: np.ndarray,
    replica: Replica,
    sweep: Sweep,
    parents: np.ndarray,
    scratch: np.ndarray,
) -> None:
    """Go through the windows with each parent's residual u, given the others, and the effect's, v.

    The first row of `scratch` holds their correlations. The persistence is the lag-1
    autocorrelation of u.
    """
    r, x, u_scale, noise_scale, last = scratch[0], scratch[1], scratch[2], scratch[3], scratch[4]
    table, rows, means = replica.table, replica.rows, replica.panel[CHUNK]
    size, effect, left = len(parents), sweep.counts[TARGET], residual(sweep)
    for k in range(size):
        u_scale[k] = -1 / np.sqrt(-swept[k, k]) if swept[k, k] < 0 else 0.0
        noise_scale[k] = np.sqrt(max(1 - r[k] ** 2, 0.0) / left) if left > 0 else 0.0
    for w in range(len(rows) if size else 0):
        stretch = w * influence.shape[1] // len(rows)
        noise = table[rows[w], effect] - means[effect]
        for k in range(size):
            node = np.uint64(parents[k])
            x[k] = table[rows[w], node] - means[node]
            noise -= swept[size, k] * x[k]
        for k in range(size):
            u = 0.0
            for j in range(size):
                u += swept[k, j] * x[j]
            u *= u_scale[k]
            v = r[k] * u + noise_scale[k] * noise
            influence[k, stretch] += u * v - r[k] * (u * u + v * v) / 2
            persistence[k] += u * last[k] / len(rows)
            last[k] = u
