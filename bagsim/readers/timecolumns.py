"""Which columns of a table tell the time."""

import re
from dataclasses import dataclass
from datetime import date, time

import numpy as np
import pandas as pd

from bagsim.errors import InputError
from bagsim.readers.cells import CLOCK, MONTHS, Kind, kind_of
from bagsim.readers.messages import IGNORE_TIME, listed, option
from bagsim.readers.options import Options
from bagsim.readers.table import INDEX, Table

# The parts of a date: the names that each goes by, and its lowest and highest value.
PARTS = {
    "year": ("year years yr yyyy yy jahr année annee año ano anno", 0, 9999),
    "quarter": ("quarter qtr quartal q", 1, 4),
    "month": ("month mon mo mm monat mois mes", 1, 12),
    "week": ("week wk", 1, 53),
    "day": ("day dd dy da doy dayofyear tag jour dia día", 1, 366),
    "hour": ("hour hr hh stunde", 0, 24),
    "minute": ("minute min mm mn mi", 0, 59),
    "second": ("second sec ss", 0, 59),
}
_NEEDS = {
    **dict.fromkeys(("quarter", "month", "week", "day"), "year"),
    "hour": "day",
    "minute": "hour",
    "second": "minute",
}
_IN_ORDER = ("year", "month", "day", "hour", "minute", "second")
_TIME_NAMES = {"time", "date", "datetime", "timestamp", "datum", "zeit", "fecha", "yyyymmdd"}
# These may also name a variable (T, "travel time"), so the column has to run in order.
_COUNTER_WORDS = {*_TIME_NAMES, *PARTS, INDEX, "t", "step", "timestep", "sample", "record", "epoch"}


@dataclass(frozen=True)
class TimeColumns:
    roles: dict[str, str]  # "date", "clock", "number" or one of PARTS, and the column that has it
    spare: list[str]  # other columns that tell the time, and so are no variables either


def find_time_columns(table: Table, options: Options) -> TimeColumns:
    reserved = (options.mask_column, options.recording_column)
    frame = table.frame[[name for name in table.frame if name not in reserved]]
    kinds = {name: kind for name in frame if (kind := _time_kind(frame[name]))}
    if options.time_columns:
        roles = _given_roles(table, options.time_columns)
    else:
        roles = _date_roles(frame, kinds) or _part_roles(frame) or _other_role(frame, options)
        if roles == {"number": INDEX} and not options.ignores_time:
            roles = _index_role(table, options)
    spare = [name for name in frame if name in kinds or _is_time_label(name, frame[name])]
    return TimeColumns(roles, [name for name in spare if name not in roles.values()])


def part_values(column: pd.Series, part: str) -> np.ndarray | None:
    """The column as whole numbers in the part's range, or None if it holds anything else."""
    if column.dtype.kind not in "iuf":
        words = column.dropna().astype(str).str.strip().str.lower()
        spelled = words.map(MONTHS) if part == "month" else words.str.removeprefix("q")
        column = pd.to_numeric(spelled.fillna(words), errors="coerce").fillna(-1)
    values = column.dropna().to_numpy(dtype=np.float64)
    _, low, high = PARTS[part]
    is_part = (
        len(values) and ((values >= low) & (values <= high) & (values == values.round())).all()
    )
    return values.astype(np.int64) if is_part else None


def plain_name(name: str) -> str:
    """In lower case, without a unit in brackets and without punctuation."""
    return re.sub(r"[(\[].*|[\W_]", "", name.lower())


def _time_kind(column: pd.Series) -> str | None:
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
    if plain in PARTS and plain != "second":
        return part_values(column, plain) is not None or _is_ordered(column)
    if plain in _COUNTER_WORDS and _is_counter(column, steady=True):
        return True
    return plain in _TIME_NAMES or (name == INDEX and _is_row_label(column))


def _is_row_label(column: pd.Series) -> bool:
    """A column named "index" may also be a variable, such as a climate index."""
    return column.dtype.kind != "f" or _is_ordered(column)


def _given_roles(table: Table, names: tuple[str, ...]) -> dict[str, str]:
    frame = pd.DataFrame({name: table.column(name) for name in names})
    kinds = [_time_kind(frame[name]) for name in names]
    if len(names) == 1:
        return _part_roles(frame) or {kinds[0] or "number": names[0]}
    if kinds[0] == "date":
        rest = ("clock",) if kinds[1] == "clock" else _IN_ORDER[3:]
        roles = dict(zip(("date", *rest), names, strict=False))
    elif len(roles := _part_roles(frame)) < len(names):
        order = (*_IN_ORDER[:3], "clock") if "clock" in kinds else _IN_ORDER
        roles = dict(zip(order, names, strict=False))
    if len(roles) < len(names):
        raise InputError(
            f"The columns {listed(names)} do not make up a time. {option('time')} takes a date "
            "and a time of day, or year, month, day, hour, minute and second, in that order."
        )
    return roles


def _date_roles(frame: pd.DataFrame, kinds: dict[str, str]) -> dict[str, str]:
    """The first column of dates, with the time of day if the dates alone repeat."""
    first = {kind: name for name, kind in reversed(kinds.items())}
    if "date" not in first:
        parts = _part_roles(frame) if first else {}
        return parts if parts and "day" not in parts else parts | first
    finer = first if "clock" in first else _part_roles(frame, {"day": first["date"]})
    finer = {role: name for role, name in finer.items() if role in ("clock", *_IN_ORDER[3:])}
    repeats = finer and frame[first["date"]].duplicated().any()
    return {"date": first["date"], **(finer if repeats else {})}


def _part_roles(frame: pd.DataFrame, known: dict[str, str] | None = None) -> dict[str, str]:
    """Columns such as year, month and day, by name or, without a header, by content."""
    roles = dict(known or {})
    for part, (aliases, _, _) in PARTS.items():
        if part in roles or (part in _NEEDS and _NEEDS[part] not in roles):
            continue
        for name in frame:
            is_named = plain_name(name) in aliases.split() and name not in roles.values()
            if is_named and part_values(frame[name], part) is not None:
                roles[part] = name
                break
    return roles or _unnamed_parts(frame)


def _unnamed_parts(frame: pd.DataFrame) -> dict[str, str]:
    """Leading columns that count up like year, month and day, each while the last repeats."""
    roles: dict[str, str] = {}
    for part, name in zip(_IN_ORDER, frame, strict=False):
        values = part_values(frame[name], part) if frame[name].dtype.kind in "iuf" else None
        if values is None or not _is_ordered(frame[name]):
            break
        if part == "year" and not 1000 < values.min() <= values.max() < 2400:
            break
        roles["quarter" if part == "month" and set(values) == {1, 2, 3, 4} else part] = name
        if not frame.duplicated(list(roles.values())).any():
            return roles if len(roles) > 1 else {}
    return {}


def _other_role(frame: pd.DataFrame, options: Options) -> dict[str, str]:
    """A column that counts time in plain numbers, or that has to hold dates."""
    names = [name for name in frame if name not in options.columns]
    for name in names:
        if plain_name(name) in _TIME_NAMES:
            return {"number": name}
    if options.date_format is not None and names:
        return {"date": names[0]}
    for name in sorted(names, key=lambda name: name == INDEX):
        words = {plain_name(name), *re.findall(r"[^\W_]+", name.lower())} - {INDEX}
        if words & _COUNTER_WORDS and _is_counter(frame[name], steady=len(words) > 1):
            return {"number": name}
    if INDEX in names and frame[INDEX].dtype.kind in "iuf" and _is_row_label(frame[INDEX]):
        return {"number": INDEX}
    if names and names[0] == frame.columns[0] and _is_counter(frame[names[0]], steady=True):
        return {"number": names[0]}
    return {}


def _index_role(table: Table, options: Options) -> dict[str, str]:
    """A rising index shows where rows were dropped. Any other order could mean anything."""
    index = table.frame[INDEX]
    if options.recording_column is not None:
        return {}
    if not (index.is_monotonic_increasing and index.is_unique):
        raise InputError(
            f"The index of {table.source} does not rise from row to row, so the order of time is "
            f"in doubt. Sort by it with {option('time', INDEX)}, or {IGNORE_TIME}."
        )
    return {"number": INDEX}


def _changes(column: pd.Series) -> np.ndarray:
    if column.dtype.kind not in "iuf":
        return np.empty(0)
    values = column.iloc[:10_000].to_numpy(dtype=np.float64, na_value=np.nan)
    return np.diff(values[np.isfinite(values)])


def _is_ordered(column: pd.Series) -> bool:
    """Whether it mostly runs one way, starting over at times as months or recordings do."""
    changes = _changes(column)
    rises, falls = (changes > 0).sum(), (changes < 0).sum()
    return len(changes) > 0 and min(rises, falls) <= 0.25 * (rises + falls)


def _is_counter(column: pd.Series, steady: bool) -> bool:
    """Whether it nearly always moves one way: by the same amount if `steady`, or else roughly."""
    changes = _changes(column)
    moves = changes[changes != 0]
    if len(moves) < 5 or (steady and len(moves) < 0.9 * len(changes)):
        return False
    ratios = moves / (np.median(moves) or 1)
    is_even = (np.abs(ratios - 1) < (0.02 if steady else 0.15)).mean() >= 0.8
    return bool(is_even or (not steady and (ratios > 0).all()))
