"""The loops over replicas and α values that all engines share: one compiled, one in Python."""

import time
from collections.abc import Callable, Sequence

import numpy as np

from bagsim.data.windows import Windows
from bagsim.discovery.answers import Meter
from bagsim.discovery.engine import Batch, Engine, OverBudget, over_budget
from bagsim.edges import NONE
from bagsim.jit.control import Stopped

MAX_COMPILED_TESTS = 10**10  # a minute or two
PENDING = 255  # in a graph's first entry: not computed yet

# Works through the batch's graphs in order, and fills in those that are `PENDING`.
Fill = Callable[[np.ndarray, Sequence[float], Batch], None]


def compiled_engine(fill: Fill, windows: Windows, budget: int) -> Engine:
    """An engine in which passing the budget fails one α and lets the others go on."""

    def run(weights: np.ndarray, alphas: Sequence[float], seeds: np.ndarray) -> Batch:
        graphs = np.full((len(weights), len(alphas), *windows.graph_shape), PENDING, np.uint8)
        batch = Batch(graphs, np.zeros(len(alphas)), np.zeros(len(alphas), int), {})
        weights = np.ascontiguousarray(weights, np.int32)
        while len(batch.failures) < len(alphas):
            try:
                fill(weights, alphas, batch)
                break
            except OverBudget:
                a = int(np.argwhere(graphs[:, :, 0, 0, 0] == PENDING)[0, 1])
                batch.failures[a] = over_budget(alphas[a], budget)
                graphs[:, a] = NONE
        return batch

    return run


# (a replica's weights, its seed) -> a function from α to the coded graph
Solver = Callable[[np.ndarray, int], Callable[[float], np.ndarray]]


def serial_engine(solver: Solver, windows: Windows, meter: Meter) -> Engine:
    """An engine in which any exception fails one α and lets the others go on."""

    def run(weights: np.ndarray, alphas: Sequence[float], seeds: np.ndarray) -> Batch:
        graphs = np.zeros((len(weights), len(alphas), *windows.graph_shape), np.uint8)
        batch = Batch(graphs, np.zeros(len(alphas)), np.zeros(len(alphas), int), {})
        for replica, seed in enumerate(seeds):
            began = time.perf_counter()
            solve = solver(weights[replica], int(seed))
            batch.seconds[:] += time.perf_counter() - began
            for a, alpha in enumerate(alphas):
                if a not in batch.failures:
                    _attempt(solve, float(alpha), meter, batch, replica, a)
        graphs[:, list(batch.failures)] = 0
        return batch

    return run


def _attempt(
    solve: Callable[[float], np.ndarray],
    alpha: float,
    meter: Meter,
    batch: Batch,
    replica: int,
    a: int,
) -> None:
    meter.check_stop()
    meter.begin()
    began = time.perf_counter()
    try:
        batch.graphs[replica, a] = solve(alpha)
    except Stopped:
        raise
    except OverBudget:
        batch.failures[a] = over_budget(alpha, meter.budget)
    except Exception as error:
        batch.failures[a] = error
    batch.seconds[a] += time.perf_counter() - began + meter.inherited_seconds
    batch.degenerate[a] += meter.degenerate
