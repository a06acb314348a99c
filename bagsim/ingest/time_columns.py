"""Finding the columns of a table that hold time: dates, parts such as year and month, or counts."""

import re
from dataclasses import dataclass, replace
from datetime import date, time

import numpy as np
import pandas as pd

from bagsim.data.messages import TimeError, listed
from bagsim.errors import InputError
from bagsim.ingest.cells import (
    CLOCK,
    INDEX,
    MONTHS,
    Kind,
    as_period,
    is_age,
    is_unnamed,
    kind_of,
    plain_name,
    words_of,
)
from bagsim.ingest.dates import counts_days, shows_dates
from bagsim.ingest.headings import month_columns
from bagsim.ingest.options import Reading
from bagsim.ingest.table import Table
from bagsim.options import spelled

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

TIME_NAMES = {"time", "date", "datetime", "timestamp", "datum", "zeit", "fecha", "yyyymmdd"}
# These may also name a variable (T, "travel time"), so the column has to run in order.
COUNTER_WORDS = {
    *(*TIME_NAMES, *PARTS, INDEX),
    *("t", "step", "timestep", "sample", "record", "epoch", "dtime"),
}
_WITHIN_DAYS = ("clock", "hours", *BY_MONTH[3:])


@dataclass(frozen=True)
class TimeColumns:
    """The columns of a table that hold time."""

    # Each role and the column that has it: one of PARTS; "date" or "clock"; "hours" or "days" with
    # their fractions; "elapsed" days; or "number", for a count or for dates in digits.
    roles: dict[str, str]
    spare: list[str]  # other columns that tell the time, and so are no variables either


def find_time_columns(table: Table, reading: Reading) -> TimeColumns:
    """Return the time columns that `time` names, or else those that names and values show."""
    frame = table.frame
    if reserved := [name for name in reading.reserved if name is not None and name in frame]:
        frame = frame.drop(columns=reserved)
    kinds = {name: kind for name in frame if (kind := time_kind(frame[name]))}
    ages = [name for name in frame if is_age(table.title(name)) and is_ordered(frame[name])]
    if reading.time_columns:
        reading.use("time")
        roles = _given_roles(table, reading)
    elif ages:
        roles = _date_roles(frame, kinds) or part_roles(frame.drop(columns=ages))
        # An age in uneven steps only gives the rows their order.
        steps = np.abs(_changes(frame[ages[0]]))
        is_even = np.isclose(steps, np.median(steps), rtol=0.15).mean() >= 0.8
        if not roles and (is_even or plain_name(ages[0]) in TIME_NAMES):
            roles = {"number": ages[0]}
    else:
        roles = _date_roles(frame, kinds) or part_roles(frame) or _other_role(frame, reading)
        if roles == {"number": INDEX} and not reading.ignores_time:
            roles = _index_role(table, reading)
    spare = [name for name in frame if name in kinds or _is_time_label(name, frame[name])]
    spare += [name for name in ages if name not in spare]
    return TimeColumns(roles, [name for name in spare if name not in roles.values()])


def count_variables(top: Table, reading: Reading) -> int:
    """Return how many variables a table has, by its top rows: numbers that are not its time."""
    if reading.columns:
        return 1 if set(reading.columns).isdisjoint(top.frame) else len(reading.columns)
    time = find_time_columns(top, replace(reading, time=reading.time or ("none",)))
    taken = {*time.roles.values(), *time.spare, *reading.named_columns}
    return max(len(set(top.frame.select_dtypes(["number", "bool"])) - taken), 1)


def time_kind(column: pd.Series) -> str | None:
    """Whether the column holds dates, times of day, or neither."""
    if column.dtype.kind == "M" or isinstance(column.dtype, pd.PeriodDtype):
        return "date"
    if column.dtype.kind == "m":
        return "clock"
    if column.dtype.kind in "biufc":
        return None
    sample = column.iloc[:20].dropna()
    kinds = [
        _cell_kind(cell) for cell in (sample if len(sample) > 2 else column.dropna().iloc[:20])
    ]
    return next((kind for kind in ("date", "clock") if 2 * kinds.count(kind) > len(kinds)), None)


def _cell_kind(cell: object) -> str | None:
    if isinstance(cell, date) or hasattr(cell, "calendar"):
        return "date"
    if isinstance(cell, time) or re.match(CLOCK, str(cell).strip()):
        return "clock"
    return "date" if kind_of(str(cell)) is Kind.TIME else None


def _is_time_label(name: str, column: pd.Series) -> bool:
    plain = plain_name(name)
    if shows_dates(column):
        return True
    if plain == "doy":
        return is_stepwise(column)
    if plain in PARTS and plain != "second":
        return part_values(column, plain) is not None or is_ordered(column)
    if (plain in COUNTER_WORDS or is_unnamed(name)) and is_counter(column, steady=True):
        return True
    return plain in TIME_NAMES or (name == INDEX and _is_row_label(column))


def _is_row_label(column: pd.Series) -> bool:
    """Whether a column named "index" labels the rows. It may be a variable: a climate index."""
    return column.dtype.kind != "f" or is_ordered(column)


def _given_roles(table: Table, reading: Reading) -> dict[str, str]:
    names = reading.time_columns
    frame = pd.DataFrame({name: table.column(name) for name in names})
    kinds = [time_kind(frame[name]) for name in names]
    if any(reading.time_sign(name) == -1 for name in names) and (len(names) > 1 or kinds[0]):
        raise InputError("Only a time that is one column of numbers can count backwards.")
    if len(names) == 1:
        if reading.time_sign(names[0]) == -1 or (is_age(table.title(names[0])) and not kinds[0]):
            return {"number": names[0]}
        return part_roles(frame) or {kinds[0] or "number": names[0]}
    if kinds[0] == "date":
        rest = ("clock",) if kinds[1] == "clock" else BY_MONTH[3:]
        roles = dict(zip(("date", *rest), names, strict=False))
    elif len(roles := part_roles(frame) or yearless_roles(frame)) < len(names):
        is_by_month = part_values(frame[names[1]], "month") is not None
        order = BY_MONTH if is_by_month else BY_DAY_OF_YEAR
        _refuse_counts(frame, 12 if is_by_month else 360)
        if "clock" in kinds:
            order = (*order[: order.index("hour")], "clock")
        roles = dict(zip(order, names, strict=False))
    for part, finer in (("hour", "hours"), ("doy", "days")):
        if roles.get(part) == names[-1] and part_values(frame[names[-1]], part) is None:
            roles[finer] = roles.pop(part)
    if len(roles) < len(names):
        raise InputError(
            f"The columns {listed(names)} do not make up a time. {spelled('time')} takes a date "
            "and a time of day, or year, month, day, hour, minute and second, in that order. A "
            "day of the year may stand for month and day."
        )
    return roles


def _refuse_counts(frame: pd.DataFrame, last: int) -> None:
    """Refuse to take two counts, such as day and beep, for a year and its parts up to `last`."""
    outer, inner = frame.columns[:2]
    years, parts = part_values(frame[outer], "year"), part_values(frame[inner], "doy")
    if years is None or parts is None or is_named(outer, "year") or is_named(inner, "month"):
        return
    is_finer = any(is_named(word, part) for word in words_of(outer) for part in list(PARTS)[1:])
    if years.max() < 1000 and (is_finer or (parts.min() == 1 and parts.max() < last)):
        raise InputError(
            f"The columns {listed(frame)} do not make up a date. If {inner!r} starts again in each "
            f"{outer!r}, pass {spelled('time', inner)}, and name {outer!r} among "
            f"{spelled('recordings')}."
        )


def _date_roles(frame: pd.DataFrame, kinds: dict[str, str]) -> dict[str, str]:
    """The first column of dates, with the time of day if the dates alone repeat."""
    first = {kind: name for name, kind in reversed(kinds.items())}
    dated = [name for name, kind in kinds.items() if kind == "date"]
    if len(dated) > 1 and as_period(str(frame[dated[0]].iloc[0])):  # the quarter of each day, say
        first["date"] = max(dated, key=lambda name: frame[name].nunique())
    if "date" not in first:
        parts = part_roles(frame) if first else {}
        return parts if parts and parts.keys().isdisjoint(("day", "doy")) else parts | first
    finer = first if "clock" in first else part_roles(frame, {"day": first["date"]})
    finer = {role: name for role, name in finer.items() if role in _WITHIN_DAYS}
    repeats = finer and frame[first["date"]].duplicated().any()
    return {"date": first["date"], **(finer if repeats else {})}


def _other_role(frame: pd.DataFrame, reading: Reading) -> dict[str, str]:
    """A column that counts time in plain numbers, or that has to hold dates."""
    names = [name for name in frame if name not in reading.columns]
    for name in names:
        if plain_name(name) in TIME_NAMES:
            return {"number": name}
    if reading.date_format is not None and names:
        return {"date": names[0]}
    for name in names:
        if shows_dates(frame[name]):
            return {"number": name}
    yearless = yearless_roles(frame[names])
    for name in sorted(names, key=lambda name: name == INDEX):
        words = {plain_name(name), *re.findall(r"[^\W_]+", name.lower())} - {INDEX}
        if words & COUNTER_WORDS and is_counter(frame[name], steady=len(words) > 1):
            return yearless if yearless and not frame[name].is_unique else {"number": name}
    if yearless:
        return yearless
    if INDEX in names and frame[INDEX].dtype.kind in "iuf" and _is_row_label(frame[INDEX]):
        return {"number": INDEX}
    if names and names[0] == frame.columns[0] and is_counter(frame[names[0]], steady=True):
        return {"number": names[0]}
    return next(({"number": name} for name in names if counts_days(frame[name])), {})


def _index_role(table: Table, reading: Reading) -> dict[str, str]:
    """Take a rising index for time, since it shows where rows were dropped. Refuse any other."""
    index = table.frame[INDEX]
    if shows_dates(index):
        return {"number": INDEX}
    if reading.recording_column is not None:
        return {}
    if not (index.is_monotonic_increasing and index.is_unique):
        remedy = f"Sort by it with {spelled('time', INDEX)}"
        if not index.is_unique:
            remedy = "Pass separate recordings as a list"
        raise TimeError(
            f"The index of {table.source} does not rise from row to row, so the order of time is "
            f"in doubt. {remedy}"
        )
    return {"number": INDEX}


def is_named(name: str, part: str) -> bool:
    return plain_name(name) in PARTS[part][0].split()


def part_values(column: pd.Series, part: str) -> np.ndarray | None:
    """The column as whole numbers in the part's range, or None if it holds anything else."""
    if column.dtype.kind not in "iuf":
        codes, cells = pd.factorize(column.dropna())
        words = pd.Series(cells).astype(str).str.strip().str.lower()
        if part == "month":
            digits = (
                words.map(_month_numbers(words.tolist()))
                .astype(object)
                .fillna(words.str.removeprefix("m"))
            )
        else:
            digits = words.str.removeprefix("q")
        column = pd.to_numeric(digits, errors="coerce").fillna(-1).iloc[codes]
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
    """Whether the hours lie on a regular grid, as times of day do and hours of sunshine do not."""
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


def _changes(column: pd.Series) -> np.ndarray:
    if column.dtype.kind not in "iuf":
        return np.empty(0)
    values = column.array[:10_000].to_numpy(dtype=np.float64, na_value=np.nan)
    return np.diff(values[np.isfinite(values)])


def is_ordered(column: pd.Series) -> bool:
    """Whether it mostly runs one way, starting over at times as months or recordings do."""
    changes = _changes(column)
    rises, falls = (changes > 0).sum(), (changes < 0).sum()
    return len(changes) > 0 and min(rises, falls) <= 0.25 * (rises + falls)


def is_counter(column: pd.Series, steady: bool) -> bool:
    """Whether it nearly always moves one way: by the same amount if `steady`, or else roughly."""
    changes = _changes(column)
    moves = changes[changes != 0]
    if len(moves) < 5 or (steady and len(moves) < 0.9 * len(changes)):
        return False
    ratios = moves / (np.median(moves) or 1)
    is_even = (np.abs(ratios - 1) < (0.02 if steady else 0.15)).mean() >= 0.8
    return bool(is_even or (not steady and (ratios > 0).all()))


def is_stepwise(column: pd.Series) -> bool:
    """Whether it is ordered, or else stays put for long, as days do in a table of minutes."""
    changes = _changes(column)
    return is_ordered(column) or 0 < int(np.count_nonzero(changes)) < len(changes) / 20


def evident_roles(table: Table, names: list[str], reading: Reading) -> dict[str, str]:
    """Return the roles of time that these columns show by themselves, whatever the options say."""
    unbound = replace(reading, time=("none",), date_format=None)
    return (
        find_time_columns(replace(table, frame=table.frame[names]), unbound).roles if names else {}
    )
