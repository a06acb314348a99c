"""Whether the data suit a test, and the units that it needs."""

from collections.abc import Iterable, Sequence

import numpy as np

from bagsim.data.windows import Windows
from bagsim.errors import InputError

NEIGHBOURS = 10  # over which parcorr_wls estimates the noise, unless told otherwise
LARGEST_STEP, LARGEST_MEAN = 4.0, 2.0  # of standard units: on average, and in standard deviations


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
    dry = [repr(name) for name, values in _columns(windows, names) if rests(values)]
    if dry:
        yield (
            f"The test parcorr_wls weighs each value by the spread of its neighbours, but "
            f"{', '.join(dry)} can stay at zero, or at another value, for {NEIGHBOURS} steps and "
            "more. The links of such a column are tested without weights, as by the test parcorr."
        )


def fit_to_weigh(windows: Windows) -> Windows:
    """Standardised, unless they nearly are, so that there the graphs stay tigramite's.

    Its weighted test fits no intercept, and takes the noise of the first windows to be 1 in any
    units. Away from standard units either makes false links.
    """
    columns = windows.series[windows.times].T
    with np.errstate(over="ignore", invalid="ignore"):
        is_near = np.abs(np.diff(columns)).mean(axis=1) <= LARGEST_STEP
        is_near &= np.abs(columns.mean(axis=1)) <= LARGEST_MEAN * columns.std(axis=1)
    if is_near.all() and not any(map(rests, columns)):
        return windows
    # Equal numbers of single precision add up exactly, so a constant replica shows as one.
    series = windows.standardised[::-1].astype(np.float32).astype(float)
    return Windows(series, windows.times, windows.tau_max)


def rests(values: np.ndarray) -> bool:
    """Whether `NEIGHBOURS` in a row are equal."""
    changes = np.flatnonzero(np.diff(values))
    return bool(np.diff(changes, prepend=-1, append=len(values) - 1).max() >= NEIGHBOURS)


def _columns(windows: Windows, names: Sequence[str]) -> Iterable[tuple[str, np.ndarray]]:
    return zip(names, windows.series[windows.times].T, strict=True)
