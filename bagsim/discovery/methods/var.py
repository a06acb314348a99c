"""A vector autoregression: each variable on the past of all, and a t-test of each coefficient.

One run serves every α.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from bagsim.data.windows import Windows
from bagsim.discovery.engine import Batch, Engine, Method
from bagsim.discovery.loops import compiled_engine, find_graphs
from bagsim.discovery.records import IndependenceRecord
from bagsim.discovery.search.state import Search, new_search, spend
from bagsim.edges import FORWARD, NONE
from bagsim.jit import inlined, step
from bagsim.jit.borrow import compiled_methods
from bagsim.linalg.gram import SMALLEST_PIVOT, Replica, new_replica
from bagsim.linalg.partial_correlation import critical_values
from bagsim.linalg.sweep import (
    STEPS,
    Sweep,
    can_enter,
    clear,
    column_gain,
    has_room,
    is_in,
    load_sweep,
    new_sweep,
    residual,
    set_target,
    toggle,
)


@compiled_methods
class Var(NamedTuple):
    replica: Replica
    sweep: Sweep
    search: Search
    critical: np.ndarray  # by α and number of other columns: the r² that is significant

    def load(self, weights: np.ndarray) -> None:
        load_sweep(self.sweep, self.replica, weights)

    def solve(self, a: int, graphs: np.ndarray) -> tuple[bool, float]:
        return _autoregression(self.sweep, self.search, self.critical, graphs), 0.0


def engine(method: Method, test: IndependenceRecord, windows: Windows, stop: np.ndarray) -> Engine:
    search = new_search(method, windows, stop)
    replica = new_replica(windows.table, windows.rows, search.start.shape[1], stop)
    sweep = new_sweep(replica.columns, len(windows))

    def fill(weights: np.ndarray, alphas: Sequence[float], batch: Batch) -> None:
        size = int(weights[0].sum())
        critical = np.array([critical_values(alpha, size, windows.nodes) for alpha in alphas])
        find_graphs(Var(replica, sweep, search, critical), weights, batch, span=len(alphas))

    return compiled_engine(fill, windows, search.budget)


@step
def _autoregression(sweep: Sweep, search: Search, critical: np.ndarray, graphs: np.ndarray) -> bool:
    """Write the graphs. True if a column was explained exactly."""
    variables, nodes = search.start.shape
    search.tests[0], degenerate = 0, False
    for j in range(variables):
        spend(search, nodes - variables)
        if j and _same_past(search, j, j - 1):
            set_target(sweep, j)
        else:
            degenerate |= _regress(sweep, search, j)
        degenerate |= residual(sweep) <= SMALLEST_PIVOT < sweep.gram[j, j]
        _t_tests(sweep, search, j, critical, graphs)
    for a in range(len(graphs)):  # last, because the first of these says that a graph is done
        for i in range(variables):
            for j in range(variables):
                graphs[a, i, j, 0] = NONE
    return degenerate


@inlined
def _regress(sweep: Sweep, search: Search, j: int) -> bool:
    """On every lagged node that is not forbidden. True if one was collinear with others."""
    variables, nodes = search.start.shape
    clear(sweep, j)
    collinear = False
    for x in range(variables, nodes):
        if search.start[j, x] != NONE and can_enter(sweep, x) and has_room(sweep):
            toggle(sweep, x)
        elif search.start[j, x] != NONE:
            collinear |= sweep.gram[x, x] > SMALLEST_PIVOT
    return collinear


@inlined
def _t_tests(
    sweep: Sweep, search: Search, j: int, critical: np.ndarray, graphs: np.ndarray
) -> None:
    """A coefficient's t-test is that of its partial correlation, given the other columns."""
    variables, others = len(search.start), max(sweep.counts[STEPS] - 1, 0)
    left = max(residual(sweep), SMALLEST_PIVOT)
    for lag in range(1, graphs.shape[3]):
        for i in range(variables):
            x = lag * variables + i
            loss = -column_gain(sweep, x) if is_in(sweep, x) else 0.0
            squared = loss / (loss + left)
            for a in range(len(graphs)):
                linked = search.required[j, x] or squared >= critical[a, others]
                graphs[a, i, j, lag] = FORWARD if linked else NONE


@inlined
def _same_past(search: Search, j: int, k: int) -> bool:
    for x in range(len(search.start), search.start.shape[1]):
        if search.start[j, x] != search.start[k, x]:
            return False
    return True
