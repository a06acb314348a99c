"""Placing rows on a regular axis, so that a lag of one row is always a lag of one step."""

from collections.abc import Callable
from dataclasses import replace

import numpy as np

from bagsim.data.messages import IGNORE_TIME, Remarks, option
from bagsim.errors import InputError
from bagsim.ingest.table import Table
from bagsim.ingest.time.axis import DAY, Axis, Scale, Times

# How far, in steps, an interval may be off: loggers jitter, and decimal times are rounded.
JITTER = 0.05
ROUNDING = 0.15


def place_on_axis(times: Times, table: Table, remarks: Remarks) -> tuple[Axis, np.ndarray]:
    """The axis, and the step on it of each of the table's rows."""
    order = _order(times.ticks, table.source, remarks)
    ticks, scale = times.ticks[order], times.scale
    if len(ticks) == 1:
        return Axis(scale, ticks[0].item(), 1), np.zeros(1, dtype=np.int64)

    def locate(position: int) -> str:
        return table.locate(np.arange(len(ticks))[order][position])

    ticks, scale, step, strides = _pace(ticks, scale, slice(None), locate)
    steps = np.empty(len(ticks), dtype=np.int64)
    steps[order] = np.concatenate(([0], np.cumsum(strides)))
    return Axis(scale, ticks[0].item(), step), steps


def place_units(times: Times, starts: np.ndarray, table: Table) -> list[tuple[Axis, np.ndarray]]:
    """The same for each unit of a sorted panel, whose first rows are `starts`.

    All share one step: a unit that was seen in waves 1, 3 and 5 has skipped two.
    """
    pairs = np.setdiff1d(np.arange(len(times.ticks) - 1), starts - 1)
    ticks, scale, step = times.ticks, times.scale, 1.0
    steps = np.zeros(len(ticks), dtype=np.int64)
    if len(pairs):
        ticks, scale, step, steps[pairs + 1] = _pace(ticks, scale, pairs, table.locate)
    return [
        (Axis(scale, ticks[start].item(), step), np.cumsum(strides))
        for start, strides in zip(starts, np.split(steps, starts[1:]), strict=True)
    ]


def _pace(
    ticks: np.ndarray, scale: Scale, pairs: np.ndarray | slice, locate: Callable[[int], str]
) -> tuple[np.ndarray, Scale, float, np.ndarray]:
    """The ticks in their coarsest unit, the step, and the steps after each row of `pairs`."""
    _refuse_repeats(ticks, scale, pairs, locate)
    if scale.unit == "us":
        ticks, scale = _coarsest(ticks, scale, np.diff(ticks)[pairs].min())
    return ticks, scale, *_step(ticks, scale, pairs, locate)


def _order(ticks: np.ndarray, source: str, remarks: Remarks) -> np.ndarray | slice:
    if (ticks[1:] >= ticks[:-1]).all():
        return slice(None)
    if (ticks[1:] <= ticks[:-1]).all():
        remarks.notes.append(f"The rows of {source} ran newest first, and were put in order.")
    else:
        remarks.warnings.append(f"The rows of {source} were out of order, and were sorted by time.")
    return np.argsort(ticks, kind="stable")


def _refuse_repeats(
    ticks: np.ndarray, scale: Scale, pairs: np.ndarray | slice, locate: Callable[[int], str]
) -> None:
    repeated = (ticks[1:] == ticks[:-1])[pairs]
    if repeated.any():
        first = int(np.arange(len(ticks) - 1)[pairs][repeated.argmax()])
        raise InputError(
            f"The time {scale.label(ticks[first]).removesuffix(' 00:00:00')} is repeated, at "
            f"{locate(first)} and {locate(first + 1)}. Give each time one row, with a column for "
            f"each variable; or name the column that tells recordings apart with "
            f"{option('recordings')}; or name all columns of the time with {option('time')}; "
            f"or {IGNORE_TIME}."
        )


def _coarsest(ticks: np.ndarray, scale: Scale, shortest: int) -> tuple[np.ndarray, Scale]:
    """Count in months or days where the rows do, since months differ in length."""
    if shortest >= 25 * DAY and scale.calendar == "standard":
        months = ticks.astype("datetime64[us]").astype("datetime64[M]")
        into_month = ticks - months.astype("datetime64[us]").astype(np.int64)
        if np.ptp(into_month) <= 6 * DAY:  # first or last working days move about
            return months.astype(np.int64), Scale("M")
    if shortest >= 0.9 * DAY and np.ptp(ticks % DAY) <= DAY // 12:
        return ticks // DAY, replace(scale, unit="D")
    return ticks, scale


def _step(
    ticks: np.ndarray, scale: Scale, pairs: np.ndarray | slice, locate: Callable[[int], str]
) -> tuple[float, np.ndarray]:
    """The step, and how many of them lie between each row and the next."""
    intervals = np.diff(ticks)[pairs]
    if intervals.min() == intervals.max():
        return intervals[0].item(), np.ones(len(intervals), dtype=np.int64)
    # A low quantile: the median fails if most steps are skipped, the minimum at one stray row.
    step = np.quantile(intervals, 0.2, method="lower").item()
    is_exact = ticks.dtype.kind != "f" and (scale.unit in ("M", "D") or step < 100)
    if not is_exact:
        single = intervals[intervals < 1.4 * step]
        median = np.quantile(single, 0.5, method="lower").item()
        step = single.mean().item() if ticks.dtype.kind == "f" else median
    strides = np.rint(intervals / step)
    slack = 0 if is_exact else ROUNDING if ticks.dtype.kind == "f" else JITTER
    irregular = (strides == 0) | (np.abs(intervals - strides * step) > slack * step)
    if irregular.any():
        row = int(np.arange(len(ticks) - 1)[pairs][irregular.argmax()]) + 1
        raise InputError(
            f"The times are irregular: {scale.label(ticks[row])} at {locate(row)} comes "
            f"{scale.duration(ticks[row] - ticks[row - 1])} after the one before, but the usual "
            f"step is {scale.duration(step)}. Resample the series to one step, or {IGNORE_TIME}."
        )
    return step, np.minimum(strides, 2.0**40).astype(np.int64)
