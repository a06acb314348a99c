"""The loops over replicas and α values that all engines share: one compiled, one in Python."""

import time
from collections.abc import Callable, Sequence
from typing import Protocol

import numpy as np

from bagsim.data.windows import Windows
from bagsim.discovery.answers import Answer, RunMonitor
from bagsim.discovery.engine import Batch, Engine, Method, OverBudget, over_budget
from bagsim.discovery.records import IndependenceRecord
from bagsim.edges import NONE
from bagsim.isolation import begin_run
from bagsim.jit import kernel, step
from bagsim.jit.borrow import borrow
from bagsim.jit.control import Stopped, check_stop, nanoseconds

MAX_COMPILED_TESTS = 10**10  # a minute or two
PENDING = 255  # in a graph's first entry: not computed yet

# (weights, α values, batch): calls `find_graphs` with the method at those α values.
Fill = Callable[[np.ndarray, Sequence[float], Batch], None]
Outputs = tuple[np.ndarray, np.ndarray, np.ndarray]  # a batch's graphs, seconds and degenerate


class CompiledMethod(Protocol):
    """A named tuple with `compiled_methods`: a method, its test and its α values."""

    def load(self, weights: np.ndarray) -> None:
        """Turn to the replica with these weights."""

    def solve(self, a: int, graphs: np.ndarray) -> tuple[bool, float]:
        """Write the graphs, with dims (alpha, cause, effect, lag), from the α at position a on.

        Returns whether conditions explained a variable exactly, and the nanoseconds that the run
        saved by using the work of earlier ones.
        """


def find_graphs(method: CompiledMethod, weights: np.ndarray, batch: Batch, span: int = 1) -> None:
    """Fill in the batch's pending graphs. One run of the method serves `span` α values."""
    _find_graphs(method, weights, span, (batch.graphs, batch.seconds, batch.degenerate))


@kernel
def _find_graphs(method: CompiledMethod, weights: np.ndarray, span: int, outputs: Outputs) -> None:
    _loop(borrow(method), weights, span, outputs)


@step
def _loop(method: CompiledMethod, weights: np.ndarray, span: int, outputs: Outputs) -> None:
    """Apart from the kernel, since a step counts no references to arrays."""
    graphs, seconds, degenerate = outputs
    for replica in range(len(weights)):
        began = nanoseconds()
        method.load(weights[replica])
        loading = nanoseconds() - began
        for first in range(0, len(seconds), span):
            own = graphs[replica, first : first + span]
            if own[-1, 0, 0, 0] == PENDING:
                began = nanoseconds()
                is_degenerate, saved = method.solve(first, own)
                spent = (loading + nanoseconds() - began + saved) * 1e-9
                for a in range(first, first + span):
                    seconds[a] += spent
                    degenerate[a] += is_degenerate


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


def serial_engine(solver: Solver, windows: Windows, monitor: RunMonitor) -> Engine:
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
                    _attempt(solve, float(alpha), monitor, batch, replica, a)
        graphs[:, list(batch.failures)] = 0
        return batch

    return run


def _attempt(
    solve: Callable[[float], np.ndarray],
    alpha: float,
    monitor: RunMonitor,
    batch: Batch,
    replica: int,
    a: int,
) -> None:
    check_stop(monitor.stop)
    monitor.begin()
    begin_run(a)
    began = time.perf_counter()
    try:
        batch.graphs[replica, a] = solve(alpha)
    except Stopped:
        raise
    except OverBudget:
        batch.failures[a] = over_budget(alpha, monitor.budget)
    except Exception as error:
        batch.failures[a] = error
    batch.seconds[a] += time.perf_counter() - began + monitor.inherited_seconds
    batch.degenerate[a] += monitor.degenerate


def asking_engine(
    find: Callable[[Answer, float, np.ndarray], None],
    method: Method,
    test: IndependenceRecord,
    windows: Windows,
    stop: np.ndarray,
) -> Engine:
    """An engine whose method asks a test one question at a time.

    `find(answer, alpha, graph)` writes the graph into an array of zeros.
    """
    monitor = RunMonitor(method, stop)

    def solver(weights: np.ndarray, seed: int) -> Callable[[float], np.ndarray]:
        assert test.in_python
        answer = test.in_python(method, windows, monitor, weights, seed)

        def solve(alpha: float) -> np.ndarray:
            graph = np.zeros(windows.graph_shape, np.uint8)
            find(answer, alpha, graph)
            return graph

        return solve

    return serial_engine(solver, windows, monitor)
