"""ParCorr: the t-test of a partial correlation, from one Gram matrix a replica."""

from collections.abc import Sequence
from typing import NamedTuple, Self

import numpy as np

from bagsim.data.windows import Windows
from bagsim.discovery.answers import Answer, RunMonitor, remembered
from bagsim.discovery.engine import Method
from bagsim.discovery.search.state import EXHAUSTED, LARGEST_SUBSET, first_subset, next_subset
from bagsim.jit import inlined, kernel, step
from bagsim.jit.borrow import borrow, compiled_methods
from bagsim.jit.control import check_stop
from bagsim.jit.simd import BLOCK, NARROW, WIDE, aligned_zeros, load, padded, store, total
from bagsim.linalg.cholesky import (
    Factor,
    condition_on,
    eliminate,
    explained,
    gather,
    holds,
    inverse,
    new_factor,
    take_out,
)
from bagsim.linalg.gram import SMALLEST_PIVOT, Replica, extend_gram, load_gram, new_replica
from bagsim.linalg.partial_correlation import (
    Basis,
    TTests,
    critical_values,
    exact_correlation,
    load_tests,
    new_basis,
    new_tests,
    set_condition,
    t_test,
)
from bagsim.linalg.subsets import MOST_FREE, POOL, Lanes, X, Y, count_lanes, new_lanes, set_limits

# Covariances of the nodes beyond tau_max, one at a time.
#
# They fill two thirds of the Gram matrix, yet only serve as the shifted conditions of a lagged
# link, so a sparse graph asks for few of them. A dense one spends its allowance and takes the whole
# matrix.


OVERHEAD = 100  # of one covariance, in time steps
STRIDE = 2 * WIDE  # four sums side by side, since each addition waits for the one before


class LongLags(NamedTuple):
    """Time runs backwards here, as in `Windows.table`."""

    series: np.ndarray  # (variable, time)
    steps: np.ndarray  # each window's time
    shares: np.ndarray  # one row: each time's share of the replica
    weighted: np.ndarray  # one row: a node's centred values times the shares
    allowance: np.ndarray  # one number: the covariances that this run may still ask for
    worth: int  # as many as take the time of the rest of the Gram matrix


def new_long_lags(windows: Windows, near: int) -> LongLags:
    variables, length = windows.variables, len(windows.series)
    span = length - 2 * windows.tau_max
    shares, weighted = aligned_zeros(2, 1, -(-span // STRIDE) * STRIDE)
    series = aligned_zeros(variables, shares.shape[1] + 2 * windows.tau_max)
    series[:, :length] = windows.standardised.T
    products = len(windows) * (windows.nodes**2 - near**2) // 2
    worth = products // (5 * (span + OVERHEAD) // 2)
    steps = windows.rows // variables
    return LongLags(series, steps, shares, weighted, np.zeros(1, int), worth)


@step
def fill_long_lags(
    block: np.ndarray, part: np.ndarray, long_lags: LongLags, factor: Factor, nodes: np.ndarray
) -> None:
    """Write what `gather` could not, for the nodes that the factor does not reach."""
    for a in range(len(nodes)):
        if not factor.reach[0] <= nodes[a] < factor.shadows:
            continue
        _weigh(long_lags, int(np.int64(nodes[a])))
        for b in range(len(nodes)):
            done = b < a and nodes[b] >= factor.reach[0]
            if nodes[b] < factor.shadows and not done:
                block[max(a, b), min(a, b)] = _covariance(long_lags, int(np.int64(nodes[b])))
        for place in range(factor.size[0]):
            node = factor.order[place]
            rest = _covariance(long_lags, node)
            for above in range(place):
                rest -= factor.rows[above, node] * part[above, a]
            part[place, a] = rest * factor.rows[place, factor.shadows + place]
        long_lags.allowance[0] -= 2 + len(nodes) + factor.size[0]


@inlined
def _weigh(long_lags: LongLags, node: int) -> None:
    lag, variable = _place(long_lags, node)
    mean = _product(long_lags.shares, long_lags, node)
    for t in range(0, long_lags.shares.shape[1], NARROW):
        centred = -mean + load(long_lags.series, variable, lag + t, NARROW)
        store(long_lags.weighted, 0, t, load(long_lags.shares, 0, t, NARROW) * centred)


@inlined
def _covariance(long_lags: LongLags, node: int) -> float:
    """With the node that was weighed last. One centred side is enough."""
    return _product(long_lags.weighted, long_lags, node)


@inlined
def _product(row: np.ndarray, long_lags: LongLags, node: int) -> float:
    lag, variable = _place(long_lags, node)
    series = long_lags.series
    even = odd = 0.0 * load(row, 0, 0, WIDE)
    for t in range(0, row.shape[1], STRIDE):
        even += load(row, 0, t, WIDE) * load(series, variable, lag + t, WIDE)
        odd += load(row, 0, t + WIDE, WIDE) * load(series, variable, lag + t + WIDE, WIDE)
    return total(even + odd)


@inlined
def _place(long_lags: LongLags, node: int) -> tuple[int, int]:
    lag = int(np.int64(np.uint32(node) // np.uint32(len(long_lags.series))))
    return lag, node - lag * len(long_lags.series)


# ParCorr: the independence test that the compiled search runs, on one Gram matrix a replica.


SMALLEST_POOL = 4  # that is worth testing side by side
# The entries of `ParCorr.counts`.
POOL_END, NODES_END, FIXED, EXPLAINED, LEVEL, GRAM_END = range(6)


@compiled_methods
class ParCorr(NamedTuple):
    """The `CompiledTest` of the search, with all the memory that it will need."""

    replica: Replica
    factor: Factor
    long_lags: LongLags
    basis: Basis
    critical: np.ndarray  # by α and number of conditions: the r² that is significant
    variances: np.ndarray  # the Gram matrix's diagonal
    nodes: np.ndarray  # in focus: y, x, the pool, and conditions that the factor lacks
    counts: np.ndarray
    levels: np.ndarray  # levels[d]: covariances of y, x and the pool given d of a subset
    lanes: Lanes  # scratch, like the rest
    block: np.ndarray
    part: np.ndarray
    sums: np.ndarray
    conditions: np.ndarray

    def at_levels(self, alphas: Sequence[float], size: int) -> Self:
        nodes = self.critical.shape[1]
        return self._replace(critical=np.array([critical_values(a, size, nodes) for a in alphas]))

    def load(self, weights: np.ndarray) -> None:
        _load(self, weights)

    def use_level(self, level: int) -> None:
        self.counts[LEVEL] = level

    def begin(self, sparse: bool) -> None:
        self.factor.reach[0] = _near(self.factor)
        self.long_lags.allowance[0] = self.long_lags.worth if sparse else 0

    def degenerate_tests(self) -> int:
        return self.counts[EXPLAINED]

    def screen(
        self, y: int, candidates: np.ndarray, p: int, strength: np.ndarray, dependent: np.ndarray
    ) -> None:
        _screen(self, y, candidates, p, strength)
        critical = self.critical[self.counts[LEVEL]]
        unsure, limit = False, critical[p]
        for c in range(len(candidates)):
            dependent[c] = strength[c] >= limit
            unsure |= np.isnan(strength[c])
        for c in range(len(candidates) if unsure else 0):
            if np.isnan(strength[c]):
                for z in range(p):
                    self.conditions[z] = candidates[z + (z >= c)]
                strength[c], given = _exactly(self, candidates[c], y, p)
                dependent[c] = strength[c] >= critical[given]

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
            at, given = np.uint64(self.counts[LEVEL]), np.uint64(self.counts[FIXED] + size)
            return xy * xy < self.critical[at, given] * xx * yy
        return _separates_exactly(self, subset)

    def count_separating(self, size: int, times: np.ndarray) -> int:
        return _count_separating(self, size, times) if size >= SMALLEST_POOL else -1


@step
def _count_separating(test: ParCorr, size: int, times: np.ndarray) -> int:
    """The first members' subsets lie side by side, for each subset of the others in turn."""
    levels, free, separating = test.levels, min(size, MOST_FREE), 0
    for member in range(size - 1, -1, -1):  # no subset leaves less variance than the whole pool
        eliminate(levels[1], levels[int(member < size - 1)], POOL + member)
        times[member] = 0
    if not (levels[1, X, X] > SMALLEST_PIVOT and levels[1, Y, Y] > SMALLEST_PIVOT):
        return -1
    for others in range(size - free + 1):
        critical = test.critical[test.counts[LEVEL], test.counts[FIXED] + others :]
        set_limits(test.lanes, critical, free)
        subset, kept = test.conditions[:others], 0
        first_subset(subset, kept)
        while kept != EXHAUSTED:
            check_stop(test.replica.stop)
            for depth in range(kept, others):
                eliminate(levels[depth + 1], levels[depth], POOL + free + subset[depth])
            found = count_lanes(test.lanes, levels[others], free, times)
            separating += found
            for member in subset:
                times[free + member] += found
            kept = next_subset(subset, size - free)
    return separating


@inlined
def _screen(test: ParCorr, y: int, candidates: np.ndarray, p: int, squared: np.ndarray) -> None:
    factor, sums, variances, of_y = test.factor, test.sums, test.variances, test.factor.gram[y]
    # All candidates but the first p share their conditions, so one pass serves them.
    condition_on(factor, candidates[: p + 1 if p else 0])
    explained(sums, factor.rows[:p], y, 0, len(factor.order))
    yy = of_y[y] - sums[0, y]
    for c in range(np.uint64(p), np.uint64(len(candidates))):
        x = np.uint64(candidates[c])
        squared[c] = _squared(variances[x] - sums[0, x], of_y[x] - sums[1, x], yy)
    if p:  # each of the first p is tested given the first p + 1, which its shadow takes it out of
        explained(sums, factor.rows[: p + 1], y, factor.shadows, factor.shadows + p)
        yy -= factor.rows[p, y] ** 2
        for c in range(p):
            shadow = np.uint64(factor.shadows + c)
            xx, slope = 1 / sums[0, shadow], sums[1, shadow]
            squared[c] = _squared(xx, slope * xx, yy + slope * slope * xx)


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
    if shift and len(of_x) and test.long_lags.allowance[0] <= 0:
        _reach_all_nodes(test)
    condition_on(factor, of_y)
    nodes[Y], nodes[X] = y, x
    for k in range(len(pool)):
        nodes[np.uint64(POOL + k)] = pool[k]
    end = pool_end = POOL + len(pool)
    for node in of_x:
        nodes[np.uint64(end)] = node + shift
        end += not holds(factor, node + shift)
    own = holds(factor, x)
    nodes[end] = factor.shadows + factor.position[x]
    test.counts[POOL_END], test.counts[NODES_END] = pool_end, end
    test.counts[FIXED] = len(of_y) - own + end - pool_end

    gather(block, test.part, factor, nodes[: end + own])
    if shift and factor.reach[0] < factor.shadows:
        fill_long_lags(block, test.part, test.long_lags, factor, nodes[: end + own])
    take_out(block, test.part, factor, end + own)
    for last in range(end + own - 1, pool_end - 1, -1):
        eliminate(block, block, last)
    first = test.levels[0]
    for a in range(pool_end):
        for column in range(0, a + 1, NARROW):
            store(first, a, column, load(block, a, column, NARROW))


@inlined
def _near(factor: Factor) -> int:
    """The nodes up to tau_max, and those that share a vector with them."""
    return -(-len(factor.order) // WIDE) * WIDE


@inlined
def _reach_all_nodes(test: ParCorr) -> None:
    factor = test.factor
    if test.counts[GRAM_END] < factor.shadows:
        extend_gram(factor.gram, test.replica, _near(factor), len(factor.position))
        test.counts[GRAM_END] = factor.shadows
    if factor.reach[0] < factor.shadows:
        factor.reach[0], factor.size[0] = factor.shadows, 0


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
    return squared < test.critical[test.counts[LEVEL], given]


@step
def _exactly(test: ParCorr, x: int, y: int, size: int) -> tuple[float, int]:
    """The squared correlation given `conditions[:size]`; 0 where they explain x or y exactly."""
    r, given = exact_correlation(test.replica, test.basis, x, y, test.conditions[:size])
    if np.isnan(r):
        test.counts[EXPLAINED] += 1
        return 0.0, given
    return r * r, given


@step
def _load(test: ParCorr, weights: np.ndarray) -> None:
    test.counts[GRAM_END] = near = _near(test.factor)
    load_gram(test.factor.gram, test.replica, weights, near, len(test.factor.order))
    long_lags, share = test.long_lags, 1 / test.replica.total[0]
    for w in range(len(weights)):
        long_lags.shares[0, np.uint64(long_lags.steps[w])] = weights[w] * share
    for node in range(len(test.variances)):
        test.variances[node] = test.factor.gram[node, node]
    test.factor.size[0] = test.basis.size[0] = 0


def compiled_test(windows: Windows, pool: int, stop: np.ndarray) -> ParCorr:
    """A test for one thread, on subsets of up to `pool` nodes."""
    nodes, core = windows.nodes, windows.variables * (windows.tau_max + 1)
    replica, factor = new_replica(windows.table, windows.rows, nodes, stop), new_factor(nodes, core)
    return ParCorr(
        replica=replica,
        factor=factor,
        long_lags=new_long_lags(windows, min(padded(core), nodes)),
        basis=new_basis(replica),
        critical=np.zeros((0, nodes)),
        variances=np.zeros(core),
        nodes=np.zeros(nodes + 1, np.uint64),
        counts=np.zeros(6, int),
        levels=aligned_zeros(min(pool, LARGEST_SUBSET) + 1, POOL + pool, POOL + pool),
        lanes=new_lanes(pool),
        block=aligned_zeros(nodes + BLOCK, nodes + 1),
        part=aligned_zeros(core, nodes + 1),
        sums=aligned_zeros(3, len(factor.gram)),
        conditions=np.zeros(nodes, int),
    )


def python_test(
    method: Method, windows: Windows, monitor: RunMonitor, weights: np.ndarray, seed: int
) -> Answer:
    """ParCorr on one replica, one question at a time. The statistic is the partial correlation."""
    tests = new_tests(new_replica(windows.table, windows.rows, windows.nodes, monitor.stop))
    _load_tests(tests, np.ascontiguousarray(weights, np.int32))
    varies = np.ptp(windows.table[windows.rows[weights > 0], : windows.nodes], axis=0).tolist()

    def compute(x: int, y: int, conditions: tuple[int, ...]) -> tuple[float, float, bool]:
        return _t_test(tests, x, y, np.array([node for node in conditions if varies[node]], int))

    return remembered(compute, monitor)


@kernel
def _load_tests(tests: TTests, weights: np.ndarray) -> None:
    load_tests(borrow(tests), weights)


@kernel
def _t_test(tests: TTests, x: int, y: int, conditions: np.ndarray) -> tuple[float, float, bool]:
    view = borrow(tests)
    for place, node in enumerate(conditions):
        set_condition(view, place, node)
    r, p_value = t_test(view, x, y, len(conditions))
    return (0.0, 1.0, True) if np.isnan(r) else (r, p_value, False)
