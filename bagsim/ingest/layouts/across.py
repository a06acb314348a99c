"""Time across the columns: a row for each series, with its labels before the values."""

import numpy as np
import pandas as pd

from bagsim.data.messages import counted, listed
from bagsim.data.recording import Scale, Times
from bagsim.ingest.cells import (
    INDEX,
    MONTHS,
    Kind,
    is_unnamed,
    kind_of,
    plain_name,
    without_flag,
    words_of,
)
from bagsim.ingest.headings import Headings, month_columns, time_headings
from bagsim.ingest.layouts.tidy import (
    TidyTable,
    as_label,
    cells_of,
    from_series,
    holds_numbers,
    is_asked_for,
    name_from_file,
    name_series,
    pick_series,
)
from bagsim.ingest.options import ACROSS, Reading
from bagsim.ingest.table import Table
from bagsim.ingest.time_columns import COUNTER_WORDS, evident_roles
from bagsim.ingest.times import read_times

_STEP_WORDS = {*COUNTER_WORDS, "d", "w", "wk", "wave", "period", "tp"} - {INDEX, "sample", "record"}


def read_across(table: Table, reading: Reading) -> TidyTable | None:
    """Transpose a table whose column names are times. Return None for any other."""
    is_forced = reading.layout == ACROSS
    names = list(table.frame)
    headings = time_headings(names)
    if is_forced and (headings is None or not _are_values(table, headings)):
        headings = _all_numbers(table, reading)
    if headings is None:
        return None
    steps = [names[position] for position in headings.positions]
    if not is_forced and not _is_likely(table, headings, steps, reading):
        return None
    table = _without_remarks(table, steps)
    if table.frame.empty:
        return None
    labels = _labels(table, steps, reading)
    times = read_headings(table, headings, reading)
    note = f"Time runs across the columns of {table.source}, from {steps[0]!r} to {steps[-1]!r}"
    heads = name_series(labels, reading.columns)
    if by_month := _as_months(table, steps, labels, times, reading):
        reading.note(f"{note}, and the months run down: they are one monthly series.")
        return by_month
    tidy = _turn(table, steps, labels, times, reading)
    reading.note(
        f"{note}. It is turned, and holds {len(heads):,} series of {counted(len(steps), 'step')}."
    )
    after = [name for name in names[headings.positions[0] :] if name not in steps]
    filled = [name for name in after if table.frame[name].notna().any()]
    table.note_left_out(filled, "other than times", reading)
    return tidy


def read_headings(table: Table, headings: Headings, reading: Reading) -> Times:
    """The time of each of the columns."""
    if headings.kind == "count":
        return Times(np.array(list(map(int, headings.times))), Scale(""))
    frame = pd.DataFrame({"header": headings.times})
    as_rows = Table(frame, table.source, lambda row: f"column {headings.positions[row] + 1}")
    return read_times(as_rows, {headings.kind: "header"}, reading)


def _are_values(table: Table, headings: Headings) -> bool:
    """Whether these are most of the columns, and not merely all of a table without a header."""
    first = table.frame.iloc[:, headings.positions[0]]
    is_most = 2 * len(headings.positions) >= table.frame.shape[1] - 8
    return headings.kind != "count" or (is_most and (holds_numbers(first) or first.isna().all()))


def _all_numbers(table: Table, reading: Reading) -> Headings | None:
    """Each column of numbers as one step, for a table whose header gives no times."""
    positions = [
        position
        for position, name in enumerate(table.frame)
        if name not in (INDEX, reading.recording_column)
        and (holds_numbers(table.frame[name]) or table.frame[name].isna().all())
    ]
    counts = list(map(str, range(len(positions))))
    return Headings(positions, counts, "count", "") if positions else None


def _is_likely(table: Table, headings: Headings, steps: list[str], reading: Reading) -> bool:
    """Whether time runs across the table. If that is in doubt, warn and return False."""
    frame = table.frame
    rest = frame.drop(columns=steps)
    if is_asked_for(steps, reading) or not set(reading.time_columns).isdisjoint(frame):
        return False
    numeric = [name for name in rest if holds_numbers(rest[name])]
    if len(numeric) > len(steps) or _runs_down(table, list(rest), reading):
        return False
    if headings.kind != "count":
        if headings.kind == "year" and len(numeric) == rest.shape[1] and len(frame) > len(steps):
            # Without labels the rows may well be steps, below gauges that are numbered like years.
            return _doubt(table, steps, reading)
        return True
    texts = [name for name in rest if name not in numeric and rest[name].notna().all()]
    if not texts or rest.duplicated(texts).any():
        return False
    words = words_of(headings.stem)
    if len(steps) > len(frame) and (not words or _STEP_WORDS.issuperset(words[-1:])):
        return True
    if words and len(words[-1]) > 2 and words[-1] in _STEP_WORDS:
        return _doubt(table, steps, reading)
    return False


def _runs_down(table: Table, names: list[str], reading: Reading) -> bool:
    """Whether these columns give each row a time of its own. A bare row number does not."""
    roles = evident_roles(table, names, reading)
    if not roles or table.frame.duplicated(list(roles.values())).any():
        return False
    name = roles.get("number")
    if name is None:
        return True
    is_time = not _STEP_WORDS.isdisjoint([plain_name(name), *words_of(name)])
    return is_time and holds_numbers(table.frame[name])


def _doubt(table: Table, steps: list[str], reading: Reading) -> bool:
    finding = f"The columns {listed(steps, 3)} of {table.source} look like times"
    reading.suggest(
        ACROSS, f"{finding}, but each is analysed as a variable", "each row is a series"
    )
    return False


def _without_remarks(table: Table, steps: list[str]) -> Table:
    """Without the rows below the last number, and those with neither a label nor a number."""
    cells = table.frame[steps]
    has_number = cells.select_dtypes("number").notna().any(axis=1).to_numpy(copy=True)
    for row in np.flatnonzero(~has_number):
        filled = cells.iloc[row].dropna()
        has_number[row] = any(kind_of(without_flag(str(cell))) is Kind.NUMBER for cell in filled)
    is_labelled = table.frame.drop(columns=steps).notna().any(axis=1).to_numpy()
    is_above = np.logical_or.accumulate(has_number[::-1])[::-1]
    return table.take(has_number | (is_labelled & is_above))


def _labels(table: Table, steps: list[str], reading: Reading) -> pd.DataFrame:
    """The columns that may name the series: those of text first, and then numbered codes."""
    frame = table.frame.drop(columns=[*steps, reading.recording_column], errors="ignore")
    before = list(table.frame)[: list(table.frame).index(steps[0])]
    texts: dict[tuple[str, int], pd.Series] = {}
    codes = {}
    for name, column in frame.items():
        if not holds_numbers(column):
            # Eurostat packs its labels into one column: "freq,unit,geo" above "A,PC,AT".
            pieces = column.map(as_label).str.split(",", expand=True)
            is_packed = pieces.shape[1] == name.count(",") + 1 > 1
            texts |= {(name, k): pieces[k] for k in pieces} if is_packed else {(name, 0): column}
        elif name in before and not is_unnamed(name) and column.map(as_label).str.isdecimal().all():
            codes[name, 0] = column
    inside = {key: column for key, column in texts.items() if key[0] in before} or texts
    labels = pd.DataFrame(dict(enumerate(inside.values())), index=frame.index)
    if reading.recording_column is None and (not inside or labels.duplicated().any()):
        labels = pd.DataFrame(dict(enumerate((inside | codes).values())), index=frame.index)
    return labels


def _as_months(
    table: Table, steps: list[str], labels: pd.DataFrame, times: Times, reading: Reading
) -> TidyTable | None:
    """Return one monthly series if the rows are the twelve months and the columns are years."""
    if times.scale.unit != "M" or (times.ticks % 12).any() or not 12 <= len(labels) <= 20:
        return None
    first = table.frame.iloc[:, 0]
    months = month_columns(list(map(as_label, first)))
    is_named = not set(words_of(str(first.name))).isdisjoint(("month", "mon", "monat", *MONTHS))
    if months is None or months.first != 1 or not (months.spelling == "names" or is_named):
        return None
    rows = np.array(next(iter(months.series.values())))
    order = np.argsort(times.ticks)
    values = cells_of(table.take(rows), steps, reading).T[order]
    ticks = (times.ticks[order, None] + np.arange(12)).ravel()
    names = [name_from_file(table, reading)]
    return from_series(table, Times(ticks, Scale("M")), values.reshape(-1, 1), names, None)


def _turn(
    table: Table, steps: list[str], labels: pd.DataFrame, times: Times, reading: Reading
) -> TidyTable:
    """Make each row a variable. With `recordings`, rows that share their other labels are one."""
    unit = reading.recording_column
    rows = np.arange(len(labels))
    if unit is None:
        keys, units, owners = rows, rows * 0, None
    else:
        units, names = pd.factorize(table.column(unit).map(as_label))
        owners = pd.Series(names, name=unit).repeat(len(steps))
        labels = labels.loc[:, labels.groupby(units).nunique().max() > 1]
        keys = rows * 0
        if labels.shape[1]:
            keys = labels.groupby(list(labels), sort=False, dropna=False).ngroup().to_numpy()
        if len(set(zip(units, keys, strict=True))) < len(rows):
            keys = pd.Series(units).groupby(units).cumcount().to_numpy()
    heads = name_series(labels.iloc[np.unique(keys, return_index=True)[1]], reading.columns)
    count = units.max() + 1
    kept = pick_series(heads, count * len(steps), table, reading)
    rows = np.flatnonzero(np.isin(keys, kept))
    order = np.argsort(times.ticks, kind="stable")
    series = np.full((count, len(steps), len(kept)), np.nan)
    values = cells_of(table.take(rows), steps, reading)
    series[units[rows], :, np.searchsorted(kept, keys[rows])] = values[:, order]
    each = times.take(np.tile(order, count))
    return from_series(table, each, series.reshape(-1, len(kept)), [heads[k] for k in kept], owners)
