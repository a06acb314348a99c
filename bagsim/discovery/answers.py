"""Tests that Python asks one question at a time: counting the questions, and keeping answers."""

import time
from collections.abc import Callable, Hashable, Iterable
from typing import Any, Generic, TypeVar

import numpy as np

from bagsim.discovery.engine import Method, OverBudget
from bagsim.jit.control import check_stop

MAX_TESTS = 10**6
REMEMBERED_ANSWERS = 200_000

Value = TypeVar("Value")

# (x, y, conditions) -> (statistic, p-value), where x < y and the conditions rise and hold neither
Answer = Callable[[int, int, tuple[int, ...]], tuple[float, float]]


class RunMonitor:
    """Counts the tests of the current run, which is one replica at one α, against its budget."""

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
        check_stop(self.stop)


class Memo(Generic[Value]):
    """Caches a function for one replica. A later run that reuses a result is charged its time."""

    def __init__(self, function: Callable[..., Value], monitor: RunMonitor, capacity: int) -> None:
        self._function, self._meter, self._capacity = function, monitor, capacity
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
    """Test x against y, with the nodes sorted so that the test knows a question asked before."""
    return answer(min(x, y), max(x, y), tuple(sorted(set(conditions) - {x, y})))


def remembered(compute: Callable[..., tuple[float, float, bool]], monitor: RunMonitor) -> Answer:
    """A test that computes each answer once for a replica.

    `compute` answers a question, and also says whether the conditions explained x or y exactly.
    Each run that asks such a question counts as degenerate.
    """
    memo = Memo(compute, monitor, REMEMBERED_ANSWERS)

    def answer(x: int, y: int, conditions: tuple[int, ...]) -> tuple[float, float]:
        statistic, p_value, degenerate = memo(x, y, conditions)
        monitor.degenerate |= bool(degenerate)
        return statistic, p_value

    return answer
