"""Whether the data suit a test."""

from collections.abc import Iterable, Sequence

import numpy as np

from bagsim.discovery.windows import Windows
from bagsim.errors import InputError

NEIGHBOURS = 10  # over which parcorr_wls estimates the noise, unless told otherwise


def categories(windows: Windows, names: Sequence[str], test: str) -> Iterable[str]:
    """On measurements each value would be a category of its own, and no link would show."""
    if np.any(windows.series[windows.times] % 1):
        raise InputError(
            f"The test {test} is for categories, coded as whole numbers, and this data has "
            "fractions. Bin the data first, or choose another test."
        )
    counts = {name: len(np.unique(values)) for name, values in _columns(windows, names)}
    # Below five windows a cell, even the table of two such columns is mostly empty.
    most = np.clip(np.sqrt(len(windows) / 5), 5, 20)
    if many := [f"{name!r} ({count:,})" for name, count in counts.items() if count > most]:
        yield (
            f"The test {test} takes each value for a category of its own, and {len(windows):,} "
            f"windows are too few for the distinct values of {', '.join(many)}, so links will be "
            "missed. Bin them, as into terciles, or choose a test for numbers, such as parcorr."
        )


def weights(windows: Windows, names: Sequence[str]) -> Iterable[str]:
    dry = [repr(name) for name, values in _columns(windows, names) if rests_at_zero(values)]
    if dry:
        yield (
            f"The test parcorr_wls weighs each value by the size of its neighbours, but "
            f"{', '.join(dry)} can stay at zero for {NEIGHBOURS} steps and more. The links of such "
            "a column are tested without weights, as by the test parcorr."
        )


def rests_at_zero(values: np.ndarray, steps: int = NEIGHBOURS) -> bool:
    others = np.flatnonzero(values)
    return bool(np.diff(others, prepend=-1, append=len(values)).max() > steps)


def _columns(windows: Windows, names: Sequence[str]) -> Iterable[tuple[str, np.ndarray]]:
    return zip(names, windows.series[windows.times].T, strict=True)
