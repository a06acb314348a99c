"""Searches that run in Python and ask a native test one question at a time.

PCMCI+ and PC are the code of `search`, uncompiled. LPCMCI is tigramite's.
"""

from collections.abc import Callable, Iterable, Sequence
from functools import partial
from typing import Any

import numpy as np

from bagsim.discovery import reference
from bagsim.discovery.batch import Assumptions, Engine, Method
from bagsim.discovery.search import find_graph
from bagsim.discovery.search.state import new_search
from bagsim.discovery.serial import Meter, serial_engine
from bagsim.discovery.windows import Windows

# (x, y, conditions) -> (statistic, p-value), where x < y and the conditions rise and hold neither
Test = Callable[[int, int, tuple[int, ...]], tuple[float, float]]
Lagged = tuple[int, int]  # tigramite's name for a node: (variable, -lag)


def interpreted_engine(method: Method, test: str, windows: Windows, stop: np.ndarray) -> Engine:
    meter = Meter(method, stop)
    new_test = _test_factory(test, windows, meter)
    run = _run_lpcmci if method.name == "lpcmci" else _run_search

    def solver(weights: np.ndarray, seed: int) -> Callable[[float], np.ndarray]:
        return partial(run, method, windows, new_test(weights), meter)

    return serial_engine(solver, windows, meter)


def _test_factory(test: str, windows: Windows, meter: Meter) -> Callable[[np.ndarray], Test]:
    """A function from a replica's weights to its test."""
    if test == "parcorr":
        from bagsim.discovery.parcorr.single import SingleParCorr

        return lambda weights: SingleParCorr(windows, weights, meter)
    from bagsim.discovery.gpdc.independence import GPDC

    return lambda weights: GPDC(windows, weights, meter, fit_repeats=test == "gpdc_repeats")


def _run_search(
    method: Method, windows: Windows, test: Test, meter: Meter, alpha: float
) -> np.ndarray:
    known = method.assumptions or Assumptions.none(windows.graph_shape)
    reach = windows.variables * (windows.tau_max + 1 if method.name == "pc" else 1)
    search = new_search(known.start, known.required, reach, meter.budget, meter.stop)
    graph = np.zeros(windows.graph_shape, np.uint8)
    find_graph(OneAtATime(test, alpha), search, graph)
    return graph


def _run_lpcmci(
    method: Method, windows: Windows, test: Test, meter: Meter, alpha: float
) -> np.ndarray:
    from bagsim.discovery.lpcmci import RememberingLPCMCI

    frame = reference.replica_frame(windows, np.ones(len(windows), int))  # read for its shape only
    search = RememberingLPCMCI(frame, _ForTigramite(test, windows.variables, meter))
    return reference.run_search(search, method, windows.tau_max, alpha)


def _ask(test: Test, x: int, y: int, conditions: Iterable[int]) -> tuple[float, float]:
    """Put a question in its one spelling, so that a test can remember the answer."""
    return test(min(x, y), max(x, y), tuple(sorted(set(conditions) - {x, y})))


class OneAtATime:
    """The search's `IndependenceTest`, from a test that answers single questions."""

    def __init__(self, test: Test, alpha: float) -> None:
        self._test, self._alpha = test, alpha

    def screen(
        self, y: int, candidates: np.ndarray, p: int, strength: np.ndarray, dependent: np.ndarray
    ) -> None:
        nodes = candidates.tolist()
        for c, x in enumerate(nodes):
            others = [node for node in nodes[: p + 1] if node != x][:p]
            statistic, p_value = _ask(self._test, x, y, others)
            strength[c], dependent[c] = abs(statistic), p_value <= self._alpha

    def focus(
        self, x: int, y: int, of_y: np.ndarray, of_x: np.ndarray, shift: int, pool: np.ndarray
    ) -> None:
        self._pair, self._pool = (int(x), int(y)), pool
        self._given = of_y.tolist() + (of_x + shift).tolist()

    def separates(self, subset: np.ndarray, kept: int) -> bool:
        _, p_value = _ask(self._test, *self._pair, self._given + self._pool[subset].tolist())
        return p_value > self._alpha


class _ForTigramite:
    """As much of tigramite's `CondIndTest` as LPCMCI uses."""

    def __init__(self, test: Test, variables: int, meter: Meter) -> None:
        self._test, self._variables, self._meter = test, variables, meter

    def __deepcopy__(self, memo: Any) -> "_ForTigramite":
        return self  # LPCMCI copies its test, and a copy would neither stop nor share its answers

    def set_dataframe(self, frame: Any) -> None:
        pass

    def run_test(
        self,
        X: Sequence[Lagged],
        Y: Sequence[Lagged],
        Z: Sequence[Lagged],
        tau_max: int,
        alpha_or_thres: float,
    ) -> tuple[float, float, bool]:
        self._meter.spend()
        x, y, *conditions = [i - lag * self._variables for i, lag in (*X, *Y, *Z)]
        statistic, p_value = _ask(self._test, x, y, conditions)
        return statistic, p_value, p_value <= alpha_or_thres
