"""From a table to recordings: which columns are variables, and which step each row is."""

from collections.abc import Iterator, Sequence
from dataclasses import replace

import numpy as np
import pandas as pd

from bagsim.errors import InputError
from bagsim.readers.cells import MONTHS
from bagsim.readers.limits import MAX_VALUES, check_shape
from bagsim.readers.messages import IGNORE_TIME, Remarks, listed, option
from bagsim.readers.numeric import number_with_unit, to_choice, to_numbers
from bagsim.readers.options import Options
from bagsim.readers.recording import Recording, as_choice, mark_gaps, refuse_infinities
from bagsim.readers.steps import place_on_axis
from bagsim.readers.table import INDEX, Table
from bagsim.readers.timecolumns import TimeColumns, find_time_columns
from bagsim.readers.times import Times, read_times


def to_recordings(
    table: Table, options: Options, remarks: Remarks, picks: Sequence[str] | None = None
) -> list[Recording]:
    """`picks` names the variables, in place of `options.columns`, and may be empty."""
    if table.frame.empty:
        raise InputError(f"No values were found in {table.source}.")
    if picks is None:
        picks = options.columns or None
    chosen = _chosen(table, options)
    filled = _without_empty_rows(table)
    time = find_time_columns(filled, options)
    is_timed = bool(time.roles) and not options.ignores_time
    if time.roles or options.recording_column is not None:
        table = filled
    _note_time(table, time, is_timed, remarks)
    names, values = _variables(table, time, picks, options, remarks)
    times = read_times(table, time.roles, options) if is_timed else None
    recordings = []
    for part, rows in _parts(table, options.recording_column):
        choice = None if chosen is None else chosen[part.frame.index]
        recording = Recording(part.source, values[rows], names, choice)
        if times is not None:
            recording = _on_axis(recording, Times(times.ticks[rows], times.scale), part, remarks)
        recordings.append(recording)
    return recordings


def _chosen(table: Table, options: Options) -> np.ndarray | None:
    if options.mask_column is not None:
        return to_choice(table, options.mask_column)
    return None if options.mask is None else as_choice(options.mask, len(table.frame), table.source)


def _without_empty_rows(table: Table) -> Table:
    if table.frame.iloc[:, 0].notna().all():
        return table
    filled = table.frame.notna().any(axis=1).to_numpy()
    if not filled.any():
        raise InputError(f"No values were found in {table.source}.")
    return table.take(filled)


def _note_time(table: Table, time: TimeColumns, is_timed: bool, remarks: Remarks) -> None:
    used = list(time.roles.values()) if is_timed else []
    if used and used != [INDEX]:
        remarks.notes.append(f"Time is read from {listed(used)}.")
    if not time.roles and table.path and _without_empty_rows(table) is not table:
        remarks.notes.append(
            f"{table.source} has no time column, so its rows of empty cells count as gaps."
        )


def _variables(
    table: Table, time: TimeColumns, picks: Sequence[str] | None, options: Options, remarks: Remarks
) -> tuple[tuple[str, ...], np.ndarray]:
    taken = {options.mask_column: "mask", options.recording_column: "name of the recording"}
    taken |= dict.fromkeys(time.roles.values(), "time")
    for name in picks or ():
        if name in taken:
            raise InputError(
                f"Column {name!r} is the {taken[name]}, and cannot be a variable too. "
                f"Leave it out of {option('columns')}."
            )
    left_out: dict[str, list[str]] = {"time": [], "text": [], "empty": []}
    if picks is None:
        left_out["time"] = [name for name in time.spare if name != INDEX]
        picks = [name for name in table.frame if name not in taken and name not in time.spare]
    check_shape(len(table.frame), len(picks), table.source)
    columns = {}
    for name in picks:
        numbers = to_numbers(table, name, options)
        if numbers is None:
            left_out["text"].append(name)
        elif name not in options.columns and np.isnan(numbers).all():
            left_out["empty"].append(name)
        else:
            columns[name] = numbers
    _remark_on_columns(table, list(columns), left_out, remarks)
    values = np.array(list(columns.values())).reshape(len(columns), len(table.frame)).T
    mark_gaps(values, options.missing_numbers)
    refuse_infinities(values, list(columns), table.locate)
    return tuple(columns), values


def _remark_on_columns(
    table: Table, names: list[str], left_out: dict[str, list[str]], remarks: Remarks
) -> None:
    source = table.source
    for reason, columns in left_out.items():
        if columns:
            remarks.notes.append(f"Left out of {source} as {reason}: {listed(columns)}.")
    for name in left_out["text"]:
        if cell := number_with_unit(table, name):
            remarks.warnings.append(
                f"Column {name!r} of {source} is not analysed, because its cells hold a unit, "
                f"as in {cell!r}. If it is a variable, save its numbers alone."
            )
    if len({MONTHS[name.lower()] for name in names if name.lower() in MONTHS}) == 12:
        remarks.warnings.append(
            f"{source} has a column for each month, and each is analysed as a variable. If they "
            "are one monthly series, stack them into one column."
        )


def _parts(table: Table, column: str | None) -> Iterator[tuple[Table, np.ndarray | slice]]:
    """The table of each recording, and its rows in the whole."""
    if column is None:
        yield table, slice(None)
        return
    codes, labels = pd.factorize(table.column(column))
    if codes.min() < 0:
        raise InputError(
            f"Column {column!r} names no recording at {table.locate(int(codes.argmin()))}."
        )
    groups = np.split(np.argsort(codes, kind="stable"), np.cumsum(np.bincount(codes))[:-1])
    for label, rows in zip(labels, groups, strict=True):
        yield replace(table.take(rows), source=f"{table.source} ({column} {label})"), rows


def _on_axis(recording: Recording, times: Times, table: Table, remarks: Remarks) -> Recording:
    """The recording in the order of time, with a row of gaps for each skipped step."""
    axis, steps = place_on_axis(times, table, remarks)
    length = int(steps.max()) + 1
    if length == len(steps) and (np.diff(steps) == 1).all():
        return replace(recording, axis=axis)
    if length * max(len(recording.names), 1) > MAX_VALUES:
        raise InputError(
            f"The times of {table.source} run from {axis.label(0)} to {axis.label(length - 1)} in "
            f"steps of {axis.step_label}, which passes the limit of {MAX_VALUES:,} values. "
            f"Correct a mistyped time, tell recordings apart with {option('recordings')}, "
            f"or {IGNORE_TIME}."
        )
    values = np.full((length, len(recording.names)), np.nan)
    values[steps] = recording.values
    chosen = None
    if recording.chosen is not None:
        chosen = np.zeros(length, dtype=bool)
        chosen[steps] = recording.chosen
    return replace(recording, values=values, chosen=chosen, axis=axis, skipped=length - len(steps))
