"""Tables whose times repeat: finding the time, and the keys that tell its rows apart."""

import re
from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import reduce

import numpy as np
import pandas as pd

from bagsim.data.messages import listed
from bagsim.data.recording import Times
from bagsim.errors import InputError
from bagsim.ingest.cells import INDEX, may_be_age, plain_name, words_of
from bagsim.ingest.dates import shows_dates
from bagsim.ingest.layouts.tidy import as_label, holds_numbers
from bagsim.ingest.options import LONG, Reading
from bagsim.ingest.table import Table
from bagsim.ingest.time_columns import (
    COUNTER_WORDS,
    PARTS,
    TIME_NAMES,
    evident_roles,
    find_time_columns,
    is_named,
    time_kind,
)
from bagsim.ingest.times import read_times
from bagsim.options import spelled

WAVE_WORDS = {"wave", "welle", "vague", "ola", "onda", "round", "visit", "occasion", "timepoint"}
# These are time only if a unit's rows run through them. The first that does is taken.
_MAYBE_TIME = (
    *("t", "time", "date", "timestep", "step", "year", "yr", "fyear", "syear", "period"),
    *("quarter", "month", "week", "day", "sweep", "cycle", "trial", "session", "epoch"),
)
_UNIT = re.compile(
    r".{0,12}id|id.{0,6}|pidp|nr|no|code|person|subj(?:ect)?|participant|respondent|individual|"
    r"patient|household|hh|student|child|animal|unit|entity|firm|company|gvkey|permno|country|"
    r"state|region|county|city|geo|site|station|gauge|sensor|plot|school|symbol|ticker|member|run"
)
# Two variables may tell all rows apart by luck, but hardly where this many pairs should match.
SURPRISING = 12
_WITHIN_YEARS = {"season", "semester", "half", "term", "period"}


@dataclass(frozen=True)
class Keyed:
    """A table in which time and the keys together tell each row from the others."""

    table: Table  # without its empty rows
    roles: dict[str, str]  # the columns of time, as in `TimeColumns`
    spare: list[str]  # other columns that tell the time
    moments: np.ndarray  # for each row, a code for its time
    keys: list[str]  # none if `recordings` is key enough
    is_dated: bool  # whether the time is beyond doubt: given, dates, or named as a wave

    @property
    def has_waves(self) -> bool:
        return any(map(is_wave, self.roles.values()))

    def read_times(self, reading: Reading) -> Times:
        """The time of each of the moments."""
        table = self.table.take(first_rows(self.moments))
        roles = self.roles
        if list(roles) == ["number"]:
            name = roles["number"]
            numbers = _as_counts(table.frame[name])
            if is_wave(name) and not holds_numbers(numbers) and len(self.keys) == 1:
                raise InputError(
                    f"The waves {listed(numbers, 4)} of {table.source} show no order. Number "
                    f"them, or if each unit's rows are in order and complete, pass "
                    f"{spelled('recordings', self.keys[0])}."
                )
            table = replace(table, frame=numbers.to_frame(name))
            is_year = numbers.dtype.kind in "iuf" and numbers.isin(range(1800, 2200)).all()
            is_year &= not may_be_age(table.title(name)) and plain_name(name) not in TIME_NAMES
            roles = {"year": name} if is_year and reading.time_sign(name) != -1 else roles
        return read_times(table, roles, reading)


def find_keys(table: Table, reading: Reading) -> Keyed | None:
    """Find the time and the keys. Return None if each time has one row, or no keys are found."""
    if "keys" not in table.found:
        table.found["keys"] = _find_keys(table, reading)
    return table.found["keys"]


def _find_keys(table: Table, reading: Reading) -> Keyed | None:
    unit = reading.recording_column
    labels = [n for n in table.frame if n not in reading.reserved and _is_label(table.frame[n])]
    if len(table.frame) < 4 or not (labels or unit):
        return None
    table = table.without_empty_rows()
    frame = table.frame
    units = codes_of(frame, []) if unit is None else _codes(table.column(unit))
    for names, is_dated in _possible_times(table, labels, reading):
        if is_dated and not is_wave(names[0]) and _rises(frame[names[0]]):
            return None
        moments = codes_of(frame, names)
        pairs = moments if unit is None else _combined(moments, units)
        if count(pairs) == len(frame):
            keys: list[str] | None = [] if _are_waves(frame, names, moments, units) else None
            if keys is None and is_dated and not is_wave(names[0]):
                return None
        else:
            is_given = reading.layout is not None
            # A table that repeats its dates cannot be tidy. Any other has to show that it is not.
            is_untidy = is_dated and not reading.ignores_time and not is_wave(names[0])
            keys = _keys(table, names, pairs, labels, is_untidy or is_given)
        if keys is not None:
            time = find_time_columns(
                table, replace(reading, time=reading.time if reading.time_columns else tuple(names))
            )
            spare = [name for name in time.spare if name not in keys]
            return Keyed(table, time.roles, spare, moments, keys, is_dated)
    return None


def is_wave(name: str) -> bool:
    """Whether the name is one for a survey's waves."""
    return not WAVE_WORDS.isdisjoint([plain_name(name), *words_of(name)])


def is_unit(name: str) -> bool:
    """Whether the name is one for who or what was measured."""
    return any(_UNIT.fullmatch(word) for word in (plain_name(name), *words_of(name)))


def codes_of(frame: pd.DataFrame, names: list[str]) -> np.ndarray:
    """For each row, a number from 0 that stands for its cells in these columns."""
    if not names:
        return np.zeros(len(frame), dtype=np.int64)
    return reduce(_combined, (_codes(frame[name]) for name in names))


def _combined(first: np.ndarray, second: np.ndarray) -> np.ndarray:
    """Return one code for each pair of codes."""
    return pd.factorize(first * count(second) + second)[0]


def count(codes: np.ndarray) -> int:
    """How many different codes there are."""
    return int(codes.max()) + 1


def first_rows(codes: np.ndarray) -> np.ndarray:
    """The first row of each code. Codes are given in the order of their first rows."""
    return np.flatnonzero(np.diff(np.maximum.accumulate(codes), prepend=-1))


def is_fixed(column: pd.Series, groups: np.ndarray) -> bool:
    """Whether the column has one value in each group."""
    homes = first_rows(groups)[groups]
    for rows in (slice(1000), slice(None)):  # most columns fail at the top
        own, usual = column.iloc[rows], column.iloc[homes[rows]]
        codes = _codes(pd.concat([own, usual]))
        if (codes[: len(own)] != codes[len(own) :]).any():
            return False
    return True


def _rises(column: pd.Series) -> bool:
    """A quick way to see that no time repeats, as in most tidy tables."""
    cells = column.array
    try:
        return not column.hasnans and bool((cells[1:] > cells[:-1]).all())
    except TypeError:  # cells of mixed kinds, or categories, have no order
        return False


def with_one_spelling(column: pd.Series) -> pd.Series:
    """The column with each label spelled as in its first row."""
    codes = _codes(column)
    return column.iloc[first_rows(codes)[codes]].set_axis(column.index)


def _codes(column: pd.Series) -> np.ndarray:
    """Labels that differ only in their spaces are the same. Times are too many to look at."""
    codes, cells = pd.factorize(column, use_na_sentinel=False)
    if column.dtype.kind != "O" or len(cells) > 5000:
        return codes
    return pd.factorize(np.array(list(map(as_label, cells.tolist())), dtype=object))[0][codes]


def _is_label(column: pd.Series) -> bool:
    """Whether it may be a key or a count: text or whole numbers, by its top rows."""
    if column.dtype.kind == "f":
        top = column.array[:1000].to_numpy(np.float64, na_value=np.nan)
        top = top[~np.isnan(top)]
        return len(top) > 0 and bool((np.isfinite(top) & (top == top.round())).all())
    return column.dtype.kind in "biu" or (column.dtype.kind == "O" and time_kind(column) is None)


def _possible_times(
    table: Table, labels: list[str], reading: Reading
) -> Iterator[tuple[list[str], bool]]:
    """Columns that may be the time, the likeliest first, and whether that is beyond doubt."""
    frame = table.frame
    if reading.time_columns:
        if set(reading.time_columns) <= set(frame):
            yield list(reading.time_columns), True
        return
    free = [name for name in labels if name not in reading.columns]
    yield from (([name], True) for name in free if is_wave(name))
    others = [name for name in frame if name not in labels or not _names_units_alone(name)]
    roles = evident_roles(table, others, reading)
    number = roles.get("number")
    if roles and (number is None or plain_name(number) in TIME_NAMES or shows_dates(frame[number])):
        yield list(roles.values()), True
    elif number in free and plain_name(number) in COUNTER_WORDS - {INDEX}:
        yield [number], not frame[number].is_unique
    numeric = [name for name in frame if name in free or frame[name].dtype.kind == "f"]
    for word in _MAYBE_TIME:
        yield from (([name], False) for name in numeric if word in words_of(name))
    # Long form has more times than keys, and a panel fewer waves than units.
    is_long = reading.layout == LONG or (reading.layout is None and frame.shape[1] <= 3)
    for name in sorted(free[:4], key=lambda name: frame[name].nunique(), reverse=is_long):
        if frame[name].dtype.kind in "iuf" and not is_unit(name) and name != INDEX:
            steps = np.diff(np.unique(frame[name]))
            if len(steps) > 1 and np.ptp(steps) == 0:
                yield [name], False


def _names_units_alone(name: str) -> bool:
    return is_unit(name) and TIME_NAMES.isdisjoint(words_of(name))


def _are_waves(
    frame: pd.DataFrame, names: list[str], moments: np.ndarray, units: np.ndarray
) -> bool:
    """Whether recordings that `recordings` tells apart run through the same few waves."""
    if len(names) > 1 or count(units) == 1 or count(moments) > 2 * np.bincount(units).max():
        return False
    waves = _as_counts(frame[names[0]].iloc[first_rows(moments)])
    is_timely = is_wave(names[0]) or not set(_MAYBE_TIME).isdisjoint(words_of(names[0]))
    if waves.dtype.kind not in "iuf" or not _is_label(waves) or waves.hasnans:
        return False
    # Under any other name, it has to count up within each recording.
    order = np.argsort(units, kind="stable")
    steps = np.diff(waves.to_numpy(np.float64)[moments[order]])[np.diff(units[order]) == 0]
    return is_timely or (len(steps) > SURPRISING and steps.min() > 0 and np.median(steps) == 1)


def _keys(
    table: Table, time: list[str], moments: np.ndarray, labels: list[str], is_untidy: bool
) -> list[str] | None:
    """The fewest columns that tell the rows of each time apart, and that recur through time."""
    frame, rows = table.frame, len(table.frame)
    if count(moments) > 0.9 * rows:
        return None
    free = [name for name in labels if name not in time and not _tells_time(frame[name])]
    texts = [name for name in free if not holds_numbers(frame[name])]
    named = [name for name in free if name not in texts and is_unit(name)]
    keys, pairs = _greedy(frame, moments, texts + named, texts)
    if count(pairs) < rows and not keys:
        top = frame.iloc[:2000]
        rest = [name for name in free if name not in texts + named]
        rest = [name for name in rest if top.duplicated([*time, name]).mean() < 0.05]
        keys, pairs = _greedy(frame, moments, rest, texts, most=1)
    repeats = rows - count(pairs)
    if not keys or repeats > max(2, rows // 50):
        return None
    series = codes_of(frame, keys)
    by_chance = _matches(moments) * _matches(series) / (rows * (rows - 1) / 2)
    if repeats == 0:
        is_full = count(moments) * count(series) == rows >= SURPRISING
        return keys if is_untidy or is_full or by_chance > SURPRISING else None
    if by_chance > SURPRISING * repeats and (is_untidy or is_wave(time[0])):
        raise _repeated(table, time, keys, pairs)
    return None


def _matches(codes: np.ndarray) -> float:
    """How many pairs of rows have the same code."""
    sizes = np.bincount(codes).astype(np.float64)
    return float(sizes @ (sizes - 1) / 2)


def _greedy(
    frame: pd.DataFrame, moments: np.ndarray, names: list[str], texts: list[str], most: int = 10
) -> tuple[list[str], np.ndarray]:
    """Add the column that tells the most rows apart, until all are. Then drop the needless."""
    codes = {name: _codes(frame[name]) for name in names}
    keys: list[str] = []
    pairs, series = moments, np.zeros_like(moments)
    while count(pairs) < len(frame) and len(keys) < most:
        trials = {}
        for name, own in codes.items():
            if count(own) == 1 or name in keys:
                continue
            longer = _combined(series, own) if keys else own
            # The share of all pairs of a time and a key that have a row.
            least = 0 if is_unit(name) else 0.05 if name in texts else 0.5
            if len(frame) >= count(longer) * max(2, least * count(moments)):
                trials[name] = _combined(pairs, own), longer
        best = max(trials, key=lambda n: (count(trials[n][0]), -count(trials[n][1])), default=None)
        if best is None or count(trials[best][0]) == count(pairs):
            break
        keys.append(best)
        pairs, series = trials[best]
    for name in keys[:-1]:
        fewer = [key for key in keys if key != name]
        if count(_combined(moments, codes_of(frame, fewer))) == count(pairs):
            keys = fewer
    return [name for name in frame if name in keys], pairs


def _tells_time(column: pd.Series) -> bool:
    """A part of the time, such as the hour, tells rows apart too, but is no key."""
    name = str(column.name)
    if plain_name(name) in (*PARTS, *_WITHIN_YEARS) or is_wave(name):
        return True
    is_timely = any(is_named(name, part) for part in PARTS) or plain_name(name) in COUNTER_WORDS
    return is_timely and name != INDEX and column.dtype.kind != "O"


def _repeated(table: Table, time: list[str], keys: list[str], pairs: np.ndarray) -> InputError:
    second = int(pd.Series(pairs).duplicated().argmax())
    first = int((pairs == pairs[second]).argmax())
    cells = [f"{name} {as_label(table.frame[name].iloc[first])}" for name in (*keys, *time)]
    return InputError(
        f"There are two rows for {listed(cells)}, at {table.locate(first)} and "
        f"{table.locate(second)}. Delete one, or put their mean in their place."
    )


def _as_counts(column: pd.Series) -> pd.Series:
    """Waves that are spelled W1, W2 and so on, or that are ordered categories, as numbers."""
    if column.dtype.kind != "O" or column.hasnans:
        return column
    pieces = column.astype(str).str.strip().str.extract(r"^(\D*?)(-?\d+)(\D*)$")
    if pieces[1].notna().all() and pieces[0].str.lower().nunique() == 1:
        numbers = pieces[1].astype(np.int64)
        return numbers.abs() if pieces[0].iloc[0] else numbers
    if isinstance(column.dtype, pd.CategoricalDtype) and column.dtype.ordered:
        return column.cat.codes.astype(np.int64)
    return column
