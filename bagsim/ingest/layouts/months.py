"""Years by months: a row for each year, and a column for each of its twelve months."""

import re
from dataclasses import replace

import numpy as np
import pandas as pd

from bagsim.data.messages import listed
from bagsim.data.recording import Scale, Times
from bagsim.errors import InputError
from bagsim.ingest.cells import INDEX, plain_name, words_of
from bagsim.ingest.headings import MonthColumns, month_columns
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
from bagsim.ingest.options import BY_MONTHS, TIDY, Reading
from bagsim.ingest.table import Table
from bagsim.ingest.time_columns import PARTS, is_named, part_values
from bagsim.options import spelled


def read_months(table: Table, reading: Reading) -> TidyTable | None:
    """Stack a table of years by months into monthly series. Return None for any other."""
    is_forced = reading.layout == BY_MONTHS
    if table.frame.shape[1] < 12:
        return None
    table = _with_index(table)
    names = list(table.frame)
    months = _unnamed_months(table, is_forced) if _has_no_header(names) else month_columns(names)
    months = months or (_unnamed_months(table, is_forced) if is_forced else None)
    if months is None:
        return None
    used = [names[position] for positions in months.series.values() for position in positions]
    if not is_forced and (is_asked_for(used, reading) or not holds_numbers(table.frame[used[5]])):
        return None
    table = table.without_empty_rows()
    others = [name for name in names if name not in used]
    year, years = _years(table, others, reading)
    before = [name for name in names[: min(map(names.index, used))] if name != year]
    labels = _labels(table, before, years, reading)
    if labels is None:
        if is_forced:
            raise InputError(
                f"Years repeat in {table.source}, and no label tells their rows apart."
            )
        if months.spelling == "names":
            reading.warn(
                f"{table.source} has a column for each month, but several rows for a year, so "
                "each month is analysed as a variable. If they are one series, stack them."
            )
        return None
    if not is_forced and year is None:
        if months.spelling == "names":
            _doubt(table, "has a column for each month, but none of years", reading)
        return None
    is_sure = is_forced or months.spelling == "names"
    if not is_sure and not all(holds_numbers(table.frame[name]) for name in used):
        return None
    values = cells_of(table, used, reading)
    if not is_sure and not _is_likely(values, months, table, others[-1], reading):
        return None
    rest = [name for name in others if name not in (year, *labels, reading.recording_column)]
    tidy = _stack(table, values, months, years, labels, reading, Scale("" if year is None else "M"))
    _note(table, months, is_sure, reading)
    table.note_left_out(rest, "other than months", reading)
    return tidy


def _with_index(table: Table) -> Table:
    """Make a column of a pandas RangeIndex that holds years, which was taken for row numbers."""
    labels = table.labels
    if not isinstance(labels, pd.RangeIndex) or labels.start < 1000 or INDEX in table.frame:
        return table
    frame = pd.concat([pd.Series(labels, name=INDEX), table.frame], axis=1)
    return replace(table, frame=frame)


def _has_no_header(names: list[str]) -> bool:
    """Whether the names only count the columns, as those of bagsim, pandas and R do."""
    counts = [re.sub(r"^[XV]", "", name) for name in names if name != INDEX]
    starts = (0, 1) if len(counts) > 12 else (0,)  # 1 to 12 are the months' own numbers
    return any(counts == [str(k + start) for k in range(len(counts))] for start in starts)


def _unnamed_months(table: Table, is_forced: bool) -> MonthColumns | None:
    """The twelve columns after the year, which a thirteenth may sum up."""
    frame = table.frame
    for position, name in enumerate(frame.columns[:4]):
        after = frame.shape[1] - position - 1
        if (after in (12, 13) or (is_forced and after > 13)) and _as_years(frame[name]) is not None:
            return MonthColumns({"": list(range(position + 1, position + 13))}, spelling="unsure")
    if is_forced and frame.shape[1] in (12, 13):
        return MonthColumns({"": list(range(frame.shape[1]))[-12:]}, spelling="unsure")
    return None


def _as_years(column: pd.Series, is_sure: bool = False) -> np.ndarray | None:
    if column.hasnans:
        return None
    if column.dtype.kind == "M" or isinstance(column.dtype, pd.PeriodDtype):
        return column.dt.year.to_numpy(dtype=np.int64)
    years = part_values(column, "year")
    is_recent = years is not None and years.min() >= 1000 and years.max() < 2400
    return years if is_sure or is_recent else None


def _years(table: Table, names: list[str], reading: Reading) -> tuple[str | None, np.ndarray]:
    """The column of years and its values. Without one, the rows count as years."""
    if reading.time_columns:
        names = [str(table.column(reading.use("time")[0]).name)]
    named = [name for name in names if any(is_named(word, "year") for word in words_of(name))]
    for name in (*named, *names):
        years = _as_years(table.frame[name], name in named or bool(reading.time_columns))
        if years is not None and (np.ptp(years) > 0 or len(years) == 1):
            return name, years
    return None, np.arange(len(table.frame)) + 1970


def _labels(
    table: Table, names: list[str], years: np.ndarray, reading: Reading
) -> list[str] | None:
    """The columns that tell rows of the same year apart, such as a station; None if none do."""
    rows = pd.DataFrame({0: years})
    if reading.recording_column is not None:
        rows[1] = table.column(reading.recording_column).to_numpy()
    labels = []
    for name in names:
        longer = rows.assign(**{name: table.frame[name].to_numpy()})
        is_label = (
            name != INDEX
            and plain_name(name) not in PARTS
            and 2 * longer[name].nunique() <= len(rows)
        )
        if is_label and longer.duplicated().sum() < rows.duplicated().sum():
            rows = longer
            labels.append(name)
    return None if rows.duplicated().any() else labels


def _is_likely(
    values: np.ndarray, months: MonthColumns, table: Table, last: str, reading: Reading
) -> bool:
    """Whether the values show that twelve unnamed columns are months, not yearly variables."""
    values = np.where(np.isin(values, reading.missing_numbers), np.nan, values)[:, :12]
    evidence = 1 if _sums_up(table.frame[last], values) else _continuity(values)
    if evidence > 0 or (evidence == 0 and months.spelling == "numbers"):
        return True
    if evidence == 0:
        _doubt(table, "has a column of years and twelve more", reading)
    return False


def _sums_up(column: pd.Series, values: np.ndarray) -> bool:
    """Whether the column is the mean or the sum of each row, give or take rounding."""
    given = pd.to_numeric(column, errors="coerce").to_numpy(dtype=np.float64, na_value=np.nan)
    means = values.mean(axis=1)
    slack = 0.1 * np.nanmedian(np.abs(np.diff(means))) if np.isfinite(np.diff(means)).any() else 0
    return any((np.abs(given / size - means) < slack).mean() > 0.7 for size in (1, 12))


def _continuity(values: np.ndarray) -> int:
    """1 if the values run on along the rows, -1 if down the columns, and 0 if neither shows."""
    frame = pd.DataFrame(values)
    if len(frame) < 5 or frame.count().min() < 3:
        return 0
    ranks = frame.rank(pct=True)  # an undeclared code for gaps hardly moves a rank
    ranks = (ranks - ranks.mean()) / ranks.std()
    run = pd.Series(ranks.to_numpy().ravel())
    along, down = ((run * run.shift(lag)).mean() for lag in (1, 12))
    apart = (ranks * ranks.shift(6, axis=1)).mean().mean()
    new_year = (ranks[0] * ranks[11].shift()).mean()
    noise = 1 / np.sqrt(run.count() + 1)
    spreads = frame.quantile(0.75) - frame.quantile(0.25)
    if spreads.max() > 100 * spreads.median() or (down > 3 * noise and down > along + 2 * noise):
        return -1
    # Stations may be alike too, but only months are most like their neighbours, across rows too.
    runs_on = new_year > along - 0.1 - 3 * (1 - along**2) / np.sqrt(len(frame))
    if runs_on and along > max(2.5 * noise, max(apart, down) + 2 * noise * (1 - along)):
        return 1
    levels = frame.median().to_numpy()
    is_seasonal = np.std(levels) > spreads.median() / 2
    is_smooth = np.std(levels - np.roll(levels, 1)) < 0.8 * np.std(levels)
    return int(is_seasonal and is_smooth)


def _doubt(table: Table, finding: str, reading: Reading) -> None:
    finding = f"{table.source} {finding}. Each is analysed as a variable"
    reading.suggest(BY_MONTHS, finding, "they are the months of one series")


def _stack(
    table: Table,
    values: np.ndarray,
    months: MonthColumns,
    years: np.ndarray,
    labels: list[str],
    reading: Reading,
    scale: Scale,
) -> TidyTable:
    """The (row, stem and month) values as one series for each label and stem."""
    frame, unit = table.frame, reading.recording_column
    keys = frame.groupby(labels, sort=False, dropna=False).ngroup() if labels else years * 0
    firsts = np.unique(keys, return_index=True)[1]
    own = name_from_file(table, reading)
    heads = name_series(frame[labels].iloc[firsts], reading.columns) if labels else [""]
    names = [
        ".".join(filter(None, (head, stem))) or own for head in heads for stem in months.series
    ]
    units = pd.factorize(frame[unit].map(as_label))[0] if unit else np.zeros_like(years)
    pairs, homes = np.unique(np.column_stack([units, years]), axis=0, return_inverse=True)
    kept = pick_series(names, 12 * len(pairs), table, reading, *labels[:1])
    series = np.full((len(pairs), 12, len(kept)), np.nan)
    for column, position in enumerate(kept):
        key, stem = divmod(position, len(months.series))
        rows = np.asarray(keys == key)
        series[homes[rows], :, column] = values[rows, 12 * stem : 12 * stem + 12]
    # A year that starts in October is named after the one in which it ends.
    start = months.first - 13 if months.first > 1 else 0
    ticks = ((pairs[:, 1:] - 1970) * 12 + start + np.arange(12)).ravel()
    owners = frame[unit].iloc[np.unique(homes, return_index=True)[1]].repeat(12) if unit else None
    times = Times(ticks, scale)
    return from_series(
        table, times, series.reshape(-1, len(kept)), [names[k] for k in kept], owners
    )


def _note(table: Table, months: MonthColumns, is_sure: bool, reading: Reading) -> None:
    note = f"{table.source} holds years by months, which are stacked into monthly series."
    if months.first > 1:
        first = table.frame.columns[next(iter(months.series.values()))[0]]
        note += f" A row starts with {listed([first])} of the year before the one that it names."
    if not is_sure:
        note += f" If its twelve columns are yearly variables, pass {spelled('layout', TIDY)}."
    reading.note(note)
