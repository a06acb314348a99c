"""The table of ways to resample. docs/architecture.md has the recipe for adding one.

A replica is a vector of weights: how often it holds each window. `discover --help` reads this
table, so the compiled functions that fill in the weights are in `draws.py`, which is imported late.
"""

from __future__ import annotations

import math
from collections.abc import Callable
from typing import TYPE_CHECKING, Any, NamedTuple

from bagsim.errors import InputError
from bagsim.plugins import late

if TYPE_CHECKING:
    import numpy as np

BOOTSTRAP_SHARE = 0.632  # of the windows: those that a bootstrap replica holds at least once
STRETCH_SHARE = 0.8  # of the windows, in a replica of a method that takes a series
# Beyond these, replicas overlap so much that a chance link of the sample is in nearly all.
LARGEST_SUBSAMPLE, FEWEST_BLOCKS = 0.8, 5
_OVERSTATED = (
    "so they hardly differ, and confidence overstates how often a link would be found again"
)


class Resampling(NamedTuple):
    """One way to resample. `value` below is that of its own option, or None if it has none."""

    name: str
    # (weights, seeds, value). Fills in the int32 weights, which are zeros with dims (replica,
    # window). Row r may depend on seeds[r] alone.
    fill: Callable[[np.ndarray, np.ndarray, Any], None]
    option: str = ""  # the field of `Spec` that only this way reads, if there is one
    # (the number of windows, what the user gave or None) -> the value to use. Raises InputError
    # if it does not suit that many windows.
    resolve: Callable[[int, Any], Any] = lambda windows, given: given
    # (the number of windows, the value) -> about how many different ones a replica holds
    distinct: Callable[[int, Any], int] = lambda windows, value: round(BOOTSTRAP_SHARE * windows)
    # (the number of windows, the value) -> a warning if replicas are too much alike, or ""
    warning: Callable[[int, Any], str] = lambda windows, value: ""
    # Whether it draws as many windows as the sample has, with replacement. Only then does an
    # estimate vary over replicas as it does over samples.
    full_size: bool = False
    repeats: bool = True  # whether a replica may hold a window more than once


class Draw(NamedTuple):
    """A way to resample, applied to a number of windows. `Spec.draw` makes one."""

    record: Resampling
    windows: int
    value: Any

    def weights(self, seeds: np.ndarray) -> np.ndarray:
        """Return how often each replica holds each window, with dims (replica, window)."""
        import numpy as np

        weights = np.zeros((len(seeds), self.windows), np.int32)
        self.record.fill(weights, seeds, self.value)
        return weights

    @property
    def distinct(self) -> int:
        return self.record.distinct(self.windows, self.value)

    @property
    def warning(self) -> str:
        return self.record.warning(self.windows, self.value)


def _block_length(windows: int, given: int | None) -> int:
    length = given or int(math.cbrt(windows) + 1e-9)
    if 2 * length > windows:
        raise InputError(
            f"block_length = {length} leaves fewer than two blocks in {windows} windows. Lower it "
            f"to {windows // 2} or less."
        )
    return length


def _few_blocks(windows: int, length: int) -> str:
    if length <= (longest := max(windows // FEWEST_BLOCKS, 1)):
        return ""
    return (
        f"Each replica is made of fewer than {FEWEST_BLOCKS} blocks, {_OVERSTATED}. Lower "
        f"block_length to {longest} or less."
    )


def subsample_size(windows: int, value: float) -> int:
    """Return the windows in a subsample, given their share or, above 1, their number."""
    return round(value * windows if value < 1 else value)


def _subsample_value(windows: int, given: float | None) -> float:
    value = given or BOOTSTRAP_SHARE
    if not 3 <= (size := subsample_size(windows, value)) < windows:
        raise InputError(
            f"subsample = {value} takes {size} of {windows} windows. Choose a size that takes at "
            "least 3, and not all."
        )
    return value


def _large_subsample(windows: int, value: float) -> str:
    share = value if value < 1 else round(value / windows, 3)
    if share <= LARGEST_SUBSAMPLE:
        return ""
    return (
        f"Each replica holds {100 * share:g}% of the windows, {_OVERSTATED}. Lower subsample to "
        f"{BOOTSTRAP_SHARE}, or better, use the bootstrap."
    )


def _fill_stretch(weights: np.ndarray, seeds: np.ndarray, length: int) -> None:
    for row, seed in zip(weights, seeds.tolist(), strict=True):
        first = seed % (len(row) - length + 1)
        row[first : first + length] = 1


# The one way for a method that takes a series: joining pieces would show it steps that never were.
STRETCH = Resampling(
    "stretch",
    _fill_stretch,
    resolve=lambda windows, given: round(STRETCH_SHARE * windows),
    distinct=lambda windows, length: length,
)


def _fill_subsamples(weights: np.ndarray, seeds: np.ndarray, value: float) -> None:
    late("analysis.draws:subsample")(weights, seeds, subsample_size(weights.shape[1], value))


_RECORDS = (
    Resampling("bootstrap", late("analysis.draws:bootstrap"), full_size=True),
    Resampling(
        "blocks",
        late("analysis.draws:moving_blocks"),
        option="block_length",
        resolve=_block_length,
        warning=_few_blocks,
        full_size=True,
    ),
    Resampling(
        "subsample",
        _fill_subsamples,
        option="subsample",
        resolve=_subsample_value,
        distinct=subsample_size,
        warning=_large_subsample,
        repeats=False,
    ),
)
RESAMPLINGS = {record.name: record for record in _RECORDS}
DEFAULT_RESAMPLING = _RECORDS[0].name  # the paper's
# For a method that draws from a posterior: each draw sees every window once. It is not a choice.
UNCHANGED = Resampling(
    "none", lambda weights, seeds, value: weights.fill(1), distinct=lambda windows, _: windows
)
