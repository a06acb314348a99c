"""LPCMCI's two engines: compiled with ParCorr, and in Python with any test."""

from collections.abc import Callable, Sequence
from functools import partial
from typing import Any, NamedTuple

import numpy as np

from bagsim.data.windows import Windows
from bagsim.discovery.answers import Answer, Meter
from bagsim.discovery.engine import Batch, Engine, Method
from bagsim.discovery.loops import PENDING, compiled_engine, serial_engine
from bagsim.discovery.methods.lpcmci.nodesets import Nodes, members
from bagsim.discovery.methods.lpcmci.parcorr import (
    DEGENERATE,
    begin_run,
    inherited_nanoseconds,
    load_replica,
    new_test,
)
from bagsim.discovery.methods.lpcmci.search import find_pag
from bagsim.discovery.methods.lpcmci.state import OutOfRoom, Search, new_search, with_more_room
from bagsim.discovery.records import IndependenceRecord
from bagsim.jit import kernel, step
from bagsim.jit.borrow import borrow
from bagsim.jit.control import nanoseconds

# LPCMCI with ParCorr, as one kernel that runs many replicas.


MAX_TESTS = 10**9  # a few minutes


def compiled(
    method: Method, record: IndependenceRecord, windows: Windows, stop: np.ndarray
) -> Engine:
    known = method.known(windows.graph_shape)
    search = new_search(new_test(windows, stop), known, method.max_tests or MAX_TESTS, stop, int)

    def fill(weights: np.ndarray, alphas: Sequence[float], batch: Batch) -> None:
        nonlocal search
        levels, results = np.array(alphas, float), (batch.graphs, batch.seconds, batch.degenerate)
        while True:
            try:
                return find_pags(search, windows.rows, weights, levels, *results)
            except OutOfRoom:
                search = with_more_room(search)

    return compiled_engine(fill, windows, search.budget)


@kernel
def find_pags(
    search: Search,
    rows: np.ndarray,
    weights: np.ndarray,
    alphas: np.ndarray,
    graphs: np.ndarray,
    seconds: np.ndarray,
    degenerate: np.ndarray,
) -> None:
    """Fill in the pending `graphs`, with dims (replica, alpha, cause, effect, lag).

    Adds to each α's `seconds` what it would take alone, and counts its `degenerate` runs.
    """
    _find_pags(borrow(search), rows, weights, alphas, graphs, seconds, degenerate)


@step
def _find_pags(
    search: Search,
    rows: np.ndarray,
    weights: np.ndarray,
    alphas: np.ndarray,
    graphs: np.ndarray,
    seconds: np.ndarray,
    degenerate: np.ndarray,
) -> None:
    test: Any = search.test
    for replica in range(len(weights)):
        began = nanoseconds()
        load_replica(test, rows, weights[replica])
        loading = nanoseconds() - began
        for a in range(len(alphas)):
            if graphs[replica, a, 0, 0, 0] == PENDING:
                began = nanoseconds()
                begin_run(test)
                find_pag(search, alphas[a], graphs[replica, a])
                degenerate[a] += test.counts[DEGENERATE] > 0
                seconds[a] += (loading + nanoseconds() - began + inherited_nanoseconds(test)) * 1e-9


# LPCMCI as plain Python: for any test that answers single questions, and any size of window.


class OneAtATime(NamedTuple):
    """The search's `PairTest`."""

    answer: Answer

    def ask(self, x: int, y: int, defaults: Nodes, others: Nodes) -> tuple[float, float]:
        return self.answer(min(x, y), max(x, y), tuple(members(defaults | others)))


def in_python(
    method: Method, record: IndependenceRecord, windows: Windows, stop: np.ndarray
) -> Engine:
    meter, known = Meter(method, stop), method.known(windows.graph_shape)

    def solver(weights: np.ndarray, seed: int) -> Callable[[float], np.ndarray]:
        assert record.single
        test = OneAtATime(record.single(method, windows, meter, weights, seed))
        return partial(solve, new_search(test, known, meter.budget, stop, object), windows)

    return serial_engine(solver, windows, meter)


def solve(search: Search, windows: Windows, alpha: float) -> np.ndarray:
    graph = np.zeros(windows.graph_shape, np.uint8)
    while True:
        try:
            find_pag(search, alpha, graph)
            return graph
        except OutOfRoom:
            search = with_more_room(search)
