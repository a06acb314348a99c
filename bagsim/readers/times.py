"""Reading a table's time columns as ticks on one scale."""

from dataclasses import dataclass
from datetime import date

import numpy as np
import pandas as pd

from bagsim.errors import InputError
from bagsim.readers.axis import DAY, Scale
from bagsim.readers.cells import to_number
from bagsim.readers.dates import from_datetimes, parse_dates, with_clock
from bagsim.readers.messages import IGNORE_TIME, listed, option
from bagsim.readers.options import Options
from bagsim.readers.table import INDEX, Table
from bagsim.readers.timecolumns import PARTS, part_values, plain_name

_MICROSECONDS = {"hour": 3_600_000_000, "minute": 60_000_000, "second": 1_000_000}
_COMPACT = {6: "%Y%m", 7: "%Y%j", 8: "%Y%m%d", 10: "%Y%m%d%H", 12: "%Y%m%d%H%M", 14: "%Y%m%d%H%M%S"}
_EXCEL_1970 = 25_569


@dataclass(frozen=True)
class Times:
    ticks: np.ndarray
    scale: Scale


def read_times(table: Table, roles: dict[str, str], options: Options) -> Times:
    """The time of each row. `roles` is as in `TimeColumns`."""
    for name in roles.values():
        _refuse_gaps(table, name)
    columns = {role: table.frame[name] for role, name in roles.items()}
    if "number" in columns:
        return _from_single(table, columns["number"], options)
    if list(columns) == ["clock"]:
        return _from_clock(table, columns["clock"])
    parts = {role: _part(table, roles[role], role) for role in roles if role in PARTS}
    if "date" in columns:
        times = _from_dates(table, columns["date"], options)
    else:
        times = _from_parts(table, parts)
    ticks = times.ticks + sum(
        parts[role] * size for role, size in _MICROSECONDS.items() if role in parts
    )
    if "clock" in columns and columns["clock"].dtype.kind == "m":
        ticks = ticks + columns["clock"].to_numpy().astype("timedelta64[us]").astype(np.int64)
    elif "clock" in columns:
        ticks = with_clock(ticks, columns["clock"].astype(str), table.locate)
    return Times(ticks, times.scale)


def _refuse_gaps(table: Table, name: str) -> None:
    empty = table.frame[name].isna()
    if empty.any():
        raise InputError(
            f"The time column {name!r} is empty at {table.locate(int(empty.argmax()))}. "
            f"Fill it in or delete the row, or {IGNORE_TIME}."
        )


def _part(table: Table, name: str, part: str) -> np.ndarray:
    values = part_values(table.frame[name], part)
    if values is None:
        _, low, high = PARTS[part]
        raise InputError(
            f"By its place in {option('time')}, column {name!r} of {table.source} is the {part}, "
            f"but it does not hold whole numbers from {low} to {high}."
        )
    return values


def _from_dates(table: Table, column: pd.Series, options: Options) -> Times:
    first = column.iloc[0]
    if isinstance(column.dtype, pd.PeriodDtype):
        column = column.dt.start_time
    if column.dtype.kind == "M":
        return Times(from_datetimes(column), Scale("us"))
    if hasattr(first, "calendar"):
        return _from_model_dates(column.to_numpy())
    if column.dtype.kind == "f" and (column % 1 == 0).all():
        column = column.astype(np.int64)
    date_format = None if isinstance(first, date) else options.date_format
    return Times(parse_dates(column.astype(str), date_format, table.locate), Scale("us"))


def _from_model_dates(dates: np.ndarray) -> Times:
    """cftime dates, whose calendar may have no leap days, or twelve months of 30 days."""
    import cftime

    months = np.array([(day.year - 1970) * 12 + day.month - 1 for day in dates])
    if len(set(months)) == len(months) and np.ptp([day.day for day in dates]) <= 5:
        return Times(months, Scale("M"))
    calendar = dates[0].calendar
    ticks = cftime.date2num(dates, "microseconds since 1970-01-01", calendar).astype(np.int64)
    return Times(ticks, Scale("us", "standard" if "gregorian" in calendar else calendar))


def _from_parts(table: Table, parts: dict[str, np.ndarray]) -> Times:
    month = parts.get("month", 3 * parts.get("quarter", 1) - 2 if "day" not in parts else 1)
    months = (parts["year"] - 1970) * 12 + month - 1
    if "day" in parts:
        days = _first_days(months) + parts["day"] - 1
        beyond = days >= _first_days(months + (1 if "month" in parts else 12))
        if beyond.any():
            row = int(beyond.argmax())
            raise InputError(
                f"There is no date with {listed(f'{k} {v[row]}' for k, v in parts.items())}, as "
                f"at {table.locate(row)}. Delete the row, or {IGNORE_TIME}."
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


def _from_single(table: Table, column: pd.Series, options: Options) -> Times:
    """One column of numbers, or of dates that only `date_format` can explain."""
    if options.date_format is not None:
        return _from_dates(table, column, options)
    if column.dtype.kind not in "iuf":
        numbers = column.map(lambda cell: to_number(str(cell), table.decimal or "."))
        if 2 * numbers.count() < len(numbers):
            return _from_dates(table, column, options)
        column = numbers
    values = column.to_numpy(dtype=np.int64 if column.dtype.kind in "iu" else np.float64)
    if not np.isfinite(values).all():
        raise InputError(
            f"The time column {column.name!r} holds no number at "
            f"{table.locate(int(np.isfinite(values).argmin()))}. Correct it, or {IGNORE_TIME}."
        )
    dated = None if column.name == INDEX else _coded_dates(values, plain_name(str(column.name)))
    return dated or Times(values, Scale(""))


def _coded_dates(values: np.ndarray, name: str) -> Times | None:
    """Numbers that stand for dates: 20200131, Unix time, a spreadsheet's days, 1950.042."""
    low, high = values.min(), values.max()
    digits = str(int(low))
    if len(digits) in _COMPACT and "1700" <= digits[:4] < "2400" and (values % 1 == 0).all():
        text = pd.Series(values.astype(np.int64)).astype(str)
        dates = pd.to_datetime(text, format=_COMPACT[len(digits)], errors="coerce")
        if dates.notna().all():
            return Times(from_datetimes(dates), Scale("us"))
    for per_second in (1, 1000):
        if 1e8 * per_second <= low and high <= 4e9 * per_second:
            return Times(np.rint(values * (1e6 / per_second)).astype(np.int64), Scale("us"))
    if name in ("date", "datum") and low >= 10_000 and high <= 80_000:
        seconds = np.rint((values - _EXCEL_1970) * 86_400).astype(np.int64)
        return Times(seconds * 1_000_000, Scale("us"))
    if low >= 1000 and high < 2400 and len(values) > 1:
        months = np.abs(np.diff(values)) * 12
        if abs(np.median(months) - 1) < 0.15 and months.min() > 0.8:
            return Times(np.floor((values - 1970) * 12 + 0.1).astype(np.int64), Scale("M"))
    return None
