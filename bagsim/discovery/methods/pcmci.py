"""Plain PCMCI (Runge et al. 2019): conditions chosen once, then a test of every pair.

One run serves every α, as the conditions do not depend on it.
"""

from collections.abc import Callable, Sequence

import numpy as np

from bagsim.data.windows import Windows
from bagsim.discovery.answers import Meter
from bagsim.discovery.engine import Batch, Engine, Method
from bagsim.discovery.loops import MAX_COMPILED_TESTS, PENDING, compiled_engine, serial_engine
from bagsim.discovery.methods import CONDITIONS_ALPHA
from bagsim.discovery.records import IndependenceRecord
from bagsim.discovery.search.skeleton import lagged_conditions
from bagsim.discovery.search.state import (
    CompiledTest,
    IndependenceTest,
    OneAtATime,
    Search,
    focus,
    restart,
    search_of,
    spend,
)
from bagsim.edges import NONE
from bagsim.jit import inlined, kernel, step
from bagsim.jit.borrow import borrow
from bagsim.jit.control import nanoseconds


@inlined
def pcmci(test: IndependenceTest, search: Search, graphs: np.ndarray) -> None:
    """Write a graph for each α. The test's last level, after those, chooses the conditions."""
    variables, nodes = search.edges.shape
    restart(search)
    test.use_level(len(graphs))
    for j in range(variables):
        lagged_conditions(test, search, j)
    for j in range(variables):
        for x in range(j + 1, nodes):  # a lag-0 test is the same from both sides
            _momentary_test(test, search, x, j, graphs)
    for a in range(len(graphs)):  # last, because the first of these says that a graph is done
        for j in range(variables):
            graphs[a, j, j, 0] = NONE


@inlined
def _momentary_test(
    test: IndependenceTest, search: Search, x: int, j: int, graphs: np.ndarray
) -> None:
    """x against j, given P(j) and the shifted P of x's variable."""
    lag, i = divmod(x, len(search.edges))
    is_open = search.start[j, x] != NONE and not search.required[j, x]
    if is_open:
        spend(search, 1)
        focus(test, search, x, j, search.pool[:0])
    for a in range(len(graphs)):
        test.use_level(a)
        separated = is_open and test.separates(search.subset[:0], 0)
        graphs[a, i, j, lag] = NONE if separated else search.start[j, x]
        if lag == 0:
            graphs[a, j, i, 0] = NONE if separated else search.start[i, j]


@kernel
def find_graphs(
    test: CompiledTest,
    search: Search,
    rows: np.ndarray,
    weights: np.ndarray,
    graphs: np.ndarray,
    seconds: np.ndarray,
    degenerate: np.ndarray,
) -> None:
    """Fill in the pending `graphs`, with dims (replica, alpha, cause, effect, lag)."""
    for replica in range(len(weights)):
        if graphs[replica, -1, 0, 0, 0] == PENDING:
            began = nanoseconds()
            troubled = _replica(
                borrow(test), borrow(search), rows, weights[replica], graphs[replica]
            )
            spent = (nanoseconds() - began) * 1e-9
            for a in range(len(seconds)):
                seconds[a] += spent
                degenerate[a] += troubled


@step
def _replica(
    test: CompiledTest, search: Search, rows: np.ndarray, weights: np.ndarray, graphs: np.ndarray
) -> bool:
    before = test.degenerate_tests()
    test.load(rows, weights)
    test.begin(False)
    pcmci(test, search, graphs)
    return test.degenerate_tests() > before


# PCMCI: compiled from end to end, or run as Python on a test that is not.


def compiled(
    method: Method, record: IndependenceRecord, windows: Windows, stop: np.ndarray
) -> Engine:
    assert record.compiled
    search = search_of(method, windows, method.max_tests or MAX_COMPILED_TESTS, stop)
    test = record.compiled(windows, 0, stop)

    def fill(weights: np.ndarray, alphas: Sequence[float], batch: Batch) -> None:
        ready = test.at_levels([*alphas, CONDITIONS_ALPHA], int(weights[0].sum()))
        outputs = batch.graphs, batch.seconds, batch.degenerate
        find_graphs(ready, search, windows.rows, weights, *outputs)

    return compiled_engine(fill, windows, search.budget)


def in_python(
    method: Method, record: IndependenceRecord, windows: Windows, stop: np.ndarray
) -> Engine:
    meter = Meter(method, stop)
    search = search_of(method, windows, meter.budget, stop)

    def solver(weights: np.ndarray, seed: int) -> Callable[[float], np.ndarray]:
        assert record.single
        answer = record.single(method, windows, meter, weights, seed)

        def solve(alpha: float) -> np.ndarray:
            graphs = np.zeros((1, *windows.graph_shape), np.uint8)
            pcmci(OneAtATime(answer, [alpha, CONDITIONS_ALPHA]), search, graphs)
            return graphs[0]

        return solve

    return serial_engine(solver, windows, meter)
