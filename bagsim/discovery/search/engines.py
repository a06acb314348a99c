"""PCMCI+ and PC: compiled from end to end, or run as Python on a test that is not."""

from collections.abc import Callable, Sequence

import numpy as np

from bagsim.data.windows import Windows
from bagsim.discovery.compiled import MAX_TESTS, compiled_engine
from bagsim.discovery.engine import Batch, Engine, Method
from bagsim.discovery.records import IndependenceRecord
from bagsim.discovery.search import find_graph
from bagsim.discovery.search.interpreted import OneAtATime
from bagsim.discovery.search.kernels import find_graphs
from bagsim.discovery.search.state import Search, new_search
from bagsim.discovery.serial import Meter, serial_engine

SPARSE = 0.02  # the highest α at which few lagged links are usually left


def compiled(
    method: Method,
    record: IndependenceRecord,
    windows: Windows,
    stop: np.ndarray,
    lagged_neighbours: bool,
) -> Engine:
    assert record.compiled
    search = search_of(method, windows, method.max_tests or MAX_TESTS, stop, lagged_neighbours)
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


def search_of(
    method: Method, windows: Windows, budget: int, stop: np.ndarray, lagged_neighbours: bool = False
) -> Search:
    known = method.known(windows.graph_shape)
    reach = windows.variables * (windows.tau_max + 1 if lagged_neighbours else 1)
    return new_search(known.start, known.required, reach, budget, stop)
