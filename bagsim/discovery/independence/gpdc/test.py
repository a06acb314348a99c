"""The GPDC test on one replica."""

import logging
import time
import timeit
from typing import NamedTuple

import numpy as np

from bagsim.data.windows import Windows
from bagsim.discovery.answers import Answer, Memo, RunMonitor
from bagsim.discovery.engine import Method
from bagsim.discovery.independence.gpdc.distance import distance_correlation, null_for, ranks
from bagsim.discovery.independence.gpdc.regression import Regression

REMEMBERED_RANKS = 20_000_000  # eight bytes each


def python_test(
    method: Method,
    windows: Windows,
    monitor: RunMonitor,
    weights: np.ndarray,
    seed: int,
    fit_repeats: bool,
) -> Answer:
    return GpdcTest(windows, weights, monitor, fit_repeats)


class GpdcTest:
    """Residuals are kept, so the tests and the α values of a replica share them.

    A Gaussian process can explain exact repeats with no noise at all, and then conditions on
    nothing. So it is fitted to each distinct window once, unless `fit_repeats` asks for
    tigramite's behaviour. The distance correlation counts every repeat either way.
    """

    def __init__(
        self, windows: Windows, weights: np.ndarray, monitor: RunMonitor, fit_repeats: bool = False
    ) -> None:
        self._values, self._counts, self._constant = standard_columns(windows, weights)
        fitted = self._counts if fit_repeats else np.ones_like(self._counts)
        self._regression = Regression(fitted, monitor.stop)
        self._given: tuple[int, ...] = ()  # the regression's inputs
        self._size = int(self._counts.sum())
        self._fits = FitCounter(weights)
        self._residual_ranks = Memo(self._regress, monitor, REMEMBERED_RANKS // self._size)
        self._null = null_for(self._size)

    def __call__(self, x: int, y: int, conditions: tuple[int, ...]) -> tuple[float, float]:
        """The distance correlation of the residuals' ranks, and its p-value."""
        if x in self._constant or y in self._constant:
            return 0.0, 1.0
        given = tuple(node for node in conditions if node not in self._constant)
        correlation = distance_correlation(
            self._residual_ranks(x, given), self._residual_ranks(y, given)
        )
        return correlation, self._null.p_value(correlation, self._size)

    def _regress(self, node: int, given: tuple[int, ...]) -> np.ndarray:
        residuals = self._values[node]
        if given:
            if given != self._given:
                self._given = ()  # in case the fit is stopped
                self._regression.set_inputs(self._values[list(given)])
                self._given = given
            residuals = self._regression.residuals(residuals)
            self._fits.count()
        return ranks(np.repeat(residuals, self._counts))


class Columns(NamedTuple):
    """A replica as a plain matrix."""

    values: np.ndarray  # (node, distinct window), with mean 0 and variance 1 over the replica
    counts: np.ndarray  # how often the replica holds each distinct window
    constant: frozenset[int]  # the nodes that do not vary; their values are 0


def standard_columns(windows: Windows, weights: np.ndarray) -> Columns:
    held = weights > 0
    counts = weights[held]
    shares = counts / counts.sum()
    values = windows.table[windows.rows[held], : windows.nodes].T.copy()
    values -= values[:, :1].copy()  # makes a constant exactly 0, which its mean would not
    values -= (values @ shares)[:, None]
    spread = np.sqrt(values**2 @ shares)
    values /= np.where(spread > 0, spread, 1)[:, None]
    return Columns(values, counts, frozenset(np.flatnonzero(spread == 0).tolist()))


# How long GPDC will take, and how far it has come. Its time is cubic in the windows.


log = logging.getLogger("bagsim")

LARGEST_TRIAL = 1000
LONG_SERIES = 1000
REPORT_SECONDS = 30.0

# Typical of the paper's models at α = 0.01.
EVALUATIONS_A_FIT = 7


def seconds_a_test(windows: Windows) -> float:
    """A rough time for one test on all windows, from one timed step of a fit."""
    size = min(len(windows), LARGEST_TRIAL)
    values = np.random.default_rng(0).standard_normal((2, size))
    regression = Regression(np.ones(size))
    evaluation = min(timeit.repeat(lambda: regression.set_inputs(values), number=1, repeat=3))
    return EVALUATIONS_A_FIT * evaluation * (len(windows) / size) ** 3


class FitCounter:
    """Progress within the run on a long sample, which comes before any replica is done."""

    def __init__(self, weights: np.ndarray) -> None:
        self._windows, self._fits, self._reported = len(weights), 0, time.monotonic()
        self._wanted = len(weights) >= LONG_SERIES and np.all(weights == 1)

    def count(self) -> None:
        self._fits += 1
        if self._wanted and time.monotonic() - self._reported >= REPORT_SECONDS:
            self._reported = time.monotonic()
            log.info(f"GPDC's fits to all {self._windows:,} windows: {self._fits:,} so far.")
