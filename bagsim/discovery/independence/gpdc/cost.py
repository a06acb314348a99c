"""How long GPDC will take, and how far it has come. Its time is cubic in the windows."""

import logging
import time
import timeit

import numpy as np

from bagsim.data.windows import Windows
from bagsim.discovery.independence.gpdc.regression import Regression

log = logging.getLogger("bagsim")

LARGEST_TRIAL = 1000
LONG_SERIES = 1000
REPORT_SECONDS = 30.0

# Typical of the paper's models at α = 0.01.
EVALUATIONS_A_FIT = 7


def seconds_a_test(windows: Windows) -> float:
    """A rough time for one test on all windows, from one timed step of a fit."""
    size = min(len(windows), LARGEST_TRIAL)
    values = np.random.default_rng(0).standard_normal((3, size))
    regression = Regression(np.ones(size))
    regression.pose(values[1:], values[0])
    evaluation = min(timeit.repeat(lambda: regression.at(0.0, 0.0), number=1, repeat=3))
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
