"""LPCMCI's two engines: compiled with ParCorr, and in Python with any test."""

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from bagsim.data.windows import Windows
from bagsim.discovery.answers import MAX_TESTS, Answer
from bagsim.discovery.engine import Batch, Engine, Method
from bagsim.discovery.loops import asking_engine, compiled_engine, find_graphs
from bagsim.discovery.methods.lpcmci.nodesets import Nodes, count, members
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
ENTRY = np.dtype(
    [("defaults", int), ("others", int), ("pair", int), ("run", int), ("r", float), ("p", float)]
)
ENTRIES_A_PAIR = 64
TIMED = 32  # one entry in so many is timed when it is computed

# The entries of `CachedParCorr.counts`.
RUN, FIRST_RUN = 0, 1  # the number of this run, and of the replica's first
DEGENERATE, INHERITED = 2, 3  # this run's tests: explained exactly; computed by an earlier run
TIMINGS, NANOSECONDS = 4, 5


@compiled_methods
class CachedParCorr(NamedTuple):
    """The compiled search's `PairTest`: ParCorr, with a table of recent answers.

    The table serves all of a replica's phases and α values. An answer depends on its question
    alone, to the last bit, so what the table happens to hold changes nothing but the time.
    """

    tests: TTests
    table: np.ndarray  # of `ENTRY`; a new answer takes the place of an old one
    counts: np.ndarray

    def ask(self, x: int, y: int, defaults: Nodes, others: Nodes) -> tuple[float, float]:
        pair, counts = 64 * x + y, self.counts
        slot = _hash(pair, defaults, others) & (len(self.table) - 1)
        entry = self.table[slot]
        same = (entry.pair == pair) & (entry.defaults == defaults) & (entry.others == others)
        if same and entry.run >= counts[FIRST_RUN]:
            counts[INHERITED] += entry.run != counts[RUN]
        else:
            began = 0 if slot % TIMED else nanoseconds()
            entry.r, entry.p = _answer(self.tests, x, y, defaults, others)
            entry.pair, entry.defaults, entry.others = pair, defaults, others
            if began:
                counts[TIMINGS] += 1
                counts[NANOSECONDS] += nanoseconds() - began
        entry.run = counts[RUN]
        if np.isnan(entry.r):
            counts[DEGENERATE] += 1
            return 0.0, 1.0
        return entry.r, entry.p


@inlined
def _hash(pair: int, defaults: Nodes, others: Nodes) -> int:
    mixed = defaults * 0x2545F4914F6CDD1D + others * 0x369DEA0F31A53F85 + pair
    return ((mixed ^ mixed >> 32) * 0x5851F42D4C957F2D) >> 32


@step
def _answer(tests: TTests, x: int, y: int, defaults: Nodes, others: Nodes) -> tuple[float, float]:
    """The defaults are the first conditions, since the next test is likely to share them."""
    for place, node in enumerate(members(defaults)):
        set_condition(tests, place, node)
    for place, node in enumerate(members(others), count(defaults)):
        set_condition(tests, place, node)
    return t_test(tests, x, y, count(defaults) + count(others))


@compiled_methods
class Lpcmci(NamedTuple):
    search: PagSearch  # whose test is a `CachedParCorr`
    alphas: np.ndarray

    def load(self, weights: np.ndarray) -> None:
        test: Any = self.search.test
        load_tests(test.tests, weights)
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
    """For ParCorr. LPCMCI never conditions on a node beyond tau_max."""
    nodes, known = windows.variables * (windows.tau_max + 1), method.known(windows.graph_shape)
    table = np.zeros(1 << (ENTRIES_A_PAIR * windows.variables * nodes).bit_length(), ENTRY)
    tests = new_tests(new_replica(windows.table, windows.rows, nodes, stop))
    cached = CachedParCorr(tests, table, np.zeros(6, int))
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
