"""Engines that run in Python: one replica after another, and within it one α after another."""

import time
from collections.abc import Callable, Hashable, Iterable, Sequence
from typing import Any, Generic, TypeVar

import numpy as np

from bagsim.data.windows import Windows
from bagsim.discovery.engine import Batch, Engine, Method, over_budget
from bagsim.discovery.search.state import OverBudget, Stopped

MAX_TESTS = 10**6

Value = TypeVar("Value")

# (x, y, conditions) -> (statistic, p-value), where x < y and the conditions rise and hold neither
Answer = Callable[[int, int, tuple[int, ...]], tuple[float, float]]
# (a replica's weights, its seed) -> a function from α to the coded graph
Solver = Callable[[np.ndarray, int], Callable[[float], np.ndarray]]


class Meter:
    """The account of the current run: one replica at one α."""

    def __init__(self, method: Method, stop: np.ndarray) -> None:
        self.budget = method.max_tests or MAX_TESTS
        self.stop = stop
        self.run = 0
        self.begin()

    def begin(self) -> None:
        self.run += 1
        self.tests = 0
        self.inherited_seconds = 0.0  # of work that an earlier run had done already
        self.degenerate = False

    def spend(self) -> None:
        """Count one test."""
        self.tests += 1
        if self.tests > self.budget:
            raise OverBudget
        self.check_stop()

    def check_stop(self) -> None:
        if self.stop[0]:
            raise Stopped


class Memo(Generic[Value]):
    """A function's results, shared by the runs of one replica. Each run is charged for its own."""

    def __init__(self, function: Callable[..., Value], meter: Meter, capacity: int) -> None:
        self._function, self._meter, self._capacity = function, meter, capacity
        self._entries: dict[Hashable, list[Any]] = {}  # value, seconds, the last run charged

    def __call__(self, *key: Hashable) -> Value:
        entry = self._entries.get(key)
        if entry is None:
            if len(self._entries) >= self._capacity:
                self._entries.clear()
            began = time.perf_counter()
            value = self._function(*key)
            self._entries[key] = [value, time.perf_counter() - began, self._meter.run]
            return value
        if entry[2] != self._meter.run:
            self._meter.inherited_seconds += entry[1]
            entry[2] = self._meter.run
        return entry[0]


def ask(answer: Answer, x: int, y: int, conditions: Iterable[int]) -> tuple[float, float]:
    """Put a question in its one spelling, so that a test can remember the answer."""
    return answer(min(x, y), max(x, y), tuple(sorted(set(conditions) - {x, y})))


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
