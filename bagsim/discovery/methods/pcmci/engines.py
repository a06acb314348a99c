"""PCMCI: compiled from end to end, or run as Python on a test that is not."""

from collections.abc import Callable, Sequence

import numpy as np

from bagsim.data.windows import Windows
from bagsim.discovery.compiled import MAX_TESTS, compiled_engine
from bagsim.discovery.engine import Batch, Engine, Method
from bagsim.discovery.methods.pcmci import CONDITIONS_ALPHA
from bagsim.discovery.methods.pcmci.mci import find_graphs, pcmci
from bagsim.discovery.records import IndependenceRecord
from bagsim.discovery.search.engines import search_of
from bagsim.discovery.search.interpreted import OneAtATime
from bagsim.discovery.serial import Meter, serial_engine


def compiled(
    method: Method, record: IndependenceRecord, windows: Windows, stop: np.ndarray
) -> Engine:
    assert record.compiled
    search = search_of(method, windows, method.max_tests or MAX_TESTS, stop)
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
