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
    convert,
    mark_gaps,
)
from bagsim.data.times import averaged
from bagsim.ingest.arrays import as_choice
from bagsim.ingest.cells import INDEX, is_unnamed
from bagsim.ingest.dates import from_datetimes
from bagsim.ingest.formats import to_tables
from bagsim.ingest.layouts import reshape
from bagsim.ingest.layouts.tidy import TidyTable
from bagsim.ingest.options import Reading
from bagsim.ingest.rows import (
    as_steps,
    number_runs,
    split_rows,
    split_runs,
    warn_of_units,
    with_joined_units,
)
from bagsim.ingest.table import Table, number_with_unit, refuse_taken, to_choice, to_numbers
from bagsim.ingest.time_columns import TimeColumns, find_time_columns
from bagsim.ingest.times import place_on_axis, place_units, read_times
from bagsim.options import spelled


def read_tidy(item: Any, source: str, reading: Reading) -> list[TidyTable]:
    """Read a file or an object, and bring each table in it to tidy form."""
    tables = to_tables(item, source, reading)
    return [reshape(with_joined_units(table, reading), reading) for table in tables]


def to_recordings(
    tidy: TidyTable, reading: Reading, picks: Sequence[str] | None = None
) -> list[Recording]:
    """Return a recording for each unit. `picks` replaces `reading.columns`, and may be empty."""
    if picks is None and not tidy.is_picked:
        picks = reading.columns or None
    if tidy.times is not None:
        return _from_reshaped(tidy, tidy.times, picks, reading)
    filled = tidy.table.without_empty_rows()
    time = find_time_columns(filled, reading)
    table = filled if time.roles or reading.recording_column is not None else tidy.table
    used = [] if reading.ignores_time else list(time.roles.values())
    if used not in ([], [INDEX], ["time"]):  # those go without saying
        reading.note(f"Time is read from {listed(used)}.")
    if not time.roles and table.path and table.frame.iloc[:, 0].hasnans:
        reading.note(
            f"{table.source} has no time column, so its rows of empty cells count as gaps."
        )
    times = read_times(table, time.roles, reading) if used else None
    parts = split_rows(table, reading.recording_column)
    if times and len(parts) == 1 and (runs := number_runs(table, times)) is not None:
        table, parts = split_runs(table, runs, reading)
    warn_of_units(table, times, parts, reading)
    whole = _variables(table, time, picks, reading)
    whole = replace(whole, chosen=_chosen(tidy.table, table.frame.index.to_numpy(), times, reading))
    if times is None:
        parts = as_steps(table, time.roles, parts, whole.values, reading)
    recordings = [replace(whole.take(rows), source=source) for source, rows in parts]
    if times is None:
        return recordings
    lines = replace(table, frame=table.frame.iloc[:, :0])  # quick to take, and enough for messages
    places = [
        place_on_axis(times.take(rows), replace(lines.take(rows), source=source), reading)
        for source, rows in parts
    ]
    return _on_axes(recordings, places)


def _from_reshaped(
    tidy: TidyTable, times: Times, picks: Sequence[str] | None, reading: Reading
) -> list[Recording]:
    """The same for a table that was reshaped, whose rows are sorted by unit and by time."""
    table = tidy.table
    whole = _variables(table, TimeColumns({}, []), picks, replace(reading, recordings=tidy.unit))
    chosen = _chosen_before_reshaping(tidy, reading)
    if chosen is None:
        chosen = _chosen(table, np.arange(len(table.frame)), times, reading)
    whole = replace(whole, chosen=chosen)
    parts = [replace(whole.take(rows), source=name) for name, rows in split_rows(table, tidy.unit)]
    if reading.ignores_time:
        return parts
    places = place_units(times, [len(part.values) for part in parts], table, reading)
    return _on_axes(parts, places)


def _chosen_before_reshaping(tidy: TidyTable, reading: Reading) -> np.ndarray | None:
    """Apply a mask that is on the table's original rows. A time is chosen if all its rows are."""
    if tidy.origin is None or reading.mask is None:
        return None
    given, homes = tidy.origin
    if reading.mask_column is None:
        flags = _mask_by_label(reading.mask, given.labels, len(homes))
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
    if (flags := _mask_by_label(mask, table.labels, len(table.frame))) is not None:
        return as_choice(flags, len(table.frame), table.source)[rows]
    if times is not None and (flags := _mask_by_time(mask, times)) is not None:
        return as_choice(flags, len(rows), table.source)
    reading.warn(
        f"The mask's labels do not hold each time of {table.source} once, so the mask is applied "
        "by position. Give it the data's index, or pass mask.to_numpy() if that is meant."
    )
    return as_choice(mask, len(table.frame), table.source)[rows]


def _variables(
    table: Table, time: TimeColumns, picks: Sequence[str] | None, reading: Reading
) -> Recording:
    """Return the columns that are variables, as numbers, and say which others are left out."""
    taken = {reading.mask_column: "mask", reading.recording_column: "name of the recording"}
    taken |= dict.fromkeys(time.roles.values(), "time")
    refuse_taken(picks or (), taken)
    if picks is None:
        if spare := [name for name in time.spare if name != INDEX]:
            reading.note(f"Left out of {table.source} as time: {listed(spare)}.")
        picks = [name for name in table.frame if name not in taken and name not in time.spare]
    check_shape(len(table.frame), len(picks), table.source)
    columns, text, empty = {}, [], []
    for name in picks:
        numbers = to_numbers(table, table.column(name), reading, must=name in reading.columns)
        if numbers is None:
            text.append(name)
        elif name in reading.columns or not np.isnan(numbers).all():
            columns[name] = numbers
        elif not is_unnamed(name):
            empty.append(name)
    for warning in _left_out(table, text, empty):
        (reading.warn if columns else reading.doubt)(warning)
    values = np.array(list(columns.values())).reshape(len(columns), len(table.frame)).T
    mark_gaps(values, list(columns), reading.missing_numbers, table.locate)
    return Recording(table.source, values, tuple(columns))


def _left_out(table: Table, names: list[str], empty: list[str]) -> Iterator[str]:
    """Say why the columns of text with these names, and the empty ones, are not analysed."""
    units = {name: cell for name in names if (cell := number_with_unit(table, name))}
    for name, cell in units.items():
        yield (
            f"Column {name!r} of {table.source} is not analysed, because its cells hold a unit, "
            f"as in {cell!r}. If it is a variable, save its numbers alone."
        )
    if text := [name for name in names if name not in units]:
        yield (
            f"Left out of {table.source} as text: {listed(text)}. To analyse such a column, code "
            f"it in numbers; to leave it out unremarked, name the others in {spelled('columns')}."
        )
    if empty:
        yield f"Left out of {table.source} as empty: {listed(empty)}."


def _on_axes(parts: list[Recording], places: list[tuple[Axis, np.ndarray]]) -> list[Recording]:
    """Put each recording on its axis, unless the skipped steps of all would pass the limit."""
    lengths = [int(steps.max()) + 1 for _, steps in places]
    if sum(lengths) * max(len(parts[0].names), 1) > MAX_VALUES:
        longest = int(np.argmax(lengths))
        axis, source = places[longest][0], parts[longest].source
        raise TimeError(
            f"The times of {source} run from {axis.label(0)} to {axis.label(max(lengths) - 1)} "
            f"in steps of {axis.step_label}, which passes the limit of {MAX_VALUES:,} values. "
            f"Correct a mistyped time, tell recordings apart with {spelled('recordings')}"
        )
    return [_on_axis(part, *place) for part, place in zip(parts, places, strict=True)]


def _on_axis(recording: Recording, axis: Axis, steps: np.ndarray) -> Recording:
    """The recording in the order of time, with a row of gaps for each skipped step.

    Rows that share a step are averaged.
    """
    length = int(steps.max()) + 1
    if length == len(steps) and (np.diff(steps) == 1).all():
        return replace(recording, axis=axis)
    return replace(averaged(recording, steps), axis=axis)


def _mask_labels(mask: Any) -> pd.Index | None:
    """The index of a pandas or xarray mask."""
    if getattr(mask, "ndim", None) != 1:
        return None
    if hasattr(mask, "dims"):
        return mask.indexes.get(mask.dims[0])
    return getattr(mask, "index", None)


def _mask_by_label(mask: Any, labels: pd.Index | None, rows: int) -> np.ndarray | None:
    """The mask's value at each of the data's labels; or at each row, if it has no labels."""
    own = _mask_labels(mask)
    if own is not None and labels is not None and own.nlevels == labels.nlevels:
        flags = _looked_up(mask, own, labels)
        if flags is not None:
            return flags
    is_bare = own is None or _only_counts(own)
    return np.asarray(mask) if is_bare and np.shape(mask) == (rows,) else None


def _mask_by_time(mask: Any, times: Times) -> np.ndarray | None:
    """The mask's value at each row's time, or None unless its labels hold them all."""
    own = _mask_labels(mask)
    if own is None or _only_counts(own):
        return None
    for mine, theirs in _comparable_ticks(own, times):
        if (flags := _looked_up(mask, pd.Index(mine), pd.Index(theirs))) is not None:
            return flags
    return None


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


def _comparable_ticks(labels: pd.Index, times: Times) -> Iterator[tuple[np.ndarray, np.ndarray]]:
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
        mine = from_datetimes(pd.Series(dates))
        for unit in ("us", "D", "M"):
            yield convert(mine, "us", unit), convert(times.ticks, times.scale.unit, unit)
