"""Numbers that stand for dates: 20200131, 202001, 2020.01, 1950.042, Unix time, 43861."""

import re
from dataclasses import replace

import numpy as np
import pandas as pd

from bagsim.ingest.names import INDEX, plain_name, words_of
from bagsim.ingest.time.axis import DAY, SPREADSHEET_1970, Scale, Times
from bagsim.ingest.time.dates import from_datetimes

_COMPACT = {6: "%Y%m", 7: "%Y%j", 8: "%Y%m%d", 10: "%Y%m%d%H", 12: "%Y%m%d%H%M", 14: "%Y%m%d%H%M%S"}
_STEPS_IN_DAYS = 1 / np.array([1 / 7, 1, 4, 8, 24, 48, 96, 144, 288, 1440])
_OTHER_COUNTS = re.compile(
    r"(?:time)?step|sample|record|epoch|frame|index|id|no|nr|row|trial|age|bp|m?jd|[mµun]?s|secs?"
    r"|seconds?|min(?:ute)?s?|h|hours?|weeks?|months?|years?"
)


def coded_dates(values: np.ndarray, name: str, may_be_days: bool) -> Times | None:
    """The dates in a column that is known to tell the time, if it is no plain count."""
    times = _calendar_digits(values) or (_spreadsheet(values, name) if may_be_days else None)
    if times is None and plain_name(name) in ("date", "datum"):
        times = _days(values) if values.min() >= 10_000 and values.max() <= 80_000 else None
    return times if name == INDEX else times or _unix(values) or _decimal_years(values)


def shows_dates(column: pd.Series) -> bool:
    """Whether the numbers alone show a calendar: even steps as dates, uneven ones as numbers."""
    if column.dtype.kind not in "iuf" or not column.iloc[:20].min() > 366:
        return False
    values = np.unique(column.iloc[:100_000].dropna().to_numpy())
    if len(values) < 10 or len(np.unique(np.diff(values).round(6))) == 1:
        return False
    times = _calendar_digits(values) or _monthly_days(values)
    if times is None:
        return False
    in_months = times.ticks if times.scale.unit == "M" else _months(times.ticks)
    ticks = in_months if len(set(in_months)) == len(values) else times.ticks
    return np.unique(np.diff(ticks), return_counts=True)[1].max() >= 0.7 * (len(values) - 1)


def counts_days(column: pd.Series) -> bool:
    """Whether it runs through a spreadsheet's days one step at a time, but for days off."""
    if column.dtype.kind not in "iuf" or column.hasnans:
        return False
    values = column.iloc[:10_000].to_numpy(dtype=np.float64)
    if len(values) < 10 or _spreadsheet(values, str(column.name)) is None:
        return False
    steps = np.diff(values) * np.sign(values[-1] - values[0])
    on_workdays = steps.min() == 1 and steps.max() <= 5 and (values % 7 >= 2).all()
    return bool(steps.min() > 0 and (np.ptp(steps) < 1e-4 or on_workdays))


def _calendar_digits(values: np.ndarray) -> Times | None:
    """The year's digits, and after them those of the month, the quarter or the day."""
    low, high = values.min(), values.max()
    digits = str(int(low))
    if not ("1700" <= digits[:4] < "2400" and high < 2400 * 10 ** (len(digits) - 4)):
        return None
    if len(digits) == 4:
        return _parts_of_years(values * 100, 100, 12) or _parts_of_years(values * 10, 10, 4)
    if len(digits) == 5:
        return _parts_of_years(values, 10, 4)
    if len(digits) not in _COMPACT or (values % 1 != 0).any():
        return None
    text = pd.Series(values.astype(np.int64)).astype(str)
    dates = pd.to_datetime(text, format=_COMPACT[len(digits)], errors="coerce")
    return Times(from_datetimes(dates), Scale("us")) if dates.notna().all() else None


def _parts_of_years(codes: np.ndarray, base: int, count: int) -> Times | None:
    """Codes whose last digits run through 1 to `count` in the course of a year."""
    whole = np.rint(codes).astype(np.int64)
    years, parts = np.divmod(whole, base)
    if np.abs(codes - whole).max() > 0.02 or set(parts) != set(range(1, count + 1)):
        return None
    return Times((years - 1970) * 12 + (parts - 1) * (12 // count), Scale("M"))


def _spreadsheet(values: np.ndarray, name: str) -> Times | None:
    """Steps of months are sure. Steps of days could be any count, so the dates must be recent."""
    distinct = np.unique(values)
    if _monthly_days(distinct):
        return _days(values)
    is_recent = distinct[0] >= 18_264 and distinct[-1] <= 55_153  # from 1950 to 2050
    if len(distinct) < 2 or not is_recent or any(map(_OTHER_COUNTS.fullmatch, words_of(name))):
        return None
    steps = np.diff(distinct)
    step = _STEPS_IN_DAYS[np.abs(_STEPS_IN_DAYS / steps.min() - 1).argmin()]
    strides = steps / step
    if abs(strides.min() - 1) > 0.01 or np.abs(strides - strides.round()).max() > 0.01:
        return None
    times = _days(values)
    return Times(times.ticks, replace(times.scale, is_guess=True))


def _monthly_days(distinct: np.ndarray) -> Times | None:
    """A spreadsheet's days that fall on the same day of different months, or on their ends."""
    steps = np.diff(distinct)
    if len(steps) < 5 or distinct[0] < 1 or distinct[-1] > 80_000:
        return None
    if steps.min() < 28 or np.ptp(steps) == 0:
        return None
    times = _days(distinct)
    days = times.ticks.astype("datetime64[us]").astype("datetime64[D]")
    months = days.astype("datetime64[M]")
    from_start, to_end = ((edge - days).astype(np.int64) for edge in (months, months + 1))
    return times if np.ptp(from_start) <= 2 or np.ptp(to_end) == 0 else None


def _days(values: np.ndarray) -> Times:
    seconds = np.rint((values - SPREADSHEET_1970) * (DAY / 1e6)).astype(np.int64)
    return Times(seconds * 1_000_000, Scale("us"))


def _months(microseconds: np.ndarray) -> np.ndarray:
    return microseconds.astype("datetime64[us]").astype("datetime64[M]").astype(np.int64)


def _unix(values: np.ndarray) -> Times | None:
    for per_second in (1, 1000):
        if 1e8 * per_second <= values.min() and values.max() <= 4e9 * per_second:
            return Times(np.rint(values * (1e6 / per_second)).astype(np.int64), Scale("us"))
    return None


def _decimal_years(values: np.ndarray) -> Times | None:
    if values.min() < 1000 or values.max() >= 2400 or len(values) < 2:
        return None
    months = np.diff(np.sort(values)) * 12
    if abs(np.median(months) - 1) < 0.15 and months.min() > 0.8:
        return Times(np.floor((values - 1970) * 12 + 0.1).astype(np.int64), Scale("M"))
    return None
