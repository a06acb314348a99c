"""PCMCI+ (Runge 2020) and time-series PC.

PCMCI+ first finds each variable's lagged conditions, and then runs PC among the lag-0 neighbours.
"""

from collections.abc import Callable, Sequence

import numpy as np

from bagsim.data.windows import Windows
from bagsim.discovery.answers import Meter
from bagsim.discovery.engine import Batch, Engine, Method
from bagsim.discovery.loops import MAX_COMPILED_TESTS, PENDING, compiled_engine, serial_engine
from bagsim.discovery.records import IndependenceRecord
from bagsim.discovery.search.orientation import colliders, meek_rules
from bagsim.discovery.search.skeleton import lagged_conditions, skeleton
from bagsim.discovery.search.state import (
    CompiledTest,
    IndependenceTest,
    OneAtATime,
    Search,
    restart,
    search_of,
    write_graph,
)
from bagsim.jit import inlined, kernel, step
from bagsim.jit.borrow import borrow
from bagsim.jit.control import nanoseconds


@inlined
def find_graph(test: IndependenceTest, search: Search, graph: np.ndarray) -> None:
    """Write the graph, with dims (cause, effect, lag).

    PC is PCMCI+ without lagged conditions: its neighbours reach over the lags instead.
    """
    variables, nodes = search.edges.shape
    restart(search)

    if search.reach < nodes:
        for j in range(variables):
            lagged_conditions(test, search, j)
    skeleton(test, search)
    colliders(test, search)
    meek_rules(search)
    write_graph(search, graph)


# What Python calls: whole searches for many replicas.


@kernel
def find_graphs(
    test: CompiledTest,
    search: Search,
    rows: np.ndarray,
    weights: np.ndarray,
    sparse: np.ndarray,
    graphs: np.ndarray,
    seconds: np.ndarray,
    degenerate: np.ndarray,
) -> None:
    """Fill in the pending `graphs`, with dims (replica, alpha, cause, effect, lag).

    Adds to each α's `seconds` what it would take alone, and counts its `degenerate` runs.
    """
    _find_graphs(borrow(test), borrow(search), rows, weights, sparse, graphs, seconds, degenerate)


@step
def _find_graphs(
    test: CompiledTest,
    search: Search,
    rows: np.ndarray,
    weights: np.ndarray,
    sparse: np.ndarray,
    graphs: np.ndarray,
    seconds: np.ndarray,
    degenerate: np.ndarray,
) -> None:
    for replica in range(len(weights)):
        began = nanoseconds()
        test.load(rows, weights[replica])
        loading = nanoseconds() - began
        for a in range(graphs.shape[1]):
            if graphs[replica, a, 0, 0, 0] == PENDING:
                began = nanoseconds()
                test.use_level(a)
                test.begin(sparse[a])
                before = test.degenerate_tests()
                find_graph(test, search, graphs[replica, a])
                degenerate[a] += test.degenerate_tests() > before
                seconds[a] += (loading + nanoseconds() - began) * 1e-9


# PCMCI+ and PC: compiled from end to end, or run as Python on a test that is not.


SPARSE = 0.02  # the highest α at which few lagged links are usually left


def compiled(
    method: Method,
    record: IndependenceRecord,
    windows: Windows,
    stop: np.ndarray,
    lagged_neighbours: bool,
) -> Engine:
    assert record.compiled
    search = search_of(
        method, windows, method.max_tests or MAX_COMPILED_TESTS, stop, lagged_neighbours
    )
    test = record.compiled(windows, search.reach, stop)

    def fill(weights: np.ndarray, alphas: Sequence[float], batch: Batch) -> None:
        ready = test.at_levels(alphas, int(weights[0].sum()))
        outputs = batch.graphs, batch.seconds, batch.degenerate
        find_graphs(ready, search, windows.rows, weights, np.less_equal(alphas, SPARSE), *outputs)

    return compiled_engine(fill, windows, search.budget)


def in_python(
    method: Method,
    record: IndependenceRecord,
    windows: Windows,
    stop: np.ndarray,
    lagged_neighbours: bool,
) -> Engine:
    meter = Meter(method, stop)

    def solver(weights: np.ndarray, seed: int) -> Callable[[float], np.ndarray]:
        assert record.single
        answer = record.single(method, windows, meter, weights, seed)

        def solve(alpha: float) -> np.ndarray:
            search = search_of(method, windows, meter.budget, stop, lagged_neighbours)
            graph = np.zeros(windows.graph_shape, np.uint8)
            find_graph(OneAtATime(answer, [alpha]), search, graph)
            return graph

        return solve

    return serial_engine(solver, windows, meter)
