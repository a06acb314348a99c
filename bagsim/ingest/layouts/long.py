"""Tables with a row for each time and key.

In long form each key is a variable. In a panel each key is a unit, such as a person, which is seen
in a few waves: each unit is a recording, and the wave is time.
"""

import re
from collections import defaultdict
from collections.abc import Sequence
from dataclasses import replace

import numpy as np
import pandas as pd

from bagsim.data.messages import counted, listed
from bagsim.data.recording import Times, check_size
from bagsim.ingest.cells import INDEX, distinct, plain_name, words_of
from bagsim.ingest.headings import Headings, runs_of_times
from bagsim.ingest.layouts.across import read_headings
from bagsim.ingest.layouts.keys import (
    WAVE_WORDS,
    Keyed,
    codes_of,
    count,
    find_keys,
    first_rows,
    is_fixed,
    is_unit,
    with_one_spelling,
)
from bagsim.ingest.layouts.tidy import (
    TidyTable,
    as_label,
    cells_of,
    from_series,
    holds_numbers,
    is_asked_for,
    name_series,
    pick_series,
    values_of,
)
from bagsim.ingest.options import LONG, PANEL, Reading
from bagsim.ingest.table import Table, refuse_taken
from bagsim.ingest.time_columns import COUNTER_WORDS, time_kind
from bagsim.options import spelled

_VALUE_NAMES = ("obsvalue", "observationvalue", "value", "val", "wert", "valeur", "valor", "meanva")
_VARIABLE_WORDS = {"variable", "var", "indicator", "series", "parameter", "measure", "element"}


_MARKS = "|".join(sorted(WAVE_WORDS | {"w", "t", "time"}))


def read_long(table: Table, reading: Reading) -> TidyTable | None:
    """Give each key of a long table a column. Return None for any other table."""
    keyed = find_keys(table, reading)
    if keyed is None or not keyed.keys:
        return None
    values = _value_columns(keyed, reading)
    if reading.layout != LONG:
        values = _the_value(keyed, values)
        is_pooled = reading.recording_column is not None
        if not is_pooled and (len(values) > 1 or _is_short_panel(keyed)):
            return None
        if values and not _has_clear_keys(keyed, reading, is_long=True):
            _warn_of_doubt(keyed, LONG, "variables", reading)
            return TidyTable(table)
    if not values:
        return None
    return _pivot(table, keyed, values, reading.recording_column, reading)


def _value_columns(keyed: Keyed, reading: Reading) -> list[str]:
    """The columns of numbers, without codes that go with the key or the time."""
    frame = keyed.table.frame
    taken = {*keyed.roles.values(), *keyed.spare, *keyed.keys, *reading.reserved, INDEX}
    owners = [reading.recording_column] if reading.recording_column else []
    series = codes_of(frame, keyed.keys + owners)
    numeric = [name for name in frame if name not in taken and holds_numbers(frame[name])]
    if len(numeric) == 1:
        return numeric
    return [
        name
        for name in numeric
        if not is_fixed(frame[name], series)
        and (COUNTER_WORDS.isdisjoint(words_of(name)) or not is_fixed(frame[name], keyed.moments))
        and not _is_row_number(frame[name])
    ]


def _is_short_panel(keyed: Keyed) -> bool:
    """Whether there are waves, and more units than waves."""
    most = max(keyed.table.frame[name].nunique() for name in keyed.keys) if keyed.has_waves else 0
    return most > count(keyed.moments)


def _has_clear_keys(keyed: Keyed, reading: Reading, is_long: bool) -> bool:
    """Whether the rows cannot as well be consecutive steps, as three shifts a day could."""
    if keyed.is_dated and not reading.ignores_time:
        return True
    is_text = not any(holds_numbers(keyed.table.frame[name]) for name in keyed.keys)
    return any(map(is_unit, keyed.keys)) or (is_long and is_text)


def _warn_of_doubt(keyed: Keyed, layout: str, what: str, reading: Reading) -> None:
    time, keys = listed(keyed.roles.values()), listed(keyed.keys)
    finding = f"{keyed.table.source} has a row for each {time} and {keys}. Its rows are taken as"
    reading.suggest(layout, f"{finding} consecutive steps", f"{keys} tells {what} apart")


def _sorted_rows(keyed: Keyed, times: Times, units: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """One row for each unit and time, in that order, and the place among them of every row."""
    ranks = np.argsort(np.argsort(times.ticks, kind="stable"))
    places = ranks[keyed.moments]
    if units.any():
        places = np.unique(units * len(ranks) + places, return_inverse=True)[1]
    rows = np.empty(count(places), dtype=np.int64)
    rows[places] = np.arange(len(places))
    return rows, places


def _unit_ranks(column: pd.Series, is_given: bool) -> np.ndarray:
    """Return the position of each row's unit in the order of recordings.

    Units are sorted by name, so that the order of rows cannot change which windows a replica draws.
    Those that an option names keep the order of their first rows, as in a tidy table.
    """
    codes, labels = pd.factorize(column, use_na_sentinel=False)
    if is_given:
        return codes
    return np.argsort(_natural_order(list(map(as_label, labels.tolist()))))[codes]


def _origin_of(given: Table, keyed: Keyed, places: np.ndarray) -> tuple[Table, np.ndarray]:
    """Where each row of the table went, or -1 for an empty one."""
    homes = np.full(len(given.frame), -1)
    homes[keyed.table.frame.index] = places
    return given, homes


def _pivot(
    given: Table,
    keyed: Keyed,
    values: list[str],
    unit: str | None,
    reading: Reading,
) -> TidyTable:
    """A variable for each key and each of `values`, and a recording for each `unit`."""
    table, frame = keyed.table, keyed.table.frame
    keys = [name for name in keyed.keys if name != unit]
    codes = codes_of(frame, keys)
    picked = [name for name in values if name in reading.columns]
    is_picked = bool(picked) and len(picked) == len(reading.columns)
    values = picked or values
    heads = _heads(keyed, keys, codes, reading)
    order = _natural_order(heads)
    names = [heads[k] if len(values) == 1 else f"{heads[k]}.{v}" for k in order for v in values]
    kept = pick_series(names, count(keyed.moments), table, reading)

    times = keyed.read_times(reading)
    owners = with_one_spelling(frame[unit]) if unit else None
    units = codes[:1] * 0 if owners is None else _unit_ranks(owners, unit == reading.recordings)
    rows, places = _sorted_rows(keyed, times, units)
    pick_series([names[k] for k in kept], len(rows), table, reading)
    series = np.full((len(kept), len(rows)), np.nan)
    columns = np.full(len(names), -1)
    columns[kept] = np.arange(len(kept))
    for offset, name in enumerate(values):
        homes = columns[np.argsort(order) * len(values) + offset][codes]
        own = slice(None) if len(kept) == len(names) else np.flatnonzero(homes >= 0)
        series[homes[own], places[own]] = values_of(table.take(own), name, reading)

    _note_long(keyed, keys, values, unit, reading)
    sizes = np.bincount(codes)
    if not reading.columns and sizes.min() <= 2 and sizes.max() >= 10:
        rare = int(sizes.argmin())
        reading.doubt(
            f"{heads[rare]!r} at {table.locate(int((codes == rare).argmax()))} is a variable of "
            f"only {counted(int(sizes[rare]), 'row')}. If it is misspelt, correct it."
        )
    owners = None if owners is None else owners.iloc[rows]
    each = times.take(keyed.moments[rows])
    tidy = from_series(table, each, series.T, [names[k] for k in kept], owners)
    return replace(tidy, origin=_origin_of(given, keyed, places), is_picked=is_picked)


def _the_value(keyed: Keyed, values: list[str]) -> list[str]:
    """Of several columns, the one that is called the value, as beside its uncertainty."""
    named = [name for name in values if plain_name(name) in _VALUE_NAMES]
    words = {word for name in keyed.keys for word in words_of(name)}
    # A firm's value is one of several things that a panel knows of it.
    is_panel = any(map(is_unit, keyed.keys)) and words.isdisjoint(_VARIABLE_WORDS)
    return named[:1] if named and not (is_panel and plain_name(named[0]) == "value") else values


def _is_row_number(column: pd.Series) -> bool:
    return column.dtype.kind in "iu" and bool((np.diff(column.to_numpy()) == 1).all())


def _heads(keyed: Keyed, keys: list[str], codes: np.ndarray, reading: Reading) -> list[str]:
    """The name of each key. `columns` may use another column's, such as a code for a name."""
    labels = keyed.table.frame.iloc[first_rows(codes)]
    heads = name_series(labels[keys], ())
    if reading.columns and set(reading.columns).isdisjoint(heads):
        others = name_series(labels, reading.columns)
        return heads if set(reading.columns).isdisjoint(others) else others
    return heads


def _note_long(
    keyed: Keyed, keys: list[str], values: list[str], unit: str | None, reading: Reading
) -> None:
    table = keyed.table
    time = list(keyed.roles.values())
    note = (
        f"{table.source} is in long form: time is read from {listed(time)}, and each "
        f"{listed(keys)} is a variable, with its values in {listed(values)}."
    )
    if unit is not None:
        note += f" Each {unit!r} is a recording."
    elif reading.layout is None:
        note += f" To pool them as recordings instead, pass {spelled('layout', 'panel')}."
    reading.note(note)
    used = {*time, *keys, *values, unit, reading.mask_column}
    unused = [name for name in _value_columns(keyed, reading) if name not in used]
    if unused and not reading.columns:
        reading.doubt(
            f"Left out of {table.source}, though they hold numbers: {listed(unused)}. To make "
            f"variables of them too, pass {spelled('layout', LONG)}."
        )
    table.note_left_out([n for n in table.frame if n not in (*used, *unused)], "labels", reading)


def read_panel(table: Table, reading: Reading) -> TidyTable | None:
    """Read a panel, with a row for each unit and wave or with the waves side by side; or None."""
    is_forced = reading.layout == PANEL
    keyed = find_keys(table, reading)
    if keyed is None:
        return _side_by_side(table, reading)
    if not keyed.keys:
        return _stacked(table, keyed, reading)
    if not is_forced and not _has_clear_keys(keyed, reading, is_long=False):
        _warn_of_doubt(keyed, PANEL, "recordings", reading)
        return None
    values = _value_columns(keyed, reading)
    if not values:
        return None
    if reading.recording_column is not None or (len(keyed.keys) > 1 and len(values) == 1):
        frame = keyed.table.frame
        unit = max(keyed.keys, key=lambda name: (is_unit(name), frame[name].nunique()))
        return _pivot(table, keyed, values, reading.recording_column or unit, reading)
    return _stacked(table, keyed, reading)


def _stacked(given: Table, keyed: Keyed, reading: Reading) -> TidyTable:
    """Sort a panel that has a row for each unit and wave, and drop the units' labels."""
    table, frame = keyed.table, keyed.table.frame
    keys = keyed.keys or [str(reading.recording_column)]
    time = list(keyed.roles.values())
    refuse_taken(reading.columns, {**dict.fromkeys(keys, "unit"), **dict.fromkeys(time, "time")})
    codes = codes_of(frame, keys)
    owners = with_one_spelling(frame[keys[0]])
    if len(keys) > 1:
        names = np.array(name_series(frame[keys].iloc[first_rows(codes)], ()))
        owners = pd.Series(names[codes], frame.index)
    times = keyed.read_times(reading)
    rows, places = _sorted_rows(keyed, times, _unit_ranks(owners, is_given=not keyed.keys))

    free = [name for name in frame if name not in (*time, *keys, reading.mask_column)]
    free = [name for name in free if name not in reading.columns]
    spare = [name for name in free if name in keyed.spare or name == INDEX]
    fixed = []
    if keyed.keys:
        values = _value_columns(keyed, reading)
        fixed = [n for n in free if n not in (*spare, *values) and frame[n].notna().any()]
        fixed = [n for n in fixed if holds_numbers(frame[n]) or is_fixed(frame[n], codes)]
    _note_panel(keyed, keys, count(codes), reading)
    table.note_left_out(spare, "time", reading)
    table.note_left_out(fixed, "labels of the units", reading)
    kept = frame.drop(columns=[*time, *keys[1:], *spare, *fixed]).assign(**{keys[0]: owners})
    table = replace(table, frame=kept.iloc[rows], labels=None)
    each = times.take(keyed.moments[rows])
    return TidyTable(table, each, keys[0], _origin_of(given, keyed, places))


def _note_panel(keyed: Keyed, keys: list[str], units: int, reading: Reading) -> None:
    note = (
        f"{keyed.table.source} is a panel: each {listed(keys)} is a recording, {units:,} in all, "
        f"and time is read from {listed(keyed.roles.values())}."
    )
    if not keyed.keys or reading.layout is not None or units > count(keyed.moments):
        reading.note(note)
    else:
        # A few long series may as well drive each other.
        note += f" To give each its own variables instead, pass {spelled('layout', LONG)}."
        is_plain = keyed.has_waves or any(map(is_unit, keys))
        (reading.note if is_plain else reading.doubt)(note)


def _side_by_side(table: Table, reading: Reading) -> TidyTable | None:
    """Columns such as stress_w1, sleep_w1, stress_w2: the same waves of each variable."""
    frame, is_forced = table.frame, reading.layout == PANEL
    runs = _waves_of_each(list(frame), least=1 if is_forced else 2)
    used = [frame.columns[position] for run in runs for position in run.positions]
    rest = [name for name in frame if name not in used]
    units = [name for name in rest if is_unit(name) and frame[name].is_unique]
    if not runs or not (is_forced or units) or reading.recording_column not in (None, *units):
        return None
    if not is_forced:
        if is_asked_for(used, reading) or reading.time or any(time_kind(frame[n]) for n in rest):
            return None
        if not all(run.kind != "count" or _stem(run) != run.stem for run in runs):
            some = f"{listed(used, 4)} of {table.source}"
            reading.suggest(
                PANEL,
                f"Each of the columns {some} is analysed as a variable",
                f"they are the waves of a panel with a row for each {units[0]!r}",
            )
            return TidyTable(table)
    times = read_headings(table, runs[0], reading)
    check_size(len(frame) * len(times.ticks), len(runs), table.source)
    owners = frame[units[0]] if units else pd.Series(range(len(frame)), name="row")
    rows, order = np.argsort(_unit_ranks(owners, False)), np.argsort(times.ticks)
    series = [
        cells_of(table, list(frame.columns[run.positions]), reading)[rows][:, order] for run in runs
    ]
    names = distinct(_stem(run) or "value" for run in runs)
    reading.note(
        f"{table.source} is a panel: each row is a recording, with "
        f"{counted(len(order), 'wave')} of {listed(names)} side by side."
    )
    table.note_left_out([n for n in rest if n != owners.name], "labels of the units", reading)
    values = np.stack(series, axis=-1).reshape(-1, len(runs))
    each = times.take(np.tile(order, len(rows)))
    return from_series(table, each, values, names, owners.iloc[rows].repeat(len(order)))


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


def _natural_order(names: Sequence[str]) -> np.ndarray:
    """The positions of the names in sorted order, with p2 before p10."""

    def key(position: int) -> tuple[list[str | int], str]:
        pieces = re.split(r"(\d+)", names[position].casefold())
        return [int(p) if index % 2 else p for index, p in enumerate(pieces)], names[position]

    return np.array(sorted(range(len(names)), key=key), dtype=np.int64)
