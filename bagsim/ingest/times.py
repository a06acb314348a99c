"""Reading a table's time columns as ticks, and placing its rows on a regular axis.

On that axis a lag of one row is always a lag of one step.
"""

from collections.abc import Callable
from dataclasses import replace
from datetime import date

import numpy as np
import pandas as pd

from bagsim.data.messages import TimeError, listed
from bagsim.data.recording import DAY, Axis, Scale, Times
from bagsim.errors import InputError
from bagsim.ingest.cells import to_number
from bagsim.ingest.dates import coded_dates, from_datetimes, parse_dates, with_clock
from bagsim.ingest.options import Reading
from bagsim.ingest.table import Table
from bagsim.ingest.time_columns import PARTS, minutes_of, part_values
from bagsim.options import spelled

_MICROSECONDS = {"hour": 3_600_000_000, "minute": 60_000_000, "second": 1_000_000}

# How far, in steps, an interval may be off: loggers jitter, and decimal times are rounded.
JITTER = 0.05
ROUNDING = 0.15


def read_times(table: Table, roles: dict[str, str], reading: Reading) -> Times:
    """The time of each row. `roles` is as in `TimeColumns`."""
    for name in roles.values():
        _refuse_gaps(table, name)
    columns = {role: table.frame[name] for role, name in roles.items()}
    if "number" in columns:
        return _from_single(table, columns["number"], reading)
    if list(columns) == ["clock"]:
        return _from_clock(table, columns["clock"])
    if "elapsed" in columns:
        hours = _fraction(table, roles["hours"], "hours")
        return Times(columns["elapsed"].to_numpy(np.float64) * 86_400 + hours / 1e6, Scale("s"))
    parts = {role: _part(table, roles[role], role) for role in roles if role in PARTS}
    within = [parts[role] * size for role, size in _MICROSECONDS.items() if role in parts]
    within += [_fraction(table, roles[role], role) for role in ("hours", "days") if role in roles]
    if "date" in columns:
        times = _from_dates(table, columns["date"], reading)
    else:
        first_day = {"doy": np.ones_like(parts["year"])} if "days" in roles else {}
        at_midnight = np.equal(sum(within), 0) & bool(within)
        times = _from_parts(table, parts | first_day, at_midnight)
    ticks = times.ticks + sum(within)
    if "clock" in columns and columns["clock"].dtype.kind == "m":
        ticks = ticks + columns["clock"].to_numpy().astype("timedelta64[us]").astype(np.int64)
    elif "clock" in columns:
        ticks = with_clock(ticks, columns["clock"].astype(str), table.locate)
    return Times(ticks, times.scale)


def _refuse_gaps(table: Table, name: str) -> None:
    empty = table.frame[name].isna()
    if empty.any():
        raise TimeError(
            f"The time column {name!r} is empty at {table.locate(int(empty.argmax()))}. "
            f"Fill it in or delete the row"
        )


def _part(table: Table, name: str, part: str) -> np.ndarray:
    values = part_values(table.frame[name], part)
    if values is None:
        _, low, high = PARTS[part]
        raise InputError(
            f"By its place in {spelled('time')}, column {name!r} of {table.source} is the {part}, "
            f"but it does not hold whole numbers from {low} to {high}."
        )
    return values


def _fraction(table: Table, name: str, role: str) -> np.ndarray:
    minutes = minutes_of(table.frame[name], role)
    if minutes is None:
        wanted = "hours, as 13.5 or 1330" if role == "hours" else "months, or days of the year"
        raise InputError(
            f"By its place in {spelled('time')}, column {name!r} of {table.source} should hold "
            f"{wanted}, but it does not."
        )
    return np.rint(minutes * _MICROSECONDS["minute"]).astype(np.int64)


def _from_dates(table: Table, column: pd.Series, reading: Reading) -> Times:
    first = column.iloc[0]
    if isinstance(column.dtype, pd.PeriodDtype):
        column = column.dt.start_time
    if column.dtype.kind == "M":
        return Times(from_datetimes(column), Scale("us"))
    if hasattr(first, "calendar"):
        return _from_model_dates(column.to_numpy())
    if column.dtype.kind == "f" and (column % 1 == 0).all():
        column = column.astype(np.int64)
    date_format = None if isinstance(first, date) else reading.use("date_format")
    ticks = parse_dates(column.astype(str), date_format, table.locate, reading)
    return Times(ticks, Scale("us"))


def _from_model_dates(dates: np.ndarray) -> Times:
    """cftime dates, whose calendar may have no leap days, or twelve months of 30 days."""
    import cftime

    months = np.array([(day.year - 1970) * 12 + day.month - 1 for day in dates])
    if len(set(months)) == len(months) and np.ptp([day.day for day in dates]) <= 5:
        return Times(months, Scale("M"))
    calendar = dates[0].calendar
    ticks = cftime.date2num(dates, "microseconds since 1970-01-01", calendar).astype(np.int64)
    return Times(ticks, Scale("us", "standard" if "gregorian" in calendar else calendar))


def _from_parts(table: Table, parts: dict[str, np.ndarray], at_midnight: np.ndarray) -> Times:
    if "doy" in parts:
        parts = {"year": parts["year"], "day": parts["doy"]}
    month = parts.get("month", 3 * parts.get("quarter", 1) - 2 if "day" not in parts else 1)
    months = (parts["year"] - 1970) * 12 + month - 1
    if "day" in parts:
        days = _first_days(months) + parts["day"] - 1
        beyond = days >= _first_days(months + (1 if "month" in parts else 12))
        if "month" not in parts:  # loggers end a year at hour 0 of the day after its last
            beyond &= (days > _first_days(months + 12)) | ~at_midnight
        if beyond.any():
            row = int(beyond.argmax())
            raise TimeError(
                f"There is no date with {listed(f'{k} {v[row]}' for k, v in parts.items())}, as "
                f"at {table.locate(row)}. Delete the row"
            )
        return Times(days * DAY, Scale("us"))
    if "week" in parts:
        fourth = _first_days((parts["year"] - 1970) * 12) + 3  # 4 January is in ISO week 1
        return Times((fourth - (fourth + 3) % 7 + 7 * (parts["week"] - 1)) * DAY, Scale("us"))
    return Times(months, Scale("M"))


def _first_days(months: np.ndarray) -> np.ndarray:
    return months.astype("datetime64[M]").astype("datetime64[D]").astype(np.int64)


def _from_clock(table: Table, column: pd.Series) -> Times:
    if column.dtype.kind == "m":
        return Times(column.dt.total_seconds().to_numpy(), Scale("s"))
    seconds = with_clock(np.zeros(len(column), np.int64), column.astype(str), table.locate) / 1e6
    return Times(np.unwrap(seconds, period=86_400), Scale("s"))  # on through midnight


def _from_single(table: Table, column: pd.Series, reading: Reading) -> Times:
    """One column of numbers, or of dates that only `date_format` can explain."""
    if reading.date_format is not None:
        return _from_dates(table, column, reading)
    if column.dtype.kind not in "iuf":
        numbers = column.map(lambda cell: to_number(str(cell), table.decimal or "."))
        if 2 * numbers.count() < len(numbers):
            return _from_dates(table, column, reading)
        column = numbers
    values = column.to_numpy(dtype=np.int64 if column.dtype.kind in "iu" else np.float64)
    if not np.isfinite(values).all():
        raise TimeError(
            f"The time column {column.name!r} holds no number at "
            f"{table.locate(int(np.isfinite(values).argmin()))}. Correct it"
        )
    dated = coded_dates(values, str(column.name), table.may_count_days)
    if dated is not None and dated.scale.is_guess:
        reading.note(
            f"The numbers in {column.name!r} of {table.source} are taken for a spreadsheet's days."
        )
    return dated or Times(values, Scale(""))


def place_on_axis(times: Times, table: Table, reading: Reading) -> tuple[Axis, np.ndarray]:
    """The axis, and the step on it of each of the table's rows."""
    order = _order(times.ticks, table.source, reading)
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


def _order(ticks: np.ndarray, source: str, reading: Reading) -> np.ndarray | slice:
    if (ticks[1:] >= ticks[:-1]).all():
        return slice(None)
    if (ticks[1:] <= ticks[:-1]).all():
        reading.note(f"The rows of {source} ran newest first, and were put in order.")
    else:
        reading.warn(f"The rows of {source} were out of order, and were sorted by time.")
    return np.argsort(ticks, kind="stable")


def _refuse_repeats(
    ticks: np.ndarray, scale: Scale, pairs: np.ndarray | slice, locate: Callable[[int], str]
) -> None:
    repeated = (ticks[1:] == ticks[:-1])[pairs]
    if repeated.any():
        first = int(np.arange(len(ticks) - 1)[pairs][repeated.argmax()])
        raise TimeError(
            f"The time {scale.label(ticks[first]).removesuffix(' 00:00:00')} is repeated, at "
            f"{locate(first)} and {locate(first + 1)}. Give each time one row, with a column for "
            f"each variable, or name the column that tells recordings apart with "
            f"{spelled('recordings')}, or name all columns of the time with {spelled('time')}"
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
        raise TimeError(
            f"The times are irregular: {scale.label(ticks[row])} at {locate(row)} comes "
            f"{scale.duration(ticks[row] - ticks[row - 1])} after the one before, but the usual "
            f"step is {scale.duration(step)}. Resample the series to one step"
        )
    return step, np.minimum(strides, 2.0**40).astype(np.int64)
