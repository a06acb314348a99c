"""LPCMCI's two engines: compiled with a compiled test, and in Python with any test."""

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from bagsim.data.windows import Windows
from bagsim.discovery.answers import MAX_TESTS, Answer
from bagsim.discovery.engine import Batch, Engine, Method
from bagsim.discovery.independence.single import SingleTest
from bagsim.discovery.loops import asking_engine, compiled_engine, find_graphs
from bagsim.discovery.methods.lpcmci.nodesets import (
    Nodes,
    as_sets,
    count,
    folded,
    members,
    word_count,
)
from bagsim.discovery.methods.lpcmci.search import find_pag
from bagsim.discovery.methods.lpcmci.state import (
    OutOfRoom,
    PagSearch,
    new_pag_search,
    with_more_room,
)
from bagsim.discovery.records import IndependenceRecord
from bagsim.jit import inlined, step
from bagsim.jit.borrow import compiled_methods
from bagsim.jit.control import nanoseconds
from bagsim.linalg.gram import new_replica
from bagsim.linalg.partial_correlation import TTests, load_tests, new_tests, set_condition, t_test

MAX_CACHED_TESTS = 10**9  # the compiled search's budget: a few minutes
ENTRY = [("pair", np.int32), ("degenerate", np.int32), ("run", int), ("r", float), ("p", float)]
ENTRIES_A_PAIR, MOST_ENTRIES = 64, 2**18
TIMED = 32  # one entry in so many is timed when it is computed

# The entries of `CachedTest.counts`.
RUN, FIRST_RUN = 0, 1  # the number of this run, and of the replica's first
DEGENERATE, INHERITED = 2, 3  # this run's tests: explained exactly; computed by an earlier run
TIMINGS, NANOSECONDS = 4, 5


@compiled_methods
class ParCorrOfSets(NamedTuple):
    tests: TTests

    def load(self, weights: np.ndarray) -> None:
        load_tests(self.tests, weights)

    def compute(self, x: int, y: int, defaults: Nodes, others: Nodes) -> tuple[float, float, bool]:
        """The defaults are the first conditions, since the next test is likely to share them."""
        for place, node in enumerate(members(defaults)):
            set_condition(self.tests, place, node)
        for place, node in enumerate(members(others), count(defaults)):
            set_condition(self.tests, place, node)
        r, p_value = t_test(self.tests, x, y, count(defaults) + count(others))
        return (0.0, 1.0, True) if np.isnan(r) else (r, p_value, False)


@compiled_methods
class SingleOfSets(NamedTuple):
    test: SingleTest
    conditions: np.ndarray

    def load(self, weights: np.ndarray) -> None:
        self.test.load(weights)

    def compute(self, x: int, y: int, defaults: Nodes, others: Nodes) -> tuple[float, float, bool]:
        for place, node in enumerate(members(defaults | others)):
            self.conditions[place] = node
        return self.test.answer(x, y, self.conditions[: count(defaults | others)])


@compiled_methods
class CachedTest(NamedTuple):
    """The compiled search's `PairTest`: a test, with a table of recent answers.

    The table serves all of a replica's phases and α values. An answer depends on its question
    alone, to the last bit, so what the table happens to hold changes nothing but the time.
    """

    test: ParCorrOfSets | SingleOfSets
    table: np.ndarray  # of `ENTRY` and its "sets"; a new answer takes the place of an old one
    sets: np.ndarray  # a view of the table: each entry's defaults and other conditions
    counts: np.ndarray

    def ask(self, x: int, y: int, defaults: Nodes, others: Nodes) -> tuple[float, float]:
        pair, counts, sets = x << 16 | y, self.counts, self.sets
        slot = _hash(pair, folded(defaults), folded(others)) & (len(self.table) - 1)
        entry = self.table[slot]
        same = (entry.pair == pair) & (sets[slot, 0] == defaults) & (sets[slot, 1] == others)
        if same and entry.run >= counts[FIRST_RUN]:
            counts[INHERITED] += entry.run != counts[RUN]
        else:
            began = 0 if slot % TIMED else nanoseconds()
            entry.r, entry.p, entry.degenerate = _compute(self, x, y, defaults, others)
            entry.pair, sets[slot, 0], sets[slot, 1] = pair, defaults, others
            if began:
                counts[TIMINGS] += 1
                counts[NANOSECONDS] += nanoseconds() - began
        entry.run = counts[RUN]
        counts[DEGENERATE] += entry.degenerate
        return entry.r, entry.p


def _cached_test(test: IndependenceRecord, windows: Windows, stop: np.ndarray) -> CachedTest:
    """LPCMCI never conditions on a node beyond tau_max."""
    nodes = windows.variables * (windows.tau_max + 1)
    entries = min(1 << (ENTRIES_A_PAIR * windows.variables * nodes | 1).bit_length(), MOST_ENTRIES)
    table = np.zeros(entries, [("sets", int, (2 * word_count(nodes),)), *ENTRY])
    of_sets = (
        SingleOfSets(test.single(windows, stop), np.zeros(nodes, int))
        if test.single
        else ParCorrOfSets(new_tests(new_replica(windows.table, windows.rows, nodes, stop)))
    )
    return CachedTest(of_sets, table, as_sets(table["sets"], nodes), np.zeros(6, int))


@inlined
def _hash(pair: int, defaults: int, others: int) -> int:
    mixed = defaults * 0x2545F4914F6CDD1D + others * 0x369DEA0F31A53F85 + pair
    return ((mixed ^ mixed >> 32) * 0x5851F42D4C957F2D) >> 32


@step
def _compute(
    cached: CachedTest, x: int, y: int, defaults: Nodes, others: Nodes
) -> tuple[float, float, bool]:
    """A step, so that the test is not copied into each place that asks it."""
    return cached.test.compute(x, y, defaults, others)


@compiled_methods
class Lpcmci(NamedTuple):
    search: PagSearch  # whose test is a `CachedTest`
    alphas: np.ndarray

    def load(self, weights: np.ndarray) -> None:
        test: Any = self.search.test
        test.test.load(weights)
        test.counts[FIRST_RUN] = test.counts[RUN] + 1

    def solve(self, a: int, graphs: np.ndarray) -> tuple[bool, float]:
        counts = self.search.test.counts  # type: ignore[attr-defined]
        counts[RUN] += 1
        counts[DEGENERATE] = counts[INHERITED] = 0
        find_pag(self.search, self.alphas[a], graphs[0])
        saved = counts[INHERITED] * counts[NANOSECONDS] / max(counts[TIMINGS], 1)
        return counts[DEGENERATE] > 0, saved


def compiled(
    method: Method, test: IndependenceRecord, windows: Windows, stop: np.ndarray
) -> Engine:
    known, cached = method.known(windows.graph_shape), _cached_test(test, windows, stop)
    search = new_pag_search(cached, known, method.max_tests or MAX_CACHED_TESTS, stop, int)

    def fill(weights: np.ndarray, alphas: Sequence[float], batch: Batch) -> None:
        nonlocal search
        while True:
            try:
                return find_graphs(Lpcmci(search, np.array(alphas, float)), weights, batch)
            except OutOfRoom:
                search = with_more_room(search)

    return compiled_engine(fill, windows, search.budget)


class PythonPairTest(NamedTuple):
    """The search's `PairTest`, from a test that answers one question at a time."""

    answer: Answer

    def ask(self, x: int, y: int, defaults: Nodes, others: Nodes) -> tuple[float, float]:
        return self.answer(min(x, y), max(x, y), tuple(members(defaults | others)))


def in_python(
    method: Method, test: IndependenceRecord, windows: Windows, stop: np.ndarray
) -> Engine:
    """For any test, and any size of window."""
    known, budget = method.known(windows.graph_shape), method.max_tests or MAX_TESTS

    def find(answer: Answer, alpha: float, graph: np.ndarray) -> None:
        search = new_pag_search(PythonPairTest(answer), known, budget, stop, object)
        while True:
            try:
                return find_pag(search, alpha, graph)
            except OutOfRoom:
                search = with_more_room(search)

    return asking_engine(find, method, test, windows, stop)
