"""What Python calls: whole searches for many replicas."""

import numpy as np

from bagsim.discovery.search import find_graph
from bagsim.discovery.search.state import PENDING, CompiledTest, Search
from bagsim.jit import kernel, step
from bagsim.jit.borrow import borrow
from bagsim.jit.clock import nanoseconds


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
