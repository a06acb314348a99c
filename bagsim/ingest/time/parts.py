"""Time that is spread over columns, such as year, month and day."""

import numpy as np
import pandas as pd

from bagsim.ingest.cells import MONTHS
from bagsim.ingest.names import plain_name
from bagsim.ingest.time.headings import month_columns
from bagsim.ingest.time.order import is_ordered, is_stepwise

# The parts of a date: the names that each goes by, and its lowest and highest value.
PARTS = {
    "year": ("year years yr yyyy yy jahr année annee año ano anno yearnu", 0, 9999),
    "quarter": ("quarter qtr quartal q", 1, 4),
    "month": ("month mon mo mm monat mois mes monthnu", 1, 12),
    "week": ("week wk", 1, 53),
    "day": ("day dd dy da tag jour dia día daynu", 1, 366),
    "doy": ("doy dayofyear yday yearday jday jd julian julianday julday ddd", 1, 367),
    "hour": ("hour hr hh stunde", 0, 24),
    "minute": ("minute min mm mn mi", 0, 59),
    "second": ("second sec ss", 0, 59),
}
BY_MONTH: tuple[str, ...] = ("year", "month", "day", "hour", "minute", "second")
BY_DAY_OF_YEAR: tuple[str, ...] = ("year", "doy", "hour", "minute", "second")
_NEEDS = {
    **dict.fromkeys(("quarter", "month", "week", "day", "doy"), ("year",)),
    "hour": ("day", "doy"),
    "minute": ("hour",),
    "second": ("minute",),
}
_HOUR_NAMES = "hours time hhmm hrmin hourmin hourminute hod tod timeofday decimalhour dechour"


def is_named(name: str, part: str) -> bool:
    return plain_name(name) in PARTS[part][0].split()


def part_values(column: pd.Series, part: str) -> np.ndarray | None:
    """The column as whole numbers in the part's range, or None if it holds anything else."""
    if column.dtype.kind not in "iuf":
        codes, cells = pd.factorize(column.dropna())
        words = pd.Series(cells).astype(str).str.strip().str.lower()
        if part == "month":
            spelled = (
                words.map(_month_numbers(words.tolist()))
                .astype(object)
                .fillna(words.str.removeprefix("m"))
            )
        else:
            spelled = words.str.removeprefix("q")
        column = pd.to_numeric(spelled, errors="coerce").fillna(-1).iloc[codes]
    values = column.dropna().to_numpy(dtype=np.float64)
    _, low, high = PARTS[part]
    is_part = (
        len(values) and ((values >= low) & (values <= high) & (values == values.round())).all()
    )
    return values.astype(np.int64) if is_part else None


def _month_numbers(words: list[str]) -> dict[str, int]:
    """Twelve words in the order of the year may be months in any language, or running seasons."""
    months = month_columns(words) if len(words) == 12 else None
    if months is None or months.spelling != "names":
        return MONTHS
    (positions,) = months.series.values()
    return {words[at]: (months.first + k - 1) % 12 + 1 for k, at in enumerate(positions)}


def minutes_of(column: pd.Series, role: str) -> np.ndarray | None:
    """Minutes since midnight for "hours", as 13.5 or 1330; since New Year for "days", as 32.75."""
    if column.dtype.kind not in "iuf" or column.isna().all():
        return None
    values = column.dropna().to_numpy(dtype=np.float64)
    low, high = values.min(), values.max()
    if role == "days":
        return _unrounded(values, 1440) - 1440 if low >= 1 and high <= 367 else None
    if low >= 0 and high <= 24:
        return _unrounded(values, 60)
    is_hhmm = low >= 0 and high <= 2400 and (values % 100 < 60).all() and (values % 1 == 0).all()
    return values // 100 * 60 + values % 100 if is_hhmm else None


def part_roles(frame: pd.DataFrame, known: dict[str, str] | None = None) -> dict[str, str]:
    """Columns such as year, month and day, by name or, without a header, by content."""
    roles = dict(known or {})
    for part in PARTS:
        if part in roles or (part in _NEEDS and roles.keys().isdisjoint(_NEEDS[part])):
            continue
        # Once a year, a day of the year is a variable, such as that of the first frost.
        if part == "doy" and ("day" in roles or not _repeats(frame, roles)):
            continue
        for name in frame:
            is_free = is_named(name, part) and name not in roles.values()
            if is_free and part_values(frame[name], part) is not None:
                roles[part] = name
                break
    if roles and "hour" not in roles:
        roles |= _finer_role(frame, roles)
    return roles or _unnamed_parts(frame, BY_MONTH) or _unnamed_parts(frame, BY_DAY_OF_YEAR)


def yearless_roles(frame: pd.DataFrame) -> dict[str, str]:
    """A rising count of days and the hour of each, without a year to make dates of them."""
    for name in frame:
        is_day = is_named(name, "doy") or is_named(name, "day")
        if is_day and frame[name].dtype.kind in "iuf" and frame[name].is_monotonic_increasing:
            roles = _finer_role(frame, {"day": name})
            if roles and not _repeats(frame, roles | {"day": name}):
                return roles | {"elapsed": name}
    return {}


def _repeats(frame: pd.DataFrame, roles: dict[str, str]) -> bool:
    return bool(frame.duplicated(list(roles.values())).any())


def _finer_role(frame: pd.DataFrame, roles: dict[str, str]) -> dict[str, str]:
    """A column that tells repeated times apart, though it is no whole part under its own name."""
    for name in frame:
        if name in roles.values():
            continue
        role = _role_below(name, frame[name], roles)
        if role is not None and _repeats(frame, roles):
            return {role: name}
    return {}


def _role_below(name: str, column: pd.Series, roles: dict[str, str]) -> str | None:
    if "day" in roles or "doy" in roles:
        is_hour = is_named(name, "hour") or plain_name(name) in _HOUR_NAMES.split()
        return "hours" if is_hour and _divides_days(column) else None
    if is_named(name, "doy") or (is_named(name, "day") and "month" not in roles):
        return "days" if minutes_of(column, "days") is not None else None
    if list(roles) == ["year"] and column.dtype.kind == "O":
        months = part_values(column, "month")
        return "month" if months is not None and len(set(months)) == 12 else None
    return None


def _divides_days(column: pd.Series) -> bool:
    """Hours of sunshine are hours too, but lie on no grid."""
    minutes = minutes_of(column, "hours")
    steps = np.diff(np.unique(minutes)) if minutes is not None else np.empty(0)
    return len(steps) > 0 and (np.abs(steps - np.median(steps)) < 0.1).mean() > 0.9


def _unrounded(values: np.ndarray, size: int) -> np.ndarray:
    """Units of `size` minutes in minutes, where 0.17 hours are ten of them, rounded."""
    minutes = values * size
    if np.abs(minutes - minutes.round()).max() < 1e-3:
        return minutes.round()
    places = next((p for p in range(1, 5) if np.abs(values.round(p) - values).max() < 1e-9), 4)
    for grid in (60, 30, 20, 15, 10, 5, 2, 1):
        nearest = (minutes / grid).round() * grid
        if np.abs(nearest - minutes).max() <= size * 0.51 * 10.0**-places:
            return nearest
    return minutes


def _unnamed_parts(frame: pd.DataFrame, order: tuple[str, ...]) -> dict[str, str]:
    """Leading columns that count up like year, month and day, each while the last repeats."""
    roles: dict[str, str] = {}
    for part, name in zip(order, frame, strict=False):
        column = frame[name]
        values = part_values(column, part) if column.dtype.kind in "iuf" else None
        if not (is_stepwise if part == "doy" else is_ordered)(column):
            break
        if values is None:
            roles["hours"] = name
            is_last = part == "hour" and _divides_days(column) and not _repeats(frame, roles)
            return roles if is_last else {}
        if part == "year" and not 1000 < values.min() <= values.max() < 2400:
            break
        roles["quarter" if part == "month" and set(values) == {1, 2, 3, 4} else part] = name
        if not _repeats(frame, roles):
            # Any count within years could pass for their days, unless it gets to the last.
            return roles if len(roles) > 1 and (part != "doy" or values.max() >= 365) else {}
    return {}
