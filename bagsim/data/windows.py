"""Windows: the times at which a series is analysed, each with its past.

A *node* is a variable at a lag, numbered `lag * N + variable`. A window holds the nodes of
lags 0 to 2 tau_max. A replica is a vector of *weights*: how often it holds each window.
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from bagsim.jit import kernel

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
        flat = np.zeros(self.series.size + SLACK)
        # One layout and no read-only arrays, or numba would compile a version for each.
        series = np.require(self.series, float, ["C", "W"])
        _standardise(flat, series, np.require(self.times, int, ["C", "W"]))
        width = self.nodes + SLACK
        return np.ndarray((len(flat) - width + 1, width), buffer=flat, strides=flat.strides * 2)

    @property
    def standardised(self) -> np.ndarray:
        """The values of `table`, with dims (time, variable) and the last time first."""
        return self.table.base[: self.series.size].reshape(self.series.shape)  # type: ignore[index]

    @cached_property
    def rows(self) -> np.ndarray:
        return (len(self.series) - 1 - self.times.astype(np.int64)) * self.variables


@kernel
def _standardise(out: np.ndarray, series: np.ndarray, times: np.ndarray) -> None:
    """Write the rows last first, centred and scaled as at `times`, with 0 for a missing value."""
    length, variables = series.shape
    for i in range(variables):
        largest = centre = variance = 0.0
        for t in times:
            largest = max(largest, abs(series[t, i]))
        unit = largest if largest > 0 else 1.0  # keeps sums and squares finite in any units
        for t in times:
            centre += series[t, i] / unit
        centre = centre / len(times) * unit
        for t in times:
            variance += ((series[t, i] - centre) / unit) ** 2
        spread = np.sqrt(variance / len(times)) * unit if variance > 0 else unit
        for t in range(length):
            value = (series[t, i] - centre) / spread
            out[(length - 1 - t) * variables + i] = value if np.isfinite(value) else 0.0
