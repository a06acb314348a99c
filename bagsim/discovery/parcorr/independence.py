"""ParCorr: the independence test that the compiled search runs, on one Gram matrix a replica."""

from functools import lru_cache
from typing import NamedTuple

import numpy as np
from scipy.special import betainccinv

from bagsim.discovery.parcorr.borrow import compiled_methods
from bagsim.discovery.parcorr.exact import Basis, exact_correlation
from bagsim.discovery.parcorr.factor import (
    SMALLEST_PIVOT,
    Factor,
    condition_on,
    covariances,
    eliminate,
    explained,
    holds,
    inverse,
)
from bagsim.discovery.parcorr.gram import CHUNK, Replica, fill_gram, select
from bagsim.discovery.search.state import LARGEST_SUBSET
from bagsim.discovery.simd import BLOCK, NARROW, aligned_zeros, load, padded, store
from bagsim.discovery.windows import Windows
from bagsim.jit import inlined, step

# The rows of a focused pair's covariance matrix. Conditions outside the factor follow the pool.
Y, X, POOL = 0, 1, 2
# The entries of `ParCorr.counts`.
POOL_END, NODES_END, FIXED, EXPLAINED = range(4)


@compiled_methods
class ParCorr(NamedTuple):
    """The `IndependenceTest` of the search, with all the memory that it will need."""

    replica: Replica
    factor: Factor
    basis: Basis
    critical: np.ndarray  # by number of conditions: the squared correlation that is significant
    nodes: np.ndarray  # in focus: y, x, the pool, and conditions that the factor lacks
    counts: np.ndarray
    levels: np.ndarray  # levels[d]: covariances of y, x and the pool given d of a subset
    block: np.ndarray  # scratch, like the rest
    part: np.ndarray
    sums: np.ndarray
    panel: np.ndarray
    conditions: np.ndarray

    def screen(
        self, y: int, candidates: np.ndarray, p: int, strength: np.ndarray, dependent: np.ndarray
    ) -> None:
        factor, gram, sums = self.factor, self.factor.gram, self.sums
        # All candidates but the first p share their conditions, so one pass serves them.
        condition_on(factor, candidates[: p + 1])
        explained(sums, factor.rows[:p], y, 0, len(factor.order))
        explained(sums, factor.rows[: p + 1], y, factor.shadows, factor.shadows + p)
        yy = gram[y, y] - sums[0, y]
        for c in range(p, len(candidates)):
            x = np.uint64(candidates[c])
            strength[c] = _squared(gram[x, x] - sums[0, x], gram[y, x] - sums[1, x], yy)
        # Each of the first p is tested given the first p + 1, which its shadow takes it out of.
        yy -= factor.rows[p, y] ** 2
        for c in range(p):
            xx, slope = 1 / sums[0, factor.shadows + c], sums[1, factor.shadows + c]
            strength[c] = _squared(xx, slope * xx, yy + slope * slope * xx)
        for c in range(len(candidates)):
            given = p
            if np.isnan(strength[c]):
                for z in range(p):
                    self.conditions[z] = candidates[z + (z >= c)]
                strength[c], given = _exactly(self, candidates[c], y, p)
            dependent[c] = strength[c] >= self.critical[given]

    def focus(
        self, x: int, y: int, of_y: np.ndarray, of_x: np.ndarray, shift: int, pool: np.ndarray
    ) -> None:
        _focus(self, x, y, of_y, of_x, shift, pool)

    def separates(self, subset: np.ndarray, kept: int) -> bool:
        size, levels = len(subset), self.levels
        for depth in range(kept, size - 1):
            eliminate(levels[depth + 1], levels[depth], POOL + subset[depth])
        level = levels[max(size - 1, 0)]
        xx, xy, yy = level[X, X], level[X, Y], level[Y, Y]
        if size:  # of the last elimination only these three numbers are needed
            z = np.uint64(POOL + subset[size - 1])
            scale = inverse(level[z, z])
            xx -= level[z, X] * level[z, X] * scale
            xy -= level[z, X] * level[z, Y] * scale
            yy -= level[z, Y] * level[z, Y] * scale
        if xx > SMALLEST_PIVOT and yy > SMALLEST_PIVOT:
            return xy * xy < self.critical[np.uint64(self.counts[FIXED] + size)] * xx * yy
        return _separates_exactly(self, subset)


@inlined
def _squared(xx: float, xy: float, yy: float) -> float:
    """The squared correlation, or NaN if the Gram matrix cannot tell."""
    return xy * xy / (xx * yy) if xx > SMALLEST_PIVOT and yy > SMALLEST_PIVOT else np.nan


@step
def _focus(
    test: ParCorr, x: int, y: int, of_y: np.ndarray, of_x: np.ndarray, shift: int, pool: np.ndarray
) -> None:
    """Reduce the Gram matrix to y, x and the pool, given the conditions that all tests share."""
    factor, nodes, block = test.factor, test.nodes, test.block
    condition_on(factor, of_y)
    nodes[Y], nodes[X] = y, x
    for k in range(len(pool)):
        nodes[POOL + k] = pool[k]
    end = pool_end = POOL + len(pool)
    for node in of_x:
        nodes[end] = node + shift
        end += not holds(factor, node + shift)
    own = holds(factor, x)
    nodes[end] = factor.shadows + factor.position[x]
    test.counts[POOL_END], test.counts[NODES_END] = pool_end, end
    test.counts[FIXED] = len(of_y) - own + end - pool_end

    covariances(block, factor, nodes[: end + own], test.part)
    for last in range(end + own - 1, pool_end - 1, -1):
        eliminate(block, block, last)
    for a in range(pool_end):
        for column in range(0, a + 1, NARROW):
            store(test.levels[0], a, column, load(block, a, column, NARROW))


@step
def _separates_exactly(test: ParCorr, subset: np.ndarray) -> bool:
    x, y, size = int(np.int64(test.nodes[X])), int(np.int64(test.nodes[Y])), 0
    for node in test.factor.order[: test.factor.size[0]]:
        test.conditions[size] = node
        size += node != x
    for k in range(test.counts[POOL_END], test.counts[NODES_END]):
        test.conditions[size] = test.nodes[k]
        size += 1
    for k in subset:
        test.conditions[size] = test.nodes[POOL + k]
        size += 1
    squared, given = _exactly(test, x, y, size)
    return squared < test.critical[given]


@step
def _exactly(test: ParCorr, x: int, y: int, size: int) -> tuple[float, int]:
    """The squared correlation given `conditions[:size]`; 0 where they explain x or y exactly."""
    r, given = exact_correlation(test.replica, test.basis, x, y, test.conditions[:size])
    if np.isnan(r):
        test.counts[EXPLAINED] += 1
        return 0.0, given
    return r * r, given


@step
def load_replica(test: ParCorr, rows: np.ndarray, weights: np.ndarray) -> None:
    select(test.replica, rows, weights)
    nodes, core = len(test.factor.position), len(test.factor.order)
    fill_gram(test.factor.gram, test.panel, test.replica, nodes, core)
    test.factor.size[0] = test.basis.size[0] = 0


def new_test(windows: Windows, pool: int, stop: np.ndarray) -> ParCorr:
    """A test for one thread, on subsets of up to `pool` nodes."""
    nodes, core = windows.nodes, windows.variables * (windows.tau_max + 1)
    width = padded(nodes) + padded(core)
    count = len(windows)
    return ParCorr(
        replica=Replica(
            table=windows.table,
            rows=np.zeros(count, np.uint64),
            shares=np.zeros(count),
            roots=np.zeros(count),
            size=np.zeros(1, int),
            stop=stop,
        ),
        factor=Factor(
            gram=aligned_zeros(width, width),
            rows=aligned_zeros(core, width),
            order=np.zeros(core, int),
            position=np.zeros(nodes, int),
            size=np.zeros(1, int),
            shadows=padded(nodes),
        ),
        basis=Basis(
            vectors=np.empty((nodes, count)),
            conditions=np.zeros(nodes, int),
            size=np.zeros(1, int),
            ranks=np.zeros(nodes + 1, int),
            varying=np.zeros(nodes + 1, int),
        ),
        critical=np.zeros(nodes),
        nodes=np.zeros(nodes + 1, np.uint64),
        counts=np.zeros(4, int),
        levels=aligned_zeros(min(pool, LARGEST_SUBSET) + 1, POOL + pool, POOL + pool),
        block=aligned_zeros(nodes + BLOCK, nodes + 1),
        part=aligned_zeros(core, nodes + 1),
        sums=aligned_zeros(3, width),
        panel=aligned_zeros(CHUNK + 1, nodes),
        conditions=np.zeros(nodes, int),
    )


@lru_cache(maxsize=256)
def critical_values(alpha: float, windows: int, nodes: int) -> np.ndarray:
    """By number of conditions, the squared correlation at which the t-test's p equals α."""
    freedom = windows - 2 - np.arange(nodes)
    # Under independence r² follows Beta(1/2, freedom/2).
    return np.where(freedom >= 1, betainccinv(0.5, np.maximum(freedom, 1) / 2, alpha), np.inf)
