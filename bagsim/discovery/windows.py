"""Windows: the times at which a series is analysed, each with its past.

A *node* is a variable at a lag, numbered `lag * N + variable`. A window holds the nodes of
lags 0 to 2 tau_max. A replica is a vector of *weights*: how often it holds each window.
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

SLACK = 32  # vector loads may read this far past the last node


@dataclass(frozen=True)
class Windows:
    series: np.ndarray  # (time, variable); anything, NaN too, where no window reaches
    times: np.ndarray  # the row of each window's lag 0, rising
    tau_max: int

    @classmethod
    def of(cls, series: np.ndarray, tau_max: int) -> "Windows":
        """Every window of a series without gaps."""
        return cls(series, np.arange(2 * tau_max, len(series)), tau_max)

    def __len__(self) -> int:
        return len(self.times)

    @property
    def variables(self) -> int:
        return self.series.shape[1]

    @property
    def nodes(self) -> int:
        return self.variables * (2 * self.tau_max + 1)

    @property
    def graph_shape(self) -> tuple[int, int, int]:
        return self.variables, self.variables, self.tau_max + 1

    def values(self, weights: np.ndarray) -> np.ndarray:
        """A replica's windows in the series' own units, with dims (window, lag, variable)."""
        times = np.repeat(self.times, weights)
        return self.series[times[:, None] - np.arange(2 * self.tau_max + 1)]

    @cached_property
    def table(self) -> np.ndarray:
        """Standardised values, such that `table[rows[w], node]` belongs to window w.

        With time reversed, a window's nodes lie side by side in memory, so the table is a view
        of overlapping rows and takes no more room than the series.
        """
        targets = self.series[self.times]
        # Dividing by the largest value first keeps squares finite in any units.
        unit = np.abs(targets).max(axis=0)
        unit[unit == 0] = 1
        centre = (targets / unit).mean(axis=0) * unit
        spread = ((targets - centre) / unit).std(axis=0) * unit
        standard = (self.series[::-1] - centre) / np.where(spread > 0, spread, unit)
        flat = np.concatenate([np.where(np.isfinite(standard), standard, 0), np.zeros(SLACK)], None)
        return sliding_window_view(flat, self.nodes + SLACK)

    @cached_property
    def rows(self) -> np.ndarray:
        return (len(self.series) - 1 - self.times.astype(np.int64)) * self.variables
