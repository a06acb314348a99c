"""The rows of a tidy table: which recording each belongs to, and their order without a time."""

import calendar
import re
from contextlib import suppress
from dataclasses import replace

import numpy as np
import pandas as pd

from bagsim.data.messages import listed
from bagsim.data.recording import DAY, Scale, Times
from bagsim.errors import InputError
from bagsim.ingest.cells import INDEX, may_be_age, plain_name, words_of
from bagsim.ingest.layouts.keys import codes_of, first_rows, is_fixed, is_unit
from bagsim.ingest.layouts.tidy import as_label
from bagsim.ingest.options import Reading, Remarks
from bagsim.ingest.table import Table
from bagsim.ingest.time_columns import COUNTER_WORDS, PARTS, is_named, is_ordered
from bagsim.ingest.times import counts_backwards, read_times
from bagsim.options import spelled

Rows = np.ndarray | slice

_YEAR = r"(?<!\d)(1[7-9]\d\d|20\d\d)(?!\d)"


def with_joined_units(table: Table, reading: Reading) -> Table:
    """Replace the columns that `recordings` names, if there are several, by one that joins them."""
    unit, parts = reading.recording_column, list(reading.recording_parts)
    if len(parts) < 2 or unit in table.frame:
        return table
    labels = pd.DataFrame({name: table.column(name) for name in parts})
    codes = codes_of(labels, parts)
    firsts = labels.iloc[first_rows(codes)].itertuples(index=False)
    names = np.array([", ".join(map(as_label, cells)) for cells in firsts], dtype=object)
    joined = pd.Series(names[codes], labels.index).where(labels.notna().all(axis=1))
    return replace(table, frame=table.frame.drop(columns=parts).assign(**{str(unit): joined}))


def split_rows(table: Table, unit: str | None) -> list[tuple[str, Rows]]:
    """Return what messages call each recording, and its rows: one for each label in `unit`."""
    if unit is None:
        return [(table.source, slice(None))]
    codes, labels = pd.factorize(table.column(unit))
    if codes.min() < 0:
        raise InputError(
            f"Column {unit!r} names no recording at {table.locate(int(codes.argmin()))}."
        )
    groups = np.split(np.argsort(codes, kind="stable"), np.cumsum(np.bincount(codes))[:-1])
    sources = (f"{table.source} ({unit} {label})" for label in labels)
    return list(zip(sources, groups, strict=True))


def number_runs(table: Table, times: Times) -> np.ndarray | None:
    """Return the run of each row, if a time without dates starts again; or else None."""
    steps = np.diff(times.ticks)
    if times.scale.is_dated or (steps > 0).all() or not steps.all():
        return None
    ticks = times.ticks * np.sign(np.median(steps))
    starts = np.flatnonzero(np.diff(ticks, prepend=np.inf) < 0)
    ends = np.append(starts[1:], len(ticks))
    since = ticks - ticks.min()
    is_afresh = np.median(ends - starts) >= 3 and (since[starts] <= since[ends - 1] / 2).all()
    if not is_afresh or len(np.unique(ticks)) == len(ticks):
        return None
    first, second = (table.frame.iloc[at : at + min(ends - starts)] for at in starts[:2])
    if first.set_axis(second.index).equals(second):  # the same rows, pasted twice
        return None
    return np.repeat(np.arange(len(starts)), ends - starts)


def split_runs(
    table: Table, runs: np.ndarray, reading: Reading
) -> tuple[Table, list[tuple[str, Rows]]]:
    """Return the table without the columns that only label its runs, and the rows of each run."""
    groups = np.split(np.arange(len(runs)), np.flatnonzero(np.diff(runs)) + 1)
    reading.note(
        f"The time starts again at {table.locate(groups[1][0])}, so each of its {len(groups):,} "
        "runs is a recording."
    )
    free = [name for name in table.frame if name not in (*reading.columns, reading.mask_column)]
    labels = [name for name in free if is_fixed(table.frame[name], runs)]
    table.note_left_out(labels, "labels of the runs", reading)
    parts = [(f"{table.source} (run {k})", rows) for k, rows in enumerate(groups, start=1)]
    return replace(table, frame=table.frame.drop(columns=labels)), list(parts)


def warn_of_units(
    table: Table, times: Times | None, parts: list[tuple[str, Rows]], reading: Reading
) -> None:
    """Warn of columns that seem to tell recordings apart, and that `parts` does not go by."""
    if reading.layout is not None or reading.remarks.doubts:
        return
    frame = table.frame
    kinds = dict(zip(frame.columns, (dtype.kind for dtype in frame.dtypes), strict=True))
    whole = [name for name, kind in kinds.items() if kind in "iu"]
    if not whole:
        return
    labels = [name for name, kind in kinds.items() if kind in "iuOM"][:8]
    has_time = times is not None and all(np.diff(times.ticks[rows]).all() for _, rows in parts)
    for name in () if has_time else whole[:8]:
        if (units := _units_of(frame, name, labels)) not in ([], [reading.recording_column]):
            reading.doubt(
                f"Column {name!r} of {table.source} counts up, and starts again for each "
                f"{listed(units)}. If those tell recordings apart, pass "
                f"{spelled('recordings', ','.join(units))} and {spelled('time', name)}."
            )
            return
    for name in () if reading.recordings or reading.columns else filter(is_unit, whole):
        changes = np.count_nonzero(np.diff(frame[name].to_numpy(na_value=0)))
        is_label = 1 <= changes < len(frame) / 3 and frame[name].nunique() == changes + 1
        if is_label and "state" not in words_of(name):
            reading.warn(
                f"Column {name!r} of {table.source} is analysed as a variable, but looks as if it "
                f"numbers recordings. If it does, pass {spelled('recordings', name)}."
            )


def _units_of(frame: pd.DataFrame, counter: str, labels: list[str]) -> list[str]:
    """The columns within whose labels `counter` counts up, as beeps do for a person and a day."""
    steps = np.diff(frame[counter].to_numpy(dtype=np.float64, na_value=np.nan))
    restarts = steps < 0
    if not restarts.any() or np.mean(steps == 1) < 0.5 or any(is_named(counter, p) for p in PARTS):
        return []
    units: list[str] = []
    for name in labels:
        changes = np.diff(codes_of(frame, [name])) != 0
        if name != counter and changes.any() and restarts[changes].mean() > 0.8:
            units.append(name)
            if not frame.duplicated([*units, counter]).any():
                return units
    return []


def as_steps(
    table: Table,
    roles: dict[str, str],
    parts: list[tuple[str, Rows]],
    values: np.ndarray,
    reading: Reading,
) -> list[tuple[str, Rows]]:
    """Return each recording's rows as consecutive steps, oldest first and without days off.

    Rows that mostly run one way keep their neighbours, so a mistyped time moves nothing.
    """
    found = _direction(table, roles, reading)
    if found is None:
        return parts
    times, name = found
    everywhere, is_off = np.arange(len(values)), _days_off(times, values, table.source, reading)
    steps: list[tuple[str, Rows]] = []
    for source, given in parts:
        rows = everywhere[given][~is_off[given]]
        changes = np.diff(times.ticks[rows])
        rises, falls = np.count_nonzero(changes > 0), np.count_nonzero(changes < 0)
        if falls > 3 * rises:
            reading.note(f"By {name!r}, {table.source} ran newest first, and was put in order.")
            rows = rows[::-1]
        elif 3 * falls > rises and len(np.unique(times.ticks[rows])) == len(rows):
            reading.warn(f"The rows of {table.source} were out of order, and sorted by {name!r}.")
            rows = rows[np.argsort(times.ticks[rows])]
        steps.append((source, rows))
    return steps


def _days_off(times: Times, values: np.ndarray, source: str, reading: Reading) -> np.ndarray:
    """Return which rows lie on a day of the week that never has a value, such as Sunday."""
    is_filled = ~np.isnan(values).all(axis=1)
    if times.scale != Scale("us") or is_filled.all() or not is_filled.any():
        return np.zeros(len(values), dtype=bool)
    weekdays = (times.ticks // DAY + 3) % 7
    off = np.setdiff1d(np.flatnonzero(np.bincount(weekdays) >= 4), weekdays[is_filled])
    if len(off):
        days = " and ".join(f"{calendar.day_name[day]}s" for day in off)
        reading.note(f"The {days} of {source} are all empty, and are no steps.")
    return np.isin(weekdays, off)


def _direction(table: Table, roles: dict[str, str], reading: Reading) -> tuple[Times, str] | None:
    """Return ticks that rise with time and the column that they are from, or None.

    That is the time, or else an age, or else the years in a text that is no known date.
    """
    frame, counter = table.frame, roles.get("number")
    if roles:
        timed = replace(table, frame=frame[list(roles.values())].ffill().bfill())
        with suppress(InputError):
            times = read_times(timed, roles, replace(reading, remarks=Remarks()))
            # An index or a nameless count may fall because the user has turned the table round.
            is_time = counter is None or plain_name(counter) in COUNTER_WORDS - {INDEX}
            if is_time or times.scale.is_dated:
                return times, next(iter(roles.values()))
    for name, dtype in zip(frame.columns, frame.dtypes, strict=True):
        if name in reading.columns or name in reading.reserved:
            continue
        if dtype.kind == "O" and re.search(_YEAR, str(frame[name].iloc[0])):
            years = frame[name].astype(str).str.extract(_YEAR)[0].astype(float)
            if years.count() > 0.9 * len(years) and frame[name].nunique() > 0.5 * len(years):
                return Times(years.ffill().to_numpy(), Scale("")), name
        elif may_be_age(table.title(name)) and is_ordered(frame[name]):
            ticks = frame[name].ffill().bfill().to_numpy(dtype=np.float64)
            if counts_backwards(table, name, ticks, reading):
                return Times(-ticks, Scale("")), name
    return None
