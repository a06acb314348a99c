"""PCMCI+ (Runge 2020) and time-series PC.

PCMCI+ first finds each variable's lagged conditions, and then runs PC among the lag-0 neighbours.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from bagsim.data.windows import Windows
from bagsim.discovery.answers import MAX_TESTS, Answer
from bagsim.discovery.engine import Batch, Engine, Method
from bagsim.discovery.loops import asking_engine, compiled_engine, find_graphs
from bagsim.discovery.records import IndependenceRecord
from bagsim.discovery.search.orientation import colliders, meek_rules
from bagsim.discovery.search.skeleton import lagged_conditions, skeleton
from bagsim.discovery.search.state import (
    CompiledTest,
    IndependenceTest,
    PythonTest,
    Search,
    new_search,
    restart,
    write_graph,
)
from bagsim.jit import inlined
from bagsim.jit.borrow import compiled_methods

# Few lagged links are usually left up to this α, if no more than this many pass it by chance.
SPARSE, FEW_BY_CHANCE = 0.02, 4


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


@compiled_methods
class PcmciPlus(NamedTuple):
    test: CompiledTest
    search: Search
    sparse: np.ndarray  # by α

    def load(self, weights: np.ndarray) -> None:
        self.test.load(weights)

    def solve(self, a: int, graphs: np.ndarray) -> tuple[bool, float]:
        self.test.use_level(a)
        self.test.begin(self.sparse[a])
        before = self.test.degenerate_tests()
        find_graph(self.test, self.search, graphs[0])
        return self.test.degenerate_tests() > before, 0.0


def compiled(
    method: Method,
    test: IndependenceRecord,
    windows: Windows,
    stop: np.ndarray,
    lagged_neighbours: bool,
) -> Engine:
    assert test.compiled
    search = new_search(method, windows, stop, lagged_neighbours=lagged_neighbours)
    compiled_test = test.compiled(windows, search.reach, stop)
    sparse = min(SPARSE, FEW_BY_CHANCE / max(windows.variables * windows.tau_max, 1))

    def fill(weights: np.ndarray, alphas: Sequence[float], batch: Batch) -> None:
        ready = compiled_test.at_levels(alphas, int(weights[0].sum()))
        find_graphs(PcmciPlus(ready, search, np.less_equal(alphas, sparse)), weights, batch)

    return compiled_engine(fill, windows, search.budget)


def in_python(
    method: Method,
    test: IndependenceRecord,
    windows: Windows,
    stop: np.ndarray,
    lagged_neighbours: bool,
) -> Engine:
    def find(answer: Answer, alpha: float, graph: np.ndarray) -> None:
        search = new_search(method, windows, stop, MAX_TESTS, lagged_neighbours)
        find_graph(PythonTest(answer, [alpha]), search, graph)

    return asking_engine(find, method, test, windows, stop)
