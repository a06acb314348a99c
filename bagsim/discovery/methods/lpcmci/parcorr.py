"""ParCorr for the compiled LPCMCI: one Gram matrix a replica, and a table of recent answers.

The table serves all of a replica's phases and α values. An answer depends on its question alone,
to the last bit, so what the table happens to hold changes nothing but the time.
"""

from typing import NamedTuple

import numpy as np

from bagsim.data.windows import Windows
from bagsim.discovery.methods.lpcmci.nodesets import Nodes, members
from bagsim.jit import inlined, step
from bagsim.jit.borrow import compiled_methods
from bagsim.jit.control import nanoseconds
from bagsim.jit.simd import NARROW, aligned_zeros, load, store
from bagsim.linalg.cholesky import SMALLEST_PIVOT
from bagsim.linalg.gram import CHUNK, Replica, fill_gram, select
from bagsim.linalg.partial_correlation import Basis, exact_correlation, null_density, p_value

ENTRY = np.dtype(
    [("defaults", int), ("others", int), ("pair", int), ("run", int), ("r", float), ("p", float)]
)
ENTRIES_A_PAIR = 64
TIMED = 32  # one entry in so many is timed when it is computed

# The entries of `ParCorr.counts`.
WINDOWS = 0  # of the replica, with repeats
RUN, FIRST_RUN = 1, 2  # the number of this run, and of the replica's first
DEGENERATE, INHERITED = 3, 4  # this run's tests: explained exactly; computed by an earlier run
TIMINGS, NANOSECONDS = 5, 6
FACTORED = 7  # how many of `order` are in use


@compiled_methods
class ParCorr(NamedTuple):
    """The search's `PairTest`.

    Given `order[:k]`, cov(a, b) = gram[a, b] - sum(rows[:k, a] * rows[:k, b] * scales[:k]).
    """

    replica: Replica
    basis: Basis
    gram: np.ndarray
    order: np.ndarray  # the latest test's conditions, whose first few the next one shares
    rows: np.ndarray  # [k]: each node's covariance with `order[k]`, given those before it
    scales: np.ndarray  # [k]: one over that node's own variance, or NaN if that is too small
    densities: np.ndarray  # by number of conditions; see `null_density`
    table: np.ndarray  # of `ENTRY`; a new answer takes the place of an old one
    counts: np.ndarray
    panel: np.ndarray  # scratch, like the rest
    conditions: np.ndarray

    def ask(self, x: int, y: int, defaults: Nodes, others: Nodes) -> tuple[float, float]:
        pair, counts = 64 * x + y, self.counts
        slot = _hash(pair, defaults, others) & (len(self.table) - 1)
        entry = self.table[slot]
        same = (entry.pair == pair) & (entry.defaults == defaults) & (entry.others == others)
        if same and entry.run >= counts[FIRST_RUN]:
            counts[INHERITED] += entry.run != counts[RUN]
        else:
            began = 0 if slot % TIMED else nanoseconds()
            entry.r, entry.p = _answer(self, x, y, defaults, others)
            entry.pair, entry.defaults, entry.others = pair, defaults, others
            if began:
                counts[TIMINGS] += 1
                counts[NANOSECONDS] += nanoseconds() - began
        entry.run = counts[RUN]
        if np.isnan(entry.r):
            counts[DEGENERATE] += 1
            return 0.0, 1.0
        return entry.r, entry.p


def new_test(windows: Windows, stop: np.ndarray) -> ParCorr:
    """A test for one thread. LPCMCI never conditions on a node beyond tau_max."""
    nodes, count = windows.variables * (windows.tau_max + 1), len(windows)
    entries = 1 << (ENTRIES_A_PAIR * windows.variables * nodes).bit_length()
    return ParCorr(
        replica=Replica(
            table=windows.table,
            rows=np.zeros(count, np.uint64),
            shares=np.zeros(count),
            roots=np.zeros(count),
            size=np.zeros(1, int),
            stop=stop,
        ),
        basis=Basis(
            vectors=np.empty((nodes, count)),
            conditions=np.zeros(nodes, int),
            size=np.zeros(1, int),
            ranks=np.zeros(nodes + 1, int),
            varying=np.zeros(nodes + 1, int),
        ),
        gram=aligned_zeros(nodes + 16, nodes),
        order=np.zeros(nodes, int),
        rows=aligned_zeros(nodes, nodes),
        scales=np.zeros(nodes),
        densities=np.zeros(nodes),
        table=np.zeros(entries, ENTRY),
        counts=np.zeros(8, int),
        panel=aligned_zeros(CHUNK + 1, nodes),
        conditions=np.zeros(nodes, int),
    )


@step
def load_replica(test: ParCorr, rows: np.ndarray, weights: np.ndarray) -> None:
    nodes, counts, windows = len(test.order), test.counts, 0
    select(test.replica, rows, weights)
    fill_gram(test.gram, test.panel, test.replica, nodes, nodes)
    for weight in weights:
        windows += weight
    if windows != counts[WINDOWS]:
        for given in range(min(nodes, windows - 2)):
            test.densities[given] = null_density(windows - 2 - given)
    counts[WINDOWS], counts[FIRST_RUN] = windows, counts[RUN] + 1
    counts[FACTORED] = test.basis.size[0] = 0


@inlined
def begin_run(test: ParCorr) -> None:
    test.counts[RUN] += 1
    test.counts[DEGENERATE] = test.counts[INHERITED] = 0


@inlined
def inherited_nanoseconds(test: ParCorr) -> float:
    """About what this run would have spent on the answers that earlier ones left it."""
    return test.counts[INHERITED] * test.counts[NANOSECONDS] / max(test.counts[TIMINGS], 1)


@inlined
def _hash(pair: int, defaults: Nodes, others: Nodes) -> int:
    mixed = defaults * 0x2545F4914F6CDD1D + others * 0x369DEA0F31A53F85 + pair
    return ((mixed ^ mixed >> 32) * 0x5851F42D4C957F2D) >> 32


@step
def _answer(test: ParCorr, x: int, y: int, defaults: Nodes, others: Nodes) -> tuple[float, float]:
    """The partial correlation and its p-value. NaN if the conditions explain x or y exactly."""
    given = _condition_on(test, others, _condition_on(test, defaults, 0))
    r = _from_gram(test, x, y, given)
    if np.isnan(r):
        for place, node in enumerate(members(defaults | others)):
            test.conditions[place] = node
        r, given = exact_correlation(test.replica, test.basis, x, y, test.conditions[:given])
    freedom = test.counts[WINDOWS] - 2 - given
    if freedom < 1:
        return 0.0, 1.0
    return r, 1.0 if np.isnan(r) else p_value(r, freedom, test.densities[given])


@inlined
def _condition_on(test: ParCorr, nodes: Nodes, place: int) -> int:
    """Let the nodes follow the first `place` conditions. Returns how many that makes."""
    for node in members(nodes):
        if place == test.counts[FACTORED] or test.order[place] != node:
            _append(test, place, node)
        place += 1
    return place


@step
def _append(test: ParCorr, place: int, node: int) -> None:
    rows, at = test.rows, np.uint64(node)
    for column in range(0, len(test.order), NARROW):
        rest = load(test.gram, node, column, NARROW)
        for above in range(place):
            rest -= (rows[above, at] * test.scales[above]) * load(rows, above, column, NARROW)
        store(rows, place, column, rest)
    pivot = rows[place, at]
    test.scales[place] = 1 / pivot if pivot > SMALLEST_PIVOT else np.nan
    test.order[place], test.counts[FACTORED] = node, place + 1


@inlined
def _from_gram(test: ParCorr, x: int, y: int, given: int) -> float:
    """NaN where the Gram matrix is too coarse to tell."""
    gram, rows, a, b = test.gram, test.rows, np.uint64(x), np.uint64(y)
    xx, xy, yy = gram[a, a], gram[b, a], gram[b, b]
    for k in range(given):
        xx -= rows[k, a] * rows[k, a] * test.scales[k]
        xy -= rows[k, a] * rows[k, b] * test.scales[k]
        yy -= rows[k, b] * rows[k, b] * test.scales[k]
    return xy / np.sqrt(xx * yy) if xx > SMALLEST_PIVOT and yy > SMALLEST_PIVOT else np.nan
