"""Which columns of a table tell the time."""

import re
from dataclasses import dataclass
from datetime import date, time

import pandas as pd

from bagsim.data.messages import IGNORE_TIME, listed, option
from bagsim.errors import InputError
from bagsim.ingest.cells import CLOCK, Kind, kind_of
from bagsim.ingest.names import INDEX, plain_name
from bagsim.ingest.options import Options
from bagsim.ingest.periods import as_period
from bagsim.ingest.table import Table
from bagsim.ingest.time.coded import counts_days, shows_dates
from bagsim.ingest.time.order import is_counter, is_ordered, is_stepwise
from bagsim.ingest.time.parts import (
    BY_DAY_OF_YEAR,
    BY_MONTH,
    PARTS,
    part_roles,
    part_values,
    yearless_roles,
)

TIME_NAMES = {"time", "date", "datetime", "timestamp", "datum", "zeit", "fecha", "yyyymmdd"}
# These may also name a variable (T, "travel time"), so the column has to run in order.
COUNTER_WORDS = {
    *(*TIME_NAMES, *PARTS, INDEX),
    *("t", "step", "timestep", "sample", "record", "epoch", "dtime"),
}
_WITHIN_DAYS = ("clock", "hours", *BY_MONTH[3:])


@dataclass(frozen=True)
class TimeColumns:
    # Each role and the column that has it: one of PARTS; "date" or "clock"; "hours" or "days" with
    # their fractions; "elapsed" days; or "number", for a count or for dates in digits.
    roles: dict[str, str]
    spare: list[str]  # other columns that tell the time, and so are no variables either


def find_time_columns(table: Table, options: Options) -> TimeColumns:
    reserved = (options.mask_column, options.recording_column)
    frame = table.frame[[name for name in table.frame if name not in reserved]]
    kinds = {name: kind for name in frame if (kind := time_kind(frame[name]))}
    if options.time_columns:
        roles = _given_roles(table, options.use("time"))
    else:
        roles = _date_roles(frame, kinds) or part_roles(frame) or _other_role(frame, options)
        if roles == {"number": INDEX} and not options.ignores_time:
            roles = _index_role(table, options)
    spare = [name for name in frame if name in kinds or _is_time_label(name, frame[name])]
    return TimeColumns(roles, [name for name in spare if name not in roles.values()])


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
    if plain in COUNTER_WORDS and is_counter(column, steady=True):
        return True
    return plain in TIME_NAMES or (name == INDEX and _is_row_label(column))


def _is_row_label(column: pd.Series) -> bool:
    """A column named "index" may also be a variable, such as a climate index."""
    return column.dtype.kind != "f" or is_ordered(column)


def _given_roles(table: Table, names: tuple[str, ...]) -> dict[str, str]:
    frame = pd.DataFrame({name: table.column(name) for name in names})
    kinds = [time_kind(frame[name]) for name in names]
    if len(names) == 1:
        return part_roles(frame) or {kinds[0] or "number": names[0]}
    if kinds[0] == "date":
        rest = ("clock",) if kinds[1] == "clock" else BY_MONTH[3:]
        roles = dict(zip(("date", *rest), names, strict=False))
    elif len(roles := part_roles(frame) or yearless_roles(frame)) < len(names):
        is_by_month = part_values(frame[names[1]], "month") is not None
        order = BY_MONTH if is_by_month else BY_DAY_OF_YEAR
        if "clock" in kinds:
            order = (*order[: order.index("hour")], "clock")
        roles = dict(zip(order, names, strict=False))
    for part, finer in (("hour", "hours"), ("doy", "days")):
        if roles.get(part) == names[-1] and part_values(frame[names[-1]], part) is None:
            roles[finer] = roles.pop(part)
    if len(roles) < len(names):
        raise InputError(
            f"The columns {listed(names)} do not make up a time. {option('time')} takes a date "
            "and a time of day, or year, month, day, hour, minute and second, in that order. A "
            "day of the year may stand for month and day."
        )
    return roles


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


def _other_role(frame: pd.DataFrame, options: Options) -> dict[str, str]:
    """A column that counts time in plain numbers, or that has to hold dates."""
    names = [name for name in frame if name not in options.columns]
    for name in names:
        if plain_name(name) in TIME_NAMES:
            return {"number": name}
    if options.date_format is not None and names:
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


def _index_role(table: Table, options: Options) -> dict[str, str]:
    """A rising index shows where rows were dropped. Any other order could mean anything."""
    index = table.frame[INDEX]
    if shows_dates(index):
        return {"number": INDEX}
    if options.recording_column is not None:
        return {}
    if not (index.is_monotonic_increasing and index.is_unique):
        remedy = f"Sort by it with {option('time', INDEX)}"
        if not index.is_unique:
            remedy = "Pass separate recordings as a list"
        raise InputError(
            f"The index of {table.source} does not rise from row to row, so the order of time is "
            f"in doubt. {remedy}, or {IGNORE_TIME}."
        )
    return {"number": INDEX}
