"""LPCMCI as plain Python: for any test that answers single questions, and any size of window."""

from collections.abc import Callable
from functools import partial
from typing import NamedTuple

import numpy as np

from bagsim.data.windows import Windows
from bagsim.discovery.engine import Engine, Method
from bagsim.discovery.methods.lpcmci.nodesets import Nodes, members
from bagsim.discovery.methods.lpcmci.search import find_pag
from bagsim.discovery.methods.lpcmci.state import OutOfRoom, Search, new_search, with_more_room
from bagsim.discovery.records import IndependenceRecord
from bagsim.discovery.serial import Answer, Meter, serial_engine


class OneAtATime(NamedTuple):
    """The search's `PairTest`."""

    answer: Answer

    def ask(self, x: int, y: int, defaults: Nodes, others: Nodes) -> tuple[float, float]:
        return self.answer(min(x, y), max(x, y), tuple(members(defaults | others)))


def engine(
    method: Method, record: IndependenceRecord, windows: Windows, stop: np.ndarray
) -> Engine:
    meter, known = Meter(method, stop), method.known(windows.graph_shape)

    def solver(weights: np.ndarray, seed: int) -> Callable[[float], np.ndarray]:
        assert record.single
        test = OneAtATime(record.single(method, windows, meter, weights, seed))
        return partial(solve, new_search(test, known, meter.budget, stop, object), windows)

    return serial_engine(solver, windows, meter)


def solve(search: Search, windows: Windows, alpha: float) -> np.ndarray:
    graph = np.zeros(windows.graph_shape, np.uint8)
    while True:
        try:
            find_pag(search, alpha, graph)
            return graph
        except OutOfRoom:
            search = with_more_room(search)
