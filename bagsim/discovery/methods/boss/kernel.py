"""What Python calls: whole searches for many replicas."""

import numpy as np

from bagsim.discovery.independence.parcorr.gram import repetition
from bagsim.discovery.methods.boss.equivalence import equivalence_class
from bagsim.discovery.methods.boss.order import best_order
from bagsim.discovery.methods.boss.state import Boss
from bagsim.discovery.search.state import PENDING, Search, write_graph
from bagsim.discovery.sweep import load_replica
from bagsim.jit import kernel, step
from bagsim.jit.borrow import borrow
from bagsim.jit.clock import nanoseconds


@kernel
def find_graphs(
    boss: Boss,
    search: Search,
    rows: np.ndarray,
    weights: np.ndarray,
    quantiles: np.ndarray,
    graphs: np.ndarray,
    seconds: np.ndarray,
    degenerate: np.ndarray,
) -> None:
    """Fill in the pending `graphs`. `quantiles` has χ²'s, with dims (alpha, degrees of freedom)."""
    for replica in range(len(weights)):
        began = nanoseconds()
        load_replica(borrow(boss).sweep, rows, weights[replica])
        loading = nanoseconds() - began
        for a in range(len(quantiles)):
            if graphs[replica, a, 0, 0, 0] == PENDING:
                began = nanoseconds()
                _set_penalties(borrow(boss), quantiles[a], weights[replica])
                _find_graph(borrow(boss), borrow(search), graphs[replica, a])
                degenerate[a] += boss.degenerate[0]
                seconds[a] += (loading + nanoseconds() - began) * 1e-9


@step
def _find_graph(boss: Boss, search: Search, graph: np.ndarray) -> None:
    search.tests[0], boss.degenerate[0] = 0, False
    best_order(boss, search)
    equivalence_class(boss, search)
    write_graph(search, graph)


@step
def _set_penalties(boss: Boss, quantiles: np.ndarray, weights: np.ndarray) -> None:
    """Repeats add noise to each of a term's columns. All but one column's is charged for.

    Wide terms also use up a replica's distinct windows, so that each false parent would make the
    next easier to take. The penalty on crowding stops that.
    """
    size, noise = 0, repetition(weights)
    for weight in weights:
        size += weight
    for columns in range(1, len(quantiles)):
        boss.penalties[columns] = (quantiles[columns] + noise * (columns - 1)) / size
        boss.tolls[0, columns] = boss.tolls[1, columns] = np.exp(boss.penalties[columns])
    boss.crowding[0] = noise * quantiles[1] / size**2 if boss.width > 1 else 0.0
