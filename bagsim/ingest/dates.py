"""Reading dates and times of day, in their usual spellings or coded as numbers.

Coded dates are such as 20200131, 202001, 2020.01, 1950.042, Unix time, or a spreadsheet's 43861.
"""

import re
from collections.abc import Callable
from contextlib import suppress
from dataclasses import replace
from datetime import date

import numpy as np
import pandas as pd

from bagsim.data.messages import TimeError
from bagsim.data.recording import DAY, SPREADSHEET_1970, Scale, Times, convert
from bagsim.errors import InputError
from bagsim.ingest.cells import (
    CLOCK,
    INDEX,
    MONTH_ABBREVIATIONS,
    MONTHS,
    MONTHS_IN_DATES,
    plain_name,
    with_first_days,
    words_of,
)
from bagsim.ingest.options import Reading
from bagsim.options import spelled

Locate = Callable[[int], str]

_ISO = re.compile(r"\d{4}-\d\d-\d\d(?:[T ]\d\d:\d\d(?::\d\d(?:\.\d+)?)?)?")
_CLOCK = (
    r"^(?P<hour>\d+):(?P<minute>[0-5]\d)(?::(?P<second>[0-5]\d(?:[.,]\d+)?))?\s*(?P<half>[ap]m)?"
    r"\s*(?:z|utc|gmt)?(?:(?P<sign>[-+])(?P<hours>\d\d):?(?P<minutes>\d\d)?|[a-z]{3,4})?$"
)

_FORMATS = (
    *("%Y %m %d", "%d %m %Y", "%m %d %Y", "%d %m %y", "%m %d %y", "%y %m %d"),
    *("%Y %b %d", "%d %b %Y", "%b %d %Y", "%d %b %y", "%b %d %y", "%y %b %d"),
    *("%Y %m", "%m %Y", "%Y %b", "%b %Y", "%b %y"),
)
_FIRSTS = {"%d": "day", "%m": "month", "%b": "month", "%y": "year", "%Y": "year"}

_COMPACT = {6: "%Y%m", 7: "%Y%j", 8: "%Y%m%d", 10: "%Y%m%d%H", 12: "%Y%m%d%H%M", 14: "%Y%m%d%H%M%S"}
_STEPS_IN_DAYS = 1 / np.array([1 / 7, 1, 4, 8, 24, 48, 96, 144, 288, 1440])
_OTHER_COUNTS = re.compile(
    r"(?:time)?step|sample|record|epoch|frame|index|id|no|nr|row|trial|age|bp|m?jd|[mµun]?s|secs?"
    r"|seconds?|min(?:ute)?s?|h|hours?|weeks?|months?|years?"
)


def parse_dates(
    text: pd.Series, date_format: str | None, locate: Locate, reading: Reading
) -> np.ndarray:
    """Microseconds since 1970 for each cell."""
    if date_format is not None:
        return _parse_with_format(text.str.strip(), date_format, locate)
    if _ISO.fullmatch(text.iloc[0]):
        with suppress(ValueError):
            return _parse_iso(text)
    days, clocks = _split(text)
    return with_clock(_parse_days(days, locate, reading), clocks, locate)


def from_datetimes(dates: pd.Series) -> np.ndarray:
    """Return pandas datetimes as microseconds since 1970."""
    if dates.dt.tz is None:
        return _microseconds(dates)
    return _wall_or_utc(
        _microseconds(dates.dt.tz_localize(None)), _microseconds(dates.dt.tz_convert(None))
    )


def with_clock(days: np.ndarray, clocks: pd.Series, locate: Locate) -> np.ndarray:
    """Add times of day, such as 7:30, 07:30:00 PM or 24:00+01:00, to `days`."""
    codes, distinct = pd.factorize(clocks)
    parts = pd.Series(distinct).str.strip().str.lower().str.extract(_CLOCK)
    unread = parts["hour"].isna().to_numpy()[codes]
    if unread.any():
        raise _unreadable(clocks, int(unread.argmax()), locate)
    hour, minute, second, zone_hours, zone_minutes = (
        parts[name].fillna("0").str.replace(",", ".").to_numpy(dtype=float)
        for name in ("hour", "minute", "second", "hours", "minutes")
    )
    hour = np.where(parts["half"].notna(), hour % 12 + 12 * parts["half"].isin(["pm"]), hour)
    zone = np.where(parts["sign"].isin(["-"]), -1, 1) * (zone_hours * 3600 + zone_minutes * 60)
    wall = days + np.rint((hour * 3600 + minute * 60 + second) * 1e6).astype(np.int64)[codes]
    return _wall_or_utc(wall, wall - (zone * 1e6).astype(np.int64)[codes])


def _wall_or_utc(wall: np.ndarray, utc: np.ndarray) -> np.ndarray:
    """Return the local times if all have the same time of day, and otherwise those in UTC.

    Daily values follow the local calendar through a change of clocks, and finer ones follow UTC.
    """
    return wall if np.ptp(wall % DAY) == 0 else utc


def _microseconds(dates: pd.Series) -> np.ndarray:
    return dates.to_numpy().astype("datetime64[us]").view(np.int64)


def _parse_iso(text: pd.Series) -> np.ndarray:
    """The quick way, for a column of ISO dates alone. Anything else raises ValueError."""
    if getattr(text.dtype, "storage", None) == "pyarrow":  # six times as fast as to_datetime
        return _microseconds(text.astype("timestamp[us][pyarrow]"))
    dates = pd.to_datetime(text, format="ISO8601", cache=False)
    if dates.dtype.kind != "M" or dates.isna().any():
        raise ValueError("not ISO dates alone")
    return _microseconds(dates)


def _split(text: pd.Series) -> tuple[pd.Series, pd.Series]:
    """The date and the time of day of each cell, midnight where there is none."""
    days = text.str.replace(rf"[T\s,_]+{CLOCK}.*", "", regex=True)
    clocks = text.str.replace(rf"^.*?[T\s,_]({CLOCK})", r"\1", regex=True)
    return days, clocks.where(days != text, "0:00")


def _parse_with_format(text: pd.Series, date_format: str, locate: Locate) -> np.ndarray:
    has_clock = re.search("%[HIMTXc]", date_format)
    days, clocks = (text, None) if has_clock else _split(text)
    form = date_format
    if re.search("%[VUW]", form) and not re.search("%[uwaA]", form):  # strptime wants a weekday
        form = form.replace("%Y", "%G") if "%V" in form else form
        days, form = days + (" 0" if "%U" in form else " 1"), form + " %w"
    try:
        dates = pd.to_datetime(days, format=form, errors="coerce", utc=True)
    except (ValueError, re.error) as error:
        raise InputError(f"{spelled('date_format', date_format)} is not valid: {error}") from None
    if dates.isna().any():
        row = int(dates.isna().argmax())
        raise InputError(
            f"The time {text.iloc[row]!r} at {locate(row)} does not match "
            f"{spelled('date_format', date_format)}."
        )
    ticks = from_datetimes(_with_continuous_years(dates.dt.tz_convert(None), date_format))
    return ticks if clocks is None else with_clock(ticks, clocks, locate)


def _parse_days(text: pd.Series, locate: Locate, reading: Reading) -> np.ndarray:
    """Try every order of day, month and year. One must fit, or alone be regular."""
    codes, distinct = pd.factorize(text)
    plain = pd.Series([_plain(cell) for cell in with_first_days(distinct)])
    readings = {
        form: pd.to_datetime(plain, format=form, errors="coerce")
        for form in _FORMATS
        if pd.to_datetime(plain[:20], format=form, errors="coerce").notna().any()
    }
    fitting = {
        form: _with_continuous_years(dates, form)
        for form, dates in readings.items()
        if dates.notna().all()
    }
    if not fitting:
        best = max(readings.values(), key=pd.Series.count, default=None)
        row = 0 if best is None else int(best.isna().to_numpy()[codes].argmax())
        raise _unreadable(text, row, locate)
    likely = _likely(fitting)
    (form, dates), *others = likely.items()
    for other_form, other in others:
        if (dates == other).all():
            continue
        row = int((dates != other).to_numpy()[codes].argmax())
        regular = _only_regular(likely, days_repeat=len(text) > 1.5 * len(distinct))
        if regular is None:
            both = {form: dates[codes[row]], other_form: other[codes[row]]}
            raise _ambiguous(text.iloc[row], locate(row), both)
        dates = likely[regular]
        day = dates[codes[row]]
        reading.note(
            f"The date {text.iloc[row]!r} at {locate(row)} is read as {day.day} {day:%B %Y}, "
            f"{_FIRSTS[regular[:2]]} first, because only then are the steps regular."
        )
        break
    return _microseconds(dates)[codes]


def _only_regular(readings: dict[str, pd.Series], days_repeat: bool) -> str | None:
    """The reading that skips few steps, if each of the others skips most of them."""
    shares = {form: _share_of_steps(dates, days_repeat) for form, dates in readings.items()}
    best = max(shares, key=shares.__getitem__)
    rivals = [shares[form] for form in shares if (readings[form] != readings[best]).any()]
    return best if shares[best] >= 0.8 and max(rivals) < 0.5 else None


def _share_of_steps(dates: pd.Series, is_daily: bool) -> float:
    """How many of the steps between the first date and the last have one."""
    days = np.unique(dates.to_numpy().astype("datetime64[D]"))
    is_monthly = np.ptp(dates.dt.day) == 0 and not is_daily
    steps = np.diff(days.astype("datetime64[M]") if is_monthly else days).astype(np.int64)
    return float(len(steps) * np.gcd.reduce(steps) / steps.sum()) if len(steps) else 0.0


def _likely(fitting: dict[str, pd.Series]) -> dict[str, pd.Series]:
    """Drop the readings with two-digit years that are out of order, unless all are.

    Nearly any 31/01/20 also reads as year first, but then the dates do not run in order.
    """
    in_order = {
        form: dates
        for form, dates in fitting.items()
        if "%y" not in form or dates.is_monotonic_increasing or dates.is_monotonic_decreasing
    }
    return in_order or fitting


def _plain(cell: str) -> str:
    """A date as numbers and English month abbreviations, with single spaces between them."""
    words = re.findall(r"\d+|[^\W\d_]+", cell.lower())
    numbers = [word for word in words if word.isdecimal()]
    if len(numbers) == 1 and len(numbers[0]) == 8:
        return f"{numbers[0][:4]} {numbers[0][4:6]} {numbers[0][6:]}"
    if len(numbers) == 2 and {"q", "w"} & set(words):
        part, year = sorted(map(int, numbers))
        with suppress(ValueError):
            day = (
                date(year, 3 * part - 2, 1) if "q" in words else date.fromisocalendar(year, part, 1)
            )
            return f"{day:%Y %m %d}"
        return ""
    months = MONTHS if any(word in MONTHS for word in words) else MONTHS_IN_DATES
    kept = [word for word in words if word.isdecimal() or word in months]
    return " ".join(
        MONTH_ABBREVIATIONS[months[word] - 1] if word in months else word for word in kept
    )


def _with_continuous_years(dates: pd.Series, form: str) -> pd.Series:
    """Give two-digit years their centuries, so that a series runs on from 1968 to 1969.

    strptime reads 69 as 1969, but 68 as 2068.
    """
    years = dates.dt.year
    if "%y" not in form or not ((years == 1969).any() and (years == 2068).any()):
        return dates
    centuries = np.rint((np.unwrap(years, period=100) - years) / 100)
    centuries -= centuries[years == 1969].iloc[0]
    for shift in set(centuries) - {0}:
        dates = dates.mask(centuries == shift, dates + pd.DateOffset(years=100 * int(shift)))
    return dates


def _unreadable(text: pd.Series, row: int, locate: Locate) -> InputError:
    return TimeError(
        f"Cannot read {text.iloc[row]!r} at {locate(row)} as a time. Correct it, give the "
        f"spelling with {spelled('date_format')}"
    )


def _ambiguous(cell: str, where: str, readings: dict[str, pd.Timestamp]) -> InputError:
    between = re.search(r"\d(\D+)\w", cell)
    formats = [form.replace(" ", between[1] if between else "") for form in readings]
    return InputError(
        f"The date {cell!r} at {where} could be "
        f"{' or '.join(f'{day.day} {day:%B %Y}' for day in readings.values())}. "
        f"Pass {' or '.join(spelled('date_format', form) for form in formats)}."
    )


def coded_dates(values: np.ndarray, name: str, may_be_days: bool) -> Times | None:
    """The dates in a column that is known to tell the time, if it is no plain count."""
    times = _calendar_digits(values) or (_spreadsheet(values, name) if may_be_days else None)
    if times is None and plain_name(name) in ("date", "datum"):
        times = (
            _spreadsheet_days(values) if values.min() >= 10_000 and values.max() <= 80_000 else None
        )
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
    in_months = convert(times.ticks, times.scale.unit, "M")
    ticks = in_months if len(set(in_months)) == len(values) else times.ticks
    return np.unique(np.diff(ticks), return_counts=True)[1].max() >= 0.7 * (len(values) - 1)


def counts_days(column: pd.Series) -> bool:
    """Whether it runs through a spreadsheet's days one step at a time, but for days off."""
    if column.dtype.kind not in "iuf":
        return False
    values = column.array[:10_000].to_numpy(np.float64, na_value=np.nan)
    if len(values) < 10 or not values.min() >= 1 or column.hasnans:
        return False
    if _spreadsheet(values, str(column.name)) is None:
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
    if dates.notna().all():
        return Times(from_datetimes(dates), Scale("us"))
    years, weeks = np.divmod(values.astype(np.int64), 100)
    is_weekly = len(digits) == 6 and np.ptp(years) > 0 and weeks.min() >= 1 and weeks.max() <= 53
    return from_weeks(years, weeks) if is_weekly and len(set(weeks)) > 13 else None


def from_weeks(years: np.ndarray, weeks: np.ndarray) -> Times:
    """Return the first day of each week. Week 1 is the one that holds 4 January.

    Weeks start on Monday, as in ISO 8601. They start on Sunday, as in health statistics, if the
    years that have a week 53 show so.
    """
    fourth, next_fourth = (convert((years - 1970 + k) * 12, "M", "D") + 3 for k in (0, 1))
    readings = []
    for shift in (3, 4):  # 1 January 1970 was three days after a Monday
        days = fourth - (fourth + shift) % 7 + 7 * (weeks - 1)
        overlaps = np.count_nonzero(days >= next_fourth - (next_fourth + shift) % 7)
        readings.append((overlaps, shift, days))
    return Times(min(readings)[2] * DAY, Scale("us"))


def _parts_of_years(codes: np.ndarray, base: int, count: int) -> Times | None:
    """Codes whose last digits run through 1 to `count` in the course of a year."""
    whole = np.rint(codes).astype(np.int64)
    years, parts = np.divmod(whole, base)
    if np.abs(codes - whole).max() > 0.02 or set(parts) != set(range(1, count + 1)):
        return None
    return Times((years - 1970) * 12 + (parts - 1) * (12 // count), Scale("M"))


def _spreadsheet(values: np.ndarray, name: str) -> Times | None:
    """Return the dates, if the numbers can be a spreadsheet's day numbers.

    Monthly steps are sure evidence. Daily steps could be any count, so those dates must be recent.
    """
    distinct = np.unique(values)
    if _monthly_days(distinct):
        return _spreadsheet_days(values)
    is_recent = distinct[0] >= 18_264 and distinct[-1] <= 55_153  # from 1950 to 2050
    if len(distinct) < 2 or not is_recent or any(map(_OTHER_COUNTS.fullmatch, words_of(name))):
        return None
    steps = np.diff(distinct)
    step = _STEPS_IN_DAYS[np.abs(_STEPS_IN_DAYS / steps.min() - 1).argmin()]
    strides = steps / step
    if abs(strides.min() - 1) > 0.01 or np.abs(strides - strides.round()).max() > 0.01:
        return None
    times = _spreadsheet_days(values)
    return Times(times.ticks, replace(times.scale, is_guess=True))


def _monthly_days(distinct: np.ndarray) -> Times | None:
    """A spreadsheet's days that fall on the same day of different months, or on their ends."""
    steps = np.diff(distinct)
    if len(steps) < 5 or distinct[0] < 1 or distinct[-1] > 80_000:
        return None
    if steps.min() < 28 or np.ptp(steps) == 0:
        return None
    times = _spreadsheet_days(distinct)
    days, months = times.ticks // DAY, convert(times.ticks, "us", "M")
    from_start, to_end = (convert(edge, "M", "D") - days for edge in (months, months + 1))
    return times if np.ptp(from_start) <= 2 or np.ptp(to_end) == 0 else None


def _spreadsheet_days(values: np.ndarray) -> Times:
    seconds = np.rint((values - SPREADSHEET_1970) * (DAY / 1e6)).astype(np.int64)
    return Times(seconds * 1_000_000, Scale("us"))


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
