"""From a table to recordings: its variables, the step of each row, and the rows a mask chooses."""

from collections.abc import Iterator, Sequence
from contextlib import suppress
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from bagsim.data.messages import TimeError, listed
from bagsim.data.recording import (
    MAX_VALUES,
    Axis,
    Recording,
    Times,
    check_shape,
    mark_gaps,
    refuse_infinities,
)
from bagsim.errors import InputError
from bagsim.ingest.arrays import as_choice
from bagsim.ingest.cells import INDEX, is_unnamed
from bagsim.ingest.dates import from_datetimes
from bagsim.ingest.layouts.tidy import TidyTable
from bagsim.ingest.options import Reading
from bagsim.ingest.table import Table, number_with_unit, to_choice, to_numbers
from bagsim.ingest.time_columns import TimeColumns, find_time_columns
from bagsim.ingest.times import place_on_axis, place_units, read_times
from bagsim.options import spelled


def to_recordings(
    tidy: TidyTable, reading: Reading, picks: Sequence[str] | None = None
) -> list[Recording]:
    """`picks` names the variables, in place of `reading.columns`, and may be empty."""
    if picks is None and not tidy.is_picked:
        picks = reading.columns or None
    if tidy.times is not None:
        return _from_reshaped(tidy, tidy.times, picks, reading)
    table = tidy.table
    filled = _without_empty_rows(table)
    time = find_time_columns(filled, reading)
    is_timed = bool(time.roles) and not reading.ignores_time
    if time.roles or reading.recording_column is not None:
        table = filled
    _note_time(table, time, is_timed, reading)
    names, values = _variables(table, time, picks, reading)
    times = read_times(table, time.roles, reading) if is_timed else None
    chosen = _chosen(tidy.table, table.frame.index.to_numpy(), times, reading)
    recordings = []
    for part, rows in _parts(table, reading.recording_column):
        recording = Recording(part.source, values[rows], names, _some(chosen, rows))
        if times is not None:
            recording = _on_axis(recording, *place_on_axis(times.take(rows), part, reading))
        recordings.append(recording)
    return recordings


def _from_reshaped(
    tidy: TidyTable, times: Times, picks: Sequence[str] | None, reading: Reading
) -> list[Recording]:
    """The shape has found the time, and sorted the rows by unit and by time."""
    table = tidy.table
    named = replace(reading, recordings=tidy.unit)
    names, values = _variables(table, TimeColumns({}, []), picks, named)
    chosen = _carried(tidy, reading)
    if chosen is None:
        chosen = _chosen(table, np.arange(len(values)), times, reading)
    starts, sources = np.zeros(1, dtype=np.int64), [table.source]
    if tidy.unit is not None:
        codes, labels = _units(table, tidy.unit)
        starts = np.flatnonzero(np.diff(codes, prepend=-1))
        sources = [f"{table.source} ({tidy.unit} {label})" for label in labels]
    spans = map(slice, starts, [*starts[1:], None])
    recordings = [
        Recording(source, values[rows], names, _some(chosen, rows))
        for source, rows in zip(sources, spans, strict=True)
    ]
    if reading.ignores_time:
        return recordings
    places = place_units(times, starts, table)
    return [_on_axis(each, *place) for each, place in zip(recordings, places, strict=True)]


def _some(chosen: np.ndarray | None, rows: np.ndarray | slice) -> np.ndarray | None:
    return None if chosen is None else chosen[rows]


def _carried(tidy: TidyTable, reading: Reading) -> np.ndarray | None:
    """A mask on the rows as they were given. A time is chosen if all of its rows are."""
    if tidy.origin is None or reading.mask is None:
        return None
    given, homes = tidy.origin
    if reading.mask_column is None:
        flags = of_rows(reading.mask, given.labels, len(homes))
    else:
        flags = to_choice(given, reading.mask) if reading.mask in given.frame else None
    if flags is None:
        return None
    chosen = np.ones(len(tidy.table.frame), dtype=bool)
    chosen[homes[~as_choice(flags, len(homes), given.source) & (homes >= 0)]] = False
    return chosen


def _chosen(
    table: Table, rows: np.ndarray, times: Times | None, reading: Reading
) -> np.ndarray | None:
    """Which of these rows of the table the mask chooses. `times` has the time of each."""
    mask = reading.mask
    if mask is None:
        return None
    if reading.mask_column is not None:
        return to_choice(table, reading.mask_column)[rows]
    if (flags := of_rows(mask, table.labels, len(table.frame))) is not None:
        return as_choice(flags, len(table.frame), table.source)[rows]
    if times is not None and (flags := by_time(mask, times)) is not None:
        return as_choice(flags, len(rows), table.source)
    warn_of_unmatched(table.source, reading)
    return as_choice(mask, len(table.frame), table.source)[rows]


def _without_empty_rows(table: Table) -> Table:
    if table.frame.iloc[:, 0].notna().all():
        return table
    filled = table.frame.notna().any(axis=1).to_numpy()
    if not filled.any():
        raise InputError(f"No values were found in {table.source}.")
    return table.take(filled)


def _note_time(table: Table, time: TimeColumns, is_timed: bool, reading: Reading) -> None:
    used = list(time.roles.values()) if is_timed else []
    if used and used not in ([INDEX], ["time"]):  # those go without saying
        reading.note(f"Time is read from {listed(used)}.")
    if not time.roles and table.path and _without_empty_rows(table) is not table:
        reading.note(
            f"{table.source} has no time column, so its rows of empty cells count as gaps."
        )


def _variables(
    table: Table, time: TimeColumns, picks: Sequence[str] | None, reading: Reading
) -> tuple[tuple[str, ...], np.ndarray]:
    taken = {reading.mask_column: "mask", reading.recording_column: "name of the recording"}
    taken |= dict.fromkeys(time.roles.values(), "time")
    for name in picks or ():
        if name in taken:
            raise InputError(
                f"Column {name!r} is the {taken[name]}, and cannot be a variable too. "
                f"Leave it out of {spelled('columns')}."
            )
    left_out: dict[str, list[str]] = {"time": [], "text": [], "empty": []}
    if picks is None:
        left_out["time"] = [name for name in time.spare if name != INDEX]
        picks = [name for name in table.frame if name not in taken and name not in time.spare]
    check_shape(len(table.frame), len(picks), table.source)
    columns = {}
    for name in picks:
        numbers = to_numbers(table, name, reading)
        if numbers is None:
            left_out["text"].append(name)
        elif name not in reading.columns and np.isnan(numbers).all():
            left_out["empty"].append(name)
        else:
            columns[name] = numbers
    _remark_on_columns(table, list(columns), left_out, reading)
    values = np.array(list(columns.values())).reshape(len(columns), len(table.frame)).T
    mark_gaps(values, reading.missing_numbers)
    refuse_infinities(values, list(columns), table.locate)
    return tuple(columns), values


def _remark_on_columns(
    table: Table, names: list[str], left_out: dict[str, list[str]], reading: Reading
) -> None:
    source = table.source
    if left_out["time"]:
        reading.note(f"Left out of {source} as time: {listed(left_out['time'])}.")
    units = {name: cell for name in left_out["text"] if (cell := number_with_unit(table, name))}
    for name, cell in units.items():
        reading.warn(
            f"Column {name!r} of {source} is not analysed, because its cells hold a unit, "
            f"as in {cell!r}. If it is a variable, save its numbers alone."
        )
    if text := [name for name in left_out["text"] if name not in units]:
        reading.warn(
            f"Left out of {source} as text: {listed(text)}. To analyse such a column, code it in "
            f"numbers; to leave it out unremarked, name the others in {spelled('columns')}."
        )
    if empty := [name for name in left_out["empty"] if not is_unnamed(name)]:
        reading.warn(f"Left out of {source} as empty: {listed(empty)}.")


def _parts(table: Table, column: str | None) -> Iterator[tuple[Table, np.ndarray | slice]]:
    """The table of each recording, and its rows in the whole."""
    if column is None:
        yield table, slice(None)
        return
    codes, labels = _units(table, column)
    groups = np.split(np.argsort(codes, kind="stable"), np.cumsum(np.bincount(codes))[:-1])
    for label, rows in zip(labels, groups, strict=True):
        yield replace(table.take(rows), source=f"{table.source} ({column} {label})"), rows


def _units(table: Table, column: str) -> tuple[np.ndarray, pd.Index]:
    codes, labels = pd.factorize(table.column(column))
    if codes.min() < 0:
        raise InputError(
            f"Column {column!r} names no recording at {table.locate(int(codes.argmin()))}."
        )
    return codes, labels


def _on_axis(recording: Recording, axis: Axis, steps: np.ndarray) -> Recording:
    """The recording in the order of time, with a row of gaps for each skipped step."""
    length = int(steps.max()) + 1
    if length == len(steps) and (np.diff(steps) == 1).all():
        return replace(recording, axis=axis)
    if length * max(len(recording.names), 1) > MAX_VALUES:
        raise TimeError(
            f"The times of {recording.source} run from {axis.label(0)} to {axis.label(length - 1)} "
            f"in steps of {axis.step_label}, which passes the limit of {MAX_VALUES:,} values. "
            f"Correct a mistyped time, tell recordings apart with {spelled('recordings')}"
        )
    values = np.full((length, len(recording.names)), np.nan)
    values[steps] = recording.values
    chosen = None
    if recording.chosen is not None:
        chosen = np.zeros(length, dtype=bool)
        chosen[steps] = recording.chosen
    return replace(recording, values=values, chosen=chosen, axis=axis, skipped=length - len(steps))


def labels_of(mask: Any) -> pd.Index | None:
    """The index of a pandas or xarray mask."""
    if getattr(mask, "ndim", None) != 1:
        return None
    if hasattr(mask, "dims"):
        return mask.indexes.get(mask.dims[0])
    return getattr(mask, "index", None)


def of_rows(mask: Any, labels: pd.Index | None, rows: int) -> np.ndarray | None:
    """The mask's value at each of the data's labels; or at each row, if it has no labels."""
    own = labels_of(mask)
    if own is not None and labels is not None and own.nlevels == labels.nlevels:
        flags = _looked_up(mask, own, labels)
        if flags is not None:
            return flags
    is_bare = own is None or _only_counts(own)
    return np.asarray(mask) if is_bare and np.shape(mask) == (rows,) else None


def by_time(mask: Any, times: Times) -> np.ndarray | None:
    """The mask's value at each row's time, or None unless its labels hold them all."""
    own = labels_of(mask)
    if own is None or _only_counts(own):
        return None
    for mine, theirs in comparable_ticks(own, times):
        if (flags := _looked_up(mask, pd.Index(mine), pd.Index(theirs))) is not None:
            return flags
    return None


def warn_of_unmatched(source: str, reading: Reading) -> None:
    reading.warn(
        f"The mask's labels do not hold each time of {source} once, so the mask is applied by "
        "position. Give it the data's index, or pass mask.to_numpy() if that is meant."
    )


def _looked_up(mask: Any, own: pd.Index, wanted: pd.Index) -> np.ndarray | None:
    if own.equals(wanted):
        return np.asarray(mask)
    if not own.is_unique:
        return None
    rows = own.get_indexer(wanted)
    return np.asarray(mask)[rows] if (rows >= 0).all() else None


def _only_counts(labels: pd.Index) -> bool:
    """Whether these are the labels that pandas gives to values that have none."""
    return labels.dtype.kind == "i" and np.array_equal(labels, np.arange(len(labels)))


def comparable_ticks(labels: pd.Index, times: Times) -> Iterator[tuple[np.ndarray, np.ndarray]]:
    """The labels and the times in one unit: exactly, and then by day and by month."""
    if labels.nlevels > 1:
        return
    if labels.dtype.kind in "iuf":
        is_yearly = times.scale.unit == "M" and np.ptp(times.ticks % 12) == 0
        yield labels.to_numpy(), times.ticks // 12 + 1970 if is_yearly else times.ticks
        return
    if not times.scale.is_dated or times.scale.calendar != "standard":
        return
    with suppress(ValueError, TypeError):
        dates = labels.to_timestamp() if isinstance(labels, pd.PeriodIndex) else labels
        if dates.dtype.kind != "M":
            dates = pd.to_datetime(dates, format="ISO8601")
        mine = from_datetimes(pd.Series(dates)).astype("datetime64[us]")
        theirs = times.ticks.astype(f"datetime64[{times.scale.unit}]")
        for unit in ("us", "D", "M"):
            first, second = (each.astype(f"datetime64[{unit}]") for each in (mine, theirs))
            yield first.view(np.int64), second.view(np.int64)
