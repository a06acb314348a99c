"""Removing a linear trend and a seasonal cycle from a recording."""

from collections.abc import Callable
from dataclasses import replace
from functools import partial

import numpy as np

from bagsim.data.recording import DAY, Recording
from bagsim.errors import InputError
from bagsim.options import spelled

HARMONICS = 4

# Takes (value, series) data and the row of each value; returns the data less a fitted part.
Removal = Callable[[np.ndarray, np.ndarray], np.ndarray]


def to_anomalies(
    recording: Recording, detrend: bool, deseason: bool, period: int | None
) -> tuple[Recording, str]:
    """Return the recording less its trend and cycles, and a phrase for what was removed.

    `deseason` removes the daily and seasonal cycles, or else the cycle of `period` steps.
    """
    cycles = _cycles(recording, period) if deseason else {}
    removed = " and ".join([*cycles, "a linear trend"] if detrend else cycles)
    values = recording.values.copy()
    for name, series in zip(recording.names, values.T, strict=True):
        rows = np.flatnonzero(~np.isnan(series))
        if len(rows) == 0:
            continue
        spread = np.ptp(series[rows])
        series[rows] = _residual(series[rows], rows, list(cycles.values()), detrend)
        if len(rows) > 2 and np.ptp(series[rows]) < 1e-10 * spread:
            raise InputError(
                f"Column {name!r} of {recording.source} is nothing but {removed}. "
                f"Leave it out by naming the others in {spelled('columns')}."
            )
    return replace(recording, values=values), removed


def _residual(
    series: np.ndarray, rows: np.ndarray, cycles: list[Removal], detrend: bool
) -> np.ndarray:
    """Return the series minus its cycles and, if asked, its trend.

    The cycles are removed from time too, which fits trend and cycles jointly (Frisch-Waugh).
    """
    both = np.column_stack([series - series.mean(), rows - rows.mean()])
    for remove in cycles:
        both = remove(both, rows)
    return _minus_fit(both[:, 0], both[:, 1:]) if detrend else both[:, 0]


def _cycles(recording: Recording, period: int | None) -> dict[str, Removal]:
    """The cycles to remove, by description. Each must occur at least twice."""
    steps, axis = len(recording.values), recording.axis
    cycles: dict[str, Removal] = {}
    if period is not None:
        if steps >= 2 * period:
            cycles[f"the mean cycle of {period} steps"] = partial(_minus_phase_means, period)
    elif axis is None or not axis.scale.is_dated:
        raise InputError(
            f"No dates were read from {recording.source}, so {spelled('deseason', True)} needs "
            f"the length of the cycle in steps: pass {spelled('period')}."
        )
    else:
        day, year = DAY / axis.step, axis.scale.year / axis.step
        if axis.scale.unit == "us" and 2 <= day <= steps / 2:
            cycles["the daily cycle"] = _removal(day, by_phase=True)
        if 2 <= year <= (steps + 1) / 2:
            cycles["the seasonal cycle"] = _removal(year, by_phase=axis.scale.unit == "M")
    if not cycles:
        raise InputError(
            f"{spelled('deseason', True)} needs two whole cycles of two or more steps, which "
            f"{recording.source} does not hold. Drop it, or set the cycle with {spelled('period')}."
        )
    return cycles


def _removal(period: float, by_phase: bool) -> Removal:
    if by_phase and period.is_integer():
        return partial(_minus_phase_means, int(period))
    return partial(_minus_harmonics, period)


def _minus_phase_means(period: int, data: np.ndarray, rows: np.ndarray) -> np.ndarray:
    phase = rows % period
    sums = np.column_stack([np.bincount(phase, weights=series) for series in data.T])
    return data - sums[phase] / np.bincount(phase)[phase, None]


def _minus_harmonics(period: float, data: np.ndarray, rows: np.ndarray) -> np.ndarray:
    """Remove a smooth cycle. A mean for each day of the year would mostly fit noise."""
    orders = np.arange(1, min(HARMONICS, int(period / 2)) + 1)
    angles = np.outer(rows, orders) * (2 * np.pi / period)
    return _minus_fit(data, np.column_stack([np.ones(len(rows)), np.cos(angles), np.sin(angles)]))


def _minus_fit(data: np.ndarray, design: np.ndarray) -> np.ndarray:
    return data - design @ np.linalg.lstsq(design, data)[0]
