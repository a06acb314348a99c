"""The GPDC test on one replica."""

import numpy as np

from bagsim.data.windows import Windows
from bagsim.discovery.engine import Method
from bagsim.discovery.independence.columns import standard_columns
from bagsim.discovery.independence.gpdc.cost import FitCounter
from bagsim.discovery.independence.gpdc.distance import distance_correlation, ranks
from bagsim.discovery.independence.gpdc.null import null_for
from bagsim.discovery.independence.gpdc.regression import Regression
from bagsim.discovery.serial import Answer, Memo, Meter

REMEMBERED_RANKS = 20_000_000  # eight bytes each


def new_test(
    method: Method,
    windows: Windows,
    meter: Meter,
    weights: np.ndarray,
    seed: int,
    fit_repeats: bool,
) -> Answer:
    return GPDC(windows, weights, meter, fit_repeats)


class GPDC:
    """Residuals are kept, so the tests and the α values of a replica share them.

    A Gaussian process can explain exact repeats with no noise at all, and then conditions on
    nothing. So it is fitted to each distinct window once, unless `fit_repeats` asks for
    tigramite's behaviour. The distance correlation counts every repeat either way.
    """

    def __init__(
        self, windows: Windows, weights: np.ndarray, meter: Meter, fit_repeats: bool = False
    ) -> None:
        self._values, self._counts, self._constant = standard_columns(windows, weights)
        fitted = self._counts if fit_repeats else np.ones_like(self._counts)
        self._regression = Regression(fitted, meter.check_stop)
        self._size = int(self._counts.sum())
        self._fits = FitCounter(weights)
        self._residual_ranks = Memo(self._regress, meter, REMEMBERED_RANKS // self._size)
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
            self._regression.pose(self._values[list(given)], residuals)
            residuals = self._regression.residuals()
            self._fits.count()
        return ranks(np.repeat(residuals, self._counts))
