"""How long GPDC will take, and how far it has come. Its time is cubic in the windows."""

import logging
import time
import timeit

import numpy as np

from bagsim.discovery.gpdc.regression import Regression
from bagsim.discovery.windows import Windows

log = logging.getLogger("bagsim")

LARGEST_TRIAL = 1000
LONG_SERIES = 1000
REPORT_SECONDS = 30.0

# Typical of the paper's models at α = 0.01.
EVALUATIONS_A_FIT = 11
FITS_A_LINK = {"pcmciplus": 3, "pc": 10, "lpcmci": 30}


def run_seconds(method: str, windows: Windows) -> float:
    """A rough time for one run on all windows, from one timed step of a fit."""
    size = min(len(windows), LARGEST_TRIAL)
    values = np.random.default_rng(0).standard_normal((size, 3))
    regression = Regression(values[:, 1:], values[:, 0], np.ones(size))
    evaluation = min(timeit.repeat(lambda: regression.loss(1.0, 1.0), number=1, repeat=3))
    fits = FITS_A_LINK[method] * int(np.prod(windows.graph_shape))
    return fits * EVALUATIONS_A_FIT * evaluation * (len(windows) / size) ** 3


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
