"""Dates and times of day in their usual spellings."""

import re
from collections.abc import Callable
from contextlib import suppress
from datetime import date

import numpy as np
import pandas as pd

from bagsim.data.messages import IGNORE_TIME, Remarks, option
from bagsim.errors import InputError
from bagsim.ingest.cells import CLOCK, MONTHS
from bagsim.ingest.periods import with_first_days
from bagsim.ingest.time.axis import DAY

Locate = Callable[[int], str]

_ISO = re.compile(r"\d{4}-\d\d-\d\d(?:[T ]\d\d:\d\d(?::\d\d(?:\.\d+)?)?)?")
_CLOCK = (
    r"^(?P<hour>\d+):(?P<minute>[0-5]\d)(?::(?P<second>[0-5]\d(?:[.,]\d+)?))?\s*(?P<half>[ap]m)?"
    r"\s*(?:z|utc|gmt)?(?:(?P<sign>[-+])(?P<hours>\d\d):?(?P<minutes>\d\d)?|[a-z]{3,4})?$"
)
_ABBREVIATIONS = "jan feb mar apr may jun jul aug sep oct nov dec".split()  # noqa: SIM905
_FORMATS = (
    *("%Y %m %d", "%d %m %Y", "%m %d %Y", "%d %m %y", "%m %d %y", "%y %m %d"),
    *("%Y %b %d", "%d %b %Y", "%b %d %Y", "%d %b %y", "%b %d %y", "%y %b %d"),
    *("%Y %m", "%m %Y", "%Y %b", "%b %Y", "%b %y"),
)
_FIRSTS = {"%d": "day", "%m": "month", "%b": "month", "%y": "year", "%Y": "year"}


def parse_dates(
    text: pd.Series, date_format: str | None, locate: Locate, remarks: Remarks
) -> np.ndarray:
    """Microseconds since 1970 for each cell."""
    if date_format is not None:
        return _parse_as_told(text.str.strip(), date_format, locate)
    if _ISO.fullmatch(text.iloc[0]):
        with suppress(ValueError):
            return _parse_iso(text)
    days, clocks = _split(text)
    return with_clock(_parse_days(days, locate, remarks), clocks, locate)


def from_datetimes(dates: pd.Series) -> np.ndarray:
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
    """Daily values follow the local calendar through a change of clocks; finer ones follow UTC."""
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


def _parse_as_told(text: pd.Series, date_format: str, locate: Locate) -> np.ndarray:
    has_clock = re.search("%[HIMTXc]", date_format)
    days, clocks = (text, None) if has_clock else _split(text)
    try:
        dates = pd.to_datetime(days, format=date_format, errors="coerce", utc=True)
    except (ValueError, re.error) as error:
        raise InputError(f"{option('date_format', date_format)} is not valid: {error}") from None
    if dates.isna().any():
        row = int(dates.isna().argmax())
        raise InputError(
            f"The time {text.iloc[row]!r} at {locate(row)} does not match "
            f"{option('date_format', date_format)}."
        )
    ticks = from_datetimes(_in_one_run(dates.dt.tz_convert(None), date_format))
    return ticks if clocks is None else with_clock(ticks, clocks, locate)


def _parse_days(text: pd.Series, locate: Locate, remarks: Remarks) -> np.ndarray:
    """Try every order of day, month and year. One must fit, or alone be regular."""
    codes, distinct = pd.factorize(text)
    plain = pd.Series([_plain(cell) for cell in with_first_days(distinct)])
    readings = {
        form: pd.to_datetime(plain, format=form, errors="coerce")
        for form in _FORMATS
        if pd.to_datetime(plain[:20], format=form, errors="coerce").notna().any()
    }
    fitting = {
        form: _in_one_run(dates, form) for form, dates in readings.items() if dates.notna().all()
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
        remarks.notes.append(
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
    """Nearly any 31/01/20 also reads as year first, but then the dates do not run in order."""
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
    kept = [word for word in words if word.isdecimal() or word in MONTHS]
    return " ".join(_ABBREVIATIONS[MONTHS[word] - 1] if word in MONTHS else word for word in kept)


def _in_one_run(dates: pd.Series, form: str) -> pd.Series:
    """strptime puts the years 69 to 99 before 00 to 68, which tears a series that passes 1968."""
    years = dates.dt.year
    if "%y" not in form or not ((years == 1969).any() and (years == 2068).any()):
        return dates
    centuries = np.rint((np.unwrap(years, period=100) - years) / 100)
    centuries -= centuries[years == 1969].iloc[0]
    for shift in set(centuries) - {0}:
        dates = dates.mask(centuries == shift, dates + pd.DateOffset(years=100 * int(shift)))
    return dates


def _unreadable(text: pd.Series, row: int, locate: Locate) -> InputError:
    return InputError(
        f"Cannot read {text.iloc[row]!r} at {locate(row)} as a time. Correct it, give the "
        f"spelling with {option('date_format')}, or {IGNORE_TIME}."
    )


def _ambiguous(cell: str, where: str, readings: dict[str, pd.Timestamp]) -> InputError:
    between = re.search(r"\d(\D+)\w", cell)
    formats = [form.replace(" ", between[1] if between else "") for form in readings]
    return InputError(
        f"The date {cell!r} at {where} could be "
        f"{' or '.join(f'{day.day} {day:%B %Y}' for day in readings.values())}. "
        f"Pass {' or '.join(option('date_format', form) for form in formats)}."
    )
