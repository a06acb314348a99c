"""Plain PCMCI (Runge et al. 2019): conditions chosen once, then a test of every pair.

One run serves every α, as the conditions do not depend on it.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from bagsim.data.windows import Windows
from bagsim.discovery.answers import MAX_TESTS, Answer
from bagsim.discovery.engine import Batch, Engine, Method
from bagsim.discovery.loops import asking_engine, compiled_engine, find_graphs
from bagsim.discovery.methods import PCMCI
from bagsim.discovery.records import IndependenceRecord
from bagsim.discovery.search.skeleton import lagged_conditions
from bagsim.discovery.search.state import (
    CompiledTest,
    IndependenceTest,
    PythonTest,
    Search,
    focus,
    new_search,
    restart,
    spend,
)
from bagsim.edges import NONE
from bagsim.jit import inlined
from bagsim.jit.borrow import compiled_methods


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


@compiled_methods
class Pcmci(NamedTuple):
    test: CompiledTest
    search: Search

    def load(self, weights: np.ndarray) -> None:
        self.test.load(weights)

    def solve(self, a: int, graphs: np.ndarray) -> tuple[bool, float]:
        self.test.begin(False)
        before = self.test.degenerate_tests()
        pcmci(self.test, self.search, graphs)
        return self.test.degenerate_tests() > before, 0.0


def compiled(
    method: Method, test: IndependenceRecord, windows: Windows, stop: np.ndarray
) -> Engine:
    assert test.compiled
    search, compiled_test = new_search(method, windows, stop), test.compiled(windows, 0, stop)
    pc_alpha = PCMCI.option_values(method)["pc_alpha"]

    def fill(weights: np.ndarray, alphas: Sequence[float], batch: Batch) -> None:
        ready = compiled_test.at_levels([*alphas, pc_alpha], int(weights[0].sum()))
        find_graphs(Pcmci(ready, search), weights, batch, span=len(alphas))

    return compiled_engine(fill, windows, search.budget)


def in_python(
    method: Method, test: IndependenceRecord, windows: Windows, stop: np.ndarray
) -> Engine:
    search = new_search(method, windows, stop, MAX_TESTS)
    pc_alpha = PCMCI.option_values(method)["pc_alpha"]

    def find(answer: Answer, alpha: float, graph: np.ndarray) -> None:
        pcmci(PythonTest(answer, [alpha, pc_alpha]), search, graph[None])

    return asking_engine(find, method, test, windows, stop)
