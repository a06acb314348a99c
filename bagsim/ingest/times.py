"""Reading a table's time columns as ticks, and placing its rows on a regular axis.

On that axis a lag of one row is always a lag of one step.
"""

import re
from dataclasses import replace
from datetime import date

import numpy as np
import pandas as pd

from bagsim.data.messages import TimeError, listed
from bagsim.data.recording import DAY, MIN_WINDOWS, Axis, Scale, Times, convert
from bagsim.data.times import advise_resampling, bins
from bagsim.errors import InputError
from bagsim.ingest.cells import is_age, may_be_age, to_number
from bagsim.ingest.dates import coded_dates, from_datetimes, from_weeks, parse_dates, with_clock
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
    first = next(iter(columns.values()))
    return _on_calendar(Times(ticks, times.scale), first, table.source, reading)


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
    """Return the times that columns such as year, month and day make up."""
    if "doy" in parts:
        parts = {"year": parts["year"], "day": parts["doy"]}
    month = parts.get("month", 3 * parts.get("quarter", 1) - 2 if "day" not in parts else 1)
    months = (parts["year"] - 1970) * 12 + month - 1
    if "day" in parts:
        days = convert(months, "M", "D") + parts["day"] - 1
        beyond = days >= convert(months + (1 if "month" in parts else 12), "M", "D")
        if "month" not in parts:  # loggers end a year at hour 0 of the day after its last
            beyond &= (days > convert(months + 12, "M", "D")) | ~at_midnight
        if beyond.any():
            row = int(beyond.argmax())
            raise TimeError(
                f"There is no date with {listed(f'{k} {v[row]}' for k, v in parts.items())}, as "
                f"at {table.locate(row)}. Delete the row"
            )
        return Times(days * DAY, Scale("us"))
    if "week" in parts:
        return from_weeks(parts["year"], parts["week"])
    return Times(months, Scale("M"))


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
    if counts_backwards(table, str(column.name), values, reading):
        return Times(-values, Scale(""))
    dated = coded_dates(values, str(column.name), table.may_count_days)
    if dated is not None and dated.scale.is_guess:
        reading.note(
            f"The numbers in {column.name!r} of {table.source} are taken for a spreadsheet's days."
        )
    return dated or Times(values, Scale(""))


def counts_backwards(table: Table, name: str, values: np.ndarray, reading: Reading) -> bool:
    """Whether a column of numbers is an age, which falls as time goes on. Warn if it may be one."""
    sign, title = reading.time_sign(name), table.title(name)
    if sign is None and (not may_be_age(title) or np.median(values) <= 0):  # negated already
        return False
    if sign is None and not is_age(title):
        reading.doubt(
            f"Time is taken to run on as {name!r} of {table.source} rises. If it is an age before "
            f"the present, that reverses every link: pass {spelled('time', f'-{name}')}. If it is "
            f"not, pass {spelled('time', f'+{name}')}."
        )
        return False
    if sign != 1:
        reading.note(f"{name!r} of {table.source} counts backwards, so time is its negative.")
    return sign != 1


def _on_calendar(times: Times, column: pd.Series, source: str, reading: Reading) -> Times:
    """Mend two ways in which dates hide their step: months in UTC, and weeks within years."""
    ticks = times.ticks
    if times.scale != Scale("us") or len(ticks) < 3 or 0 < abs(ticks[1] - ticks[0]) <= DAY:
        return times
    starts = convert(convert(ticks, "us", "M") + 1, "M", "us")
    early = starts - ticks
    if (early <= 14 * DAY // 24).all() and not (early % (DAY // 96)).any():
        first = str(column.iloc[0])
        if re.search(r"(?i)(z|utc|gmt|\+00:?(00)?)$", first) and np.median(early) != DAY // 2:
            reading.note(f"Times such as {first} in {source} are taken as a local month's start.")
            return Times(starts, times.scale)
        if reading.months:
            reading.warn(
                f"{first} in {source} counts for the month that ends then. If it is the start of "
                "the next month in another time zone, all months are read one too early."
            )
    years = convert(ticks, "us", "Y")
    offsets = ticks - convert(years, "Y", "us")
    step = int(np.gcd.reduce(offsets))
    if step % DAY or not 2 * DAY <= step <= 16 * DAY or not (np.diff(ticks) % step).any():
        return times
    if np.median(np.diff(np.unique(ticks))) != step:
        return times
    count = max(offsets.max() // step + 1, 365 * DAY // step)
    reading.note(f"Each year of {source} has {count} steps, and they are taken as equal.")
    numbers = years * count + offsets // step
    even = int(times.scale.year / count / 1e6) * 1_000_000
    return Times(ticks.min() + (numbers - numbers.min()) * even, times.scale)


def place_on_axis(times: Times, table: Table, reading: Reading) -> tuple[Axis, np.ndarray]:
    """Return the axis, and the step on it of each of the table's rows, in whatever order."""
    order = _order(times.ticks, table.source, reading)
    ((axis, in_order),) = place_units(
        times.take(order), [len(times.ticks)], table.take(order), reading
    )
    steps = np.empty_like(in_order)
    steps[order] = in_order
    return axis, steps


def place_units(
    times: Times, lengths: list[int], table: Table, reading: Reading
) -> list[tuple[Axis, np.ndarray]]:
    """The same for each unit of a sorted table, in which the units have these numbers of rows.

    All share one step: a unit that was seen in waves 1, 3 and 5 has skipped two.
    """
    ticks, scale, step = times.ticks, times.scale, 1.0
    starts = np.cumsum([0, *lengths[:-1]])
    if reading.resample is not None:
        units = (times.take(slice(at, at + n)) for at, n in zip(starts, lengths, strict=True))
        return [_resampled(unit, reading.resample, table, reading) for unit in units]
    later = np.delete(np.arange(len(ticks)), starts)  # the rows that follow one of their unit
    strides = np.zeros(len(ticks), dtype=np.int64)
    if len(later):
        intervals = ticks[later] - ticks[later - 1]
        if not intervals.all():
            row = later[(intervals == 0).argmax()]
            raise TimeError(
                f"The time {scale.label(ticks[row]).removesuffix(' 00:00:00')} is repeated, at "
                f"{table.locate(row - 1)} and {table.locate(row)}. Give each time one row, with a "
                "column for each variable, or name the column that tells recordings apart with "
                f"{spelled('recordings')}, or name all columns of the time with {spelled('time')}"
            )
        if scale.unit == "us":
            ticks, scale = _coarsest(ticks, scale, intervals.min())
        step, strides[later] = _step(ticks, scale, later, table)
    return [
        (Axis(scale, ticks[start].item(), step), np.cumsum(own))
        for start, own in zip(starts, np.split(strides, starts[1:]), strict=True)
    ]


def _resampled(times: Times, step: str, table: Table, reading: Reading) -> tuple[Axis, np.ndarray]:
    """Place sorted times on an axis with the user's step, on which several may share a step."""
    axis, steps = bins(times, step, reading.remarks.origins)
    repeated = np.diff(times.ticks) == 0
    if repeated.any():
        reading.warn(
            f"Some times of {table.source} are repeated, and their rows are averaged. If they "
            f"belong to separate recordings, name the column for that with {spelled('recordings')}."
        )
    if len(steps) > MIN_WINDOWS and not repeated.any() and np.diff(steps).min() > 1:
        raise InputError(
            f"{spelled('resample', step)} is shorter than the time between any two rows of "
            f"{table.source}. It takes means, and makes up no values: give a longer step."
        )
    reading.note(f"The values are averaged over steps of {axis.step_label}.")
    return axis, steps


def _order(ticks: np.ndarray, source: str, reading: Reading) -> np.ndarray | slice:
    """Return the order that sorts the rows by time, and say so if they were not in it."""
    if (ticks[1:] >= ticks[:-1]).all():
        return slice(None)
    if (ticks[1:] <= ticks[:-1]).all():
        reading.note(f"The rows of {source} ran newest first, and were put in order.")
    else:
        reading.warn(f"The rows of {source} were out of order, and were sorted by time.")
    return np.argsort(ticks, kind="stable")


def _coarsest(ticks: np.ndarray, scale: Scale, shortest: int) -> tuple[np.ndarray, Scale]:
    """Count in months or days where the rows do, since months differ in length."""
    if shortest >= 25 * DAY and scale.calendar == "standard":
        months = convert(ticks, "us", "M")
        if np.ptp(ticks - convert(months, "M", "us")) <= 6 * DAY:  # first working days move about
            return months, Scale("M")
    if shortest >= 0.9 * DAY and np.ptp(ticks % DAY) <= DAY // 12:
        return ticks // DAY, replace(scale, unit="D")
    return ticks, scale


def _step(
    ticks: np.ndarray, scale: Scale, rows: np.ndarray, table: Table
) -> tuple[float, np.ndarray]:
    """The step, and how many of them lie between each of these rows and the one before."""
    intervals = ticks[rows] - ticks[rows - 1]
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
        row = rows[irregular.argmax()]
        raise TimeError(
            f"The times are irregular: {scale.label(ticks[row])} at {table.locate(row)} comes "
            f"{scale.duration(ticks[row] - ticks[row - 1])} after the one before, but the usual "
            f"step is {scale.duration(step)}. Average over regular steps with "
            f"{advise_resampling(scale, step)}"
        )
    return step, np.minimum(strides, 2.0**40).astype(np.int64)
