"""The engine of BOSS."""

from collections.abc import Sequence

import numpy as np
from scipy.special import chdtri

from bagsim.data.windows import Windows
from bagsim.discovery.compiled import MAX_TESTS, compiled_engine
from bagsim.discovery.engine import Batch, Engine, Method
from bagsim.discovery.methods.boss.kernel import find_graphs
from bagsim.discovery.methods.boss.state import new_boss
from bagsim.discovery.records import IndependenceRecord
from bagsim.discovery.search.engines import search_of


def engine(method: Method, test: IndependenceRecord, windows: Windows, stop: np.ndarray) -> Engine:
    assert test.terms
    search = search_of(method, windows, method.max_tests or MAX_TESTS, stop)
    terms = test.terms(windows)
    boss = new_boss(terms, search)

    def fill(weights: np.ndarray, alphas: Sequence[float], batch: Batch) -> None:
        quantiles = chdtri(np.arange(terms.width + 1), np.array(alphas)[:, None])
        outputs = batch.graphs, batch.seconds, batch.degenerate
        find_graphs(boss, search, terms.windows.rows, weights, quantiles, *outputs)

    return compiled_engine(fill, windows, search.budget)
