"""The engine of the vector autoregression."""

from collections.abc import Sequence

import numpy as np

from bagsim.data.windows import Windows
from bagsim.discovery.compiled import MAX_TESTS, compiled_engine
from bagsim.discovery.engine import Batch, Engine, Method
from bagsim.discovery.independence.parcorr.compiled import critical_values
from bagsim.discovery.methods.var.regression import find_graphs
from bagsim.discovery.records import IndependenceRecord
from bagsim.discovery.search.engines import search_of
from bagsim.discovery.sweep import new_sweep


def engine(method: Method, test: IndependenceRecord, windows: Windows, stop: np.ndarray) -> Engine:
    search = search_of(method, windows, method.max_tests or MAX_TESTS, stop)
    sweep = new_sweep(windows, 1, stop)

    def fill(weights: np.ndarray, alphas: Sequence[float], batch: Batch) -> None:
        size = int(weights[0].sum())
        critical = np.array([critical_values(alpha, size, windows.nodes) for alpha in alphas])
        outputs = batch.graphs, batch.seconds, batch.degenerate
        find_graphs(sweep, search, windows.rows, weights, critical, *outputs)

    return compiled_engine(fill, windows, search.budget)
