"""Column names that are times: the twelve months, or a run of years, dates or numbered steps."""

import re
from collections import defaultdict
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Literal

import numpy as np

from bagsim.ingest.cells import CLOCK, MONTHS, Kind, kind_of, words_of

MIN_HEADINGS = 5

HeadingKind = Literal["date", "year", "clock", "count"]

# The months' initials are nearly the same in most languages that have Latin letters.
_INITIALS = ("jfmamjjasond", "efmamjjasond", "gfmamglasond", "xfmamxxasond")
_MONTH_WORDS = ("m", "mo", "mon", "month", "mth", "mes", "mois", "monat", "月", "월")
_REMARK = re.compile(r"\s*(?:\[.*\]|\(\w{1,4}\)|\*+|(?<=\d) ?[perPER]|(?<=\d{4})\.0)$")


@dataclass(frozen=True)
class MonthColumns:
    """Twelve columns for each series, in the order of time."""

    series: dict[str, list[int]]  # what the names say besides the month, and their positions
    first: int = 1  # a water year starts with month 10
    spelling: Literal["names", "numbers", "unsure"] = "names"


@dataclass(frozen=True)
class Headings:
    """The columns whose names are times."""

    positions: list[int]
    times: list[str]  # each without what the name says besides
    kind: HeadingKind
    stem: str  # what it says besides


def month_columns(names: Sequence[str]) -> MonthColumns | None:
    """Return the columns that are the twelve months, by name, initial or number; or None."""
    if len(names) < 12 or sum(kind_of(name) is Kind.TIME for name in names[:40]) >= 12:
        return None
    return _by_name(names) or _by_initials(names) or _by_number(names)


def time_headings(names: Sequence[str]) -> Headings | None:
    """The longest run of times among the names."""
    runs = [run for run in runs_of_times(names) if len(run.positions) >= MIN_HEADINGS]
    return max(runs, key=lambda run: len(run.positions), default=None)


def runs_of_times(names: Sequence[str]) -> list[Headings]:
    """Each set of names that differ only in a time, and that has each time once."""
    cells = [_REMARK.sub("", name.strip()) for name in names]
    runs = []
    readings: tuple[tuple[HeadingKind, Callable], ...] = (
        ("year", _as_year),
        ("date", _as_date),
        ("clock", lambda cell: ("", cell) if re.match(CLOCK, cell) else None),
        ("count", _as_count),
    )
    for kind, reading in readings:
        groups: dict[str, dict[int, str]] = defaultdict(dict)
        for position, cell in enumerate(cells):
            if found := reading(cell):
                groups[found[0]][position] = found[1]
        for stem, group in groups.items():
            times = list(group.values())
            if len(set(times)) == len(times) > 1 and (kind in ("date", "clock") or _is_even(times)):
                runs.append(Headings(list(group), times, kind, stem))
    return runs


def _by_name(names: Sequence[str]) -> MonthColumns | None:
    groups: dict[str, dict[int, int]] = defaultdict(dict)
    for position, name in enumerate(names):
        words = words_of(name)
        months = [word for word in words if word in MONTHS]
        if len(months) == 1:
            words.remove(months[0])
            groups["_".join(words)].setdefault(MONTHS[months[0]], position)
    full = {stem: group for stem, group in groups.items() if len(group) == 12}
    # Names such as v_2019_jan are dates.
    if not full or any(re.fullmatch(r"\d{2,}(_\d+)?|\d_\d+", stem) for stem in full):
        return None
    written = list(next(iter(full.values())))
    first = written[0] if written == _year_from(written[0]) else 1
    series = {stem: [group[month] for month in _year_from(first)] for stem, group in full.items()}
    return MonthColumns(series, first)


def _year_from(first: int) -> list[int]:
    return [(first + offset - 1) % 12 + 1 for offset in range(12)]


def _by_initials(names: Sequence[str]) -> MonthColumns | None:
    """J, F, M; janv., févr., mars; or running seasons, DJF to NDJ and DJ to ND."""
    words = [name.strip().lower() for name in names]
    for pick in (lambda word: word[1:2] * (len(word) < 4), lambda word: word[:1]):
        letters = "".join(pick(word) or " " for word in words)
        for initials in _INITIALS:
            for shift in range(12):
                if (start := letters.find(initials[shift:] + initials[:shift])) >= 0:
                    return MonthColumns({"": list(range(start, start + 12))}, shift + 1)
    return None


def _by_number(names: Sequence[str]) -> MonthColumns | None:
    groups: dict[str, dict[int, int]] = defaultdict(dict)
    for position, name in enumerate(names):
        if found := re.fullmatch(r"(\D*)(\d+)(?:\.0)?(\D*)", name.strip()):
            groups["_".join(words_of(found[1] + " " + found[3]))][int(found[2])] = position
    for stem in _MONTH_WORDS:
        groups[stem].pop(13, None)  # the mean of the year
    series = {
        stem: [group[month] for month in range(1, 13)]
        for stem, group in groups.items()
        if sorted(group) == list(range(1, 13))
    }
    if not series:
        return None
    if len(series) == 1 and (stem := next(iter(series))) in ("", *_MONTH_WORDS):
        # M1 to M12 may be twelve meters.
        return MonthColumns({"": series[stem]}, spelling="names" if len(stem) > 1 else "numbers")
    return MonthColumns(series, spelling="unsure")


def _as_year(cell: str) -> tuple[str, str] | None:
    """1981, Y1981, pop_1981, or a span such as 1981/82, which counts as its first year."""
    found = re.fullmatch(r"(\D*)(1[5-9]\d\d|2[0-2]\d\d)(?:[-/–](\d\d|\d{4}))?(\D*)", cell)
    if found is None or not set(words_of(cell)).isdisjoint(MONTHS):
        return None
    if found[3] and not 0 < (int(found[3]) - int(found[2])) % 100 <= 10:
        return None
    return f"{found[1]} {found[4]}".strip(" _.-"), found[2]


def _as_date(cell: str) -> tuple[str, str] | None:
    """A date in any spelling, also as R and Stata mangle it: X1.22.20, v2020_01, m202001."""
    stem = re.split(r"\d", cell)[0]
    rest = cell.removeprefix(stem)
    if re.match(CLOCK, rest):
        return None
    if digits := re.fullmatch(r"(1[7-9]\d\d|2[01]\d\d)[._ ]?(0[1-9]|1[0-2])([0-3]\d)?", rest):
        return stem, "-".join(part for part in digits.groups() if part)
    for before, text in (("", cell), (stem, rest)):
        text = re.sub(r"(?i)(?<=\d{4})\W?q0?(?=\d$)", "Q", text.replace("_", "-"))
        text = re.sub(r"(?i)(?<=\d{4})\W?m(?=\d+$)", "M", text)
        text = re.sub(r"^(\d{4})[- ]([^\W\d_]{3,})\.?$", r"\2 \1", text)
        if kind_of(text) is Kind.TIME:
            return before, text
    return None


def _as_count(cell: str) -> tuple[str, str] | None:
    found = re.fullmatch(r"(|.*?[^\W\d][\W_]*)(\d{1,6})", cell)
    return (found[1].strip(" _.-"), str(int(found[2]))) if found else None


def _is_even(times: list[str]) -> bool:
    steps = np.diff(sorted(map(int, times)))
    return bool(np.unique(steps, return_counts=True)[1].max() >= 0.6 * len(steps))
