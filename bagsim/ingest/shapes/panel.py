"""Panels: many units, each seen in a few waves. Each unit is a recording, and the wave is time."""

import re
from collections import defaultdict
from dataclasses import replace

import numpy as np
import pandas as pd

from bagsim.data.messages import Remarks, counted, listed, option
from bagsim.errors import InputError
from bagsim.ingest.limits import check_size
from bagsim.ingest.names import INDEX, distinct, words_of
from bagsim.ingest.options import TIDY, Options
from bagsim.ingest.shapes.across import cells_of, read_headings
from bagsim.ingest.shapes.keys import (
    LONG,
    WAVE_WORDS,
    Keyed,
    codes_of,
    count,
    evened,
    find_keys,
    firsts,
    is_fixed,
    is_unit,
)
from bagsim.ingest.shapes.long import (
    is_beyond_doubt,
    origin_of,
    pivot,
    sorted_rows,
    unit_ranks,
    value_columns,
    warn_of_doubt,
)
from bagsim.ingest.shapes.shaped import (
    Shaped,
    holds_numbers,
    is_asked_for,
    name_series,
    note_left_out,
    spread,
)
from bagsim.ingest.table import Table
from bagsim.ingest.time.columns import time_kind
from bagsim.ingest.time.headings import Headings, runs_of_times

PANEL = "panel"

_MARKS = "|".join(sorted(WAVE_WORDS | {"w", "t", "time"}))


def read_panel(table: Table, options: Options, remarks: Remarks) -> Shaped | None:
    """A row for each unit and wave, or else a row for each unit with its waves side by side."""
    is_told = options.layout == PANEL
    keyed = find_keys(table, options)
    if keyed is None:
        shaped = _side_by_side(table, options, remarks)
        if shaped is None and not is_told:
            _warn_of_units(table, options, remarks)
        return shaped
    if not keyed.keys:
        return _stacked(table, keyed, options, remarks)
    if not is_told and not is_beyond_doubt(keyed, options, is_long=False):
        warn_of_doubt(keyed, PANEL, "recordings", remarks)
        return None
    values = value_columns(keyed, options)
    if not values:
        return None
    if options.recording_column is not None or (len(keyed.keys) > 1 and len(values) == 1):
        frame = keyed.table.frame
        unit = max(keyed.keys, key=lambda name: (is_unit(name), frame[name].nunique()))
        return pivot(table, keyed, values, options.recording_column or unit, options, remarks)
    return _stacked(table, keyed, options, remarks)


def _stacked(given: Table, keyed: Keyed, options: Options, remarks: Remarks) -> Shaped:
    table, frame = keyed.table, keyed.table.frame
    keys = keyed.keys or [str(options.recording_column)]
    time = list(keyed.roles.values())
    for name in options.columns:
        if name in (*time, *keys):
            raise InputError(
                f"Column {name!r} is the {'time' if name in time else 'unit'}, and cannot be a "
                f"variable too. Leave it out of {option('columns')}."
            )
    codes = codes_of(frame, keys)
    owners = evened(frame[keys[0]])
    if len(keys) > 1:
        names = np.array(name_series(frame[keys].iloc[firsts(codes)], ()))
        owners = pd.Series(names[codes], frame.index)
    times = keyed.read_times(options, remarks)
    rows, places = sorted_rows(keyed, times, unit_ranks(owners, is_given=not keyed.keys))

    free = [name for name in frame if name not in (*time, *keys, options.mask_column)]
    free = [name for name in free if name not in options.columns]
    spare = [name for name in free if name in keyed.spare or name == INDEX]
    fixed = []
    if keyed.keys:
        values = value_columns(keyed, options)
        fixed = [n for n in free if n not in (*spare, *values) and frame[n].notna().any()]
        fixed = [n for n in fixed if holds_numbers(frame[n]) or is_fixed(frame[n], codes)]
    _note(keyed, keys, count(codes), options, remarks)
    note_left_out(spare, "time", table, remarks)
    note_left_out(fixed, "labels of the units", table, remarks)
    kept = frame.drop(columns=[*time, *keys[1:], *spare, *fixed]).assign(**{keys[0]: owners})
    table = replace(table, frame=kept.iloc[rows], labels=None)
    each = times.take(keyed.moments[rows])
    return Shaped(table, PANEL, each, keys[0], origin_of(given, keyed, places))


def _note(keyed: Keyed, keys: list[str], units: int, options: Options, remarks: Remarks) -> None:
    note = (
        f"{keyed.table.source} is a panel: each {listed(keys)} is a recording, {units:,} in all, "
        f"and time is read from {listed(keyed.roles.values())}."
    )
    if not keyed.keys or options.layout is not None or units > count(keyed.moments):
        remarks.notes.append(note)
    else:
        # A few long series may as well drive each other.
        note += f" To give each its own variables instead, pass {option('layout', LONG)}."
        is_plain = keyed.has_waves or any(map(is_unit, keys))
        (remarks.notes if is_plain else remarks.warnings).append(note)


def _side_by_side(table: Table, options: Options, remarks: Remarks) -> Shaped | None:
    """Columns such as stress_w1, sleep_w1, stress_w2: the same waves of each variable."""
    frame, is_told = table.frame, options.layout == PANEL
    runs = _waves_of_each(list(frame), least=1 if is_told else 2)
    used = [frame.columns[position] for run in runs for position in run.positions]
    rest = [name for name in frame if name not in used]
    units = [name for name in rest if is_unit(name) and frame[name].is_unique]
    if not runs or not (is_told or units) or options.recording_column not in (None, *units):
        return None
    if not is_told:
        if is_asked_for(used, options) or options.time or any(time_kind(frame[n]) for n in rest):
            return None
        if not all(run.kind != "count" or _stem(run) != run.stem for run in runs):
            remarks.warnings.append(
                f"Each of the columns {listed(used, 4)} of {table.source} is analysed as a "
                f"variable, as with {option('layout', TIDY)}. If they are the waves of a panel "
                f"with a row for each {units[0]!r}, pass {option('layout', PANEL)}."
            )
            return Shaped(table)
    times = read_headings(table, runs[0], options, remarks)
    check_size(len(frame) * len(times.ticks), len(runs), table.source)
    owners = frame[units[0]] if units else pd.Series(range(len(frame)), name="row")
    rows, order = np.argsort(unit_ranks(owners, False)), np.argsort(times.ticks)
    series = [
        cells_of(table, list(frame.columns[run.positions]), options, remarks)[rows][:, order]
        for run in runs
    ]
    names = distinct(_stem(run) or "value" for run in runs)
    remarks.notes.append(
        f"{table.source} is a panel: each row is a recording, with "
        f"{counted(len(order), 'wave')} of {listed(names)} side by side."
    )
    note_left_out([n for n in rest if n != owners.name], "labels of the units", table, remarks)
    values = np.stack(series, axis=-1).reshape(-1, len(runs))
    each = times.take(np.tile(order, len(rows)))
    return spread(table, PANEL, each, values, names, owners.iloc[rows].repeat(len(order)))


def _waves_of_each(names: list[str], least: int) -> list[Headings]:
    """The most variables that have the same three or more waves."""
    # w1_stress is stress_w1.
    names = [re.sub(rf"(?i)^((?:{_MARKS})_?\d+)[\W_]+(.+)", r"\2_\1", name) for name in names]
    groups = defaultdict(list)
    for run in runs_of_times(names):
        if len(run.times) > 2:
            groups[run.kind, *run.times].append(run)
    runs = max(groups.values(), key=lambda runs: len(runs) * len(runs[0].times), default=[])
    return runs if len(runs) >= least else []


def _stem(run: Headings) -> str:
    return re.sub(rf"(?i:(?:^|[\W_]+)(?:{_MARKS}))$|(?<=[a-z])[WT]$", "", run.stem.strip(" _.-"))


def _warn_of_units(table: Table, options: Options, remarks: Remarks) -> None:
    """A column that numbers the units, in a table that shows no waves, is no variable either."""
    if options.recordings is not None or options.columns:
        return
    for name in table.frame:
        column = table.frame[name]
        if column.dtype.kind not in "iu" or not is_unit(name) or "state" in words_of(name):
            continue
        changes = np.count_nonzero(np.diff(column.to_numpy(na_value=0)))
        if 1 <= changes < len(column) / 3 and column.nunique() == changes + 1:
            remarks.warnings.append(
                f"Column {name!r} of {table.source} is analysed as a variable, but looks as if it "
                f"numbers recordings. If it does, pass {option('recordings', name)}."
            )
