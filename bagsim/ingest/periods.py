"""Numbered parts of a year as statistics offices label them: 2020K1, T1 2020, 2020-H2, 2020:4."""

import re
from collections.abc import Sequence
from datetime import date
from typing import NamedTuple

WEEKS = 53
# How many parts a year may have under each mark. A column has the fewest that hold its labels:
# KW is a Dutch quarter and a German week.
_MARKS = {
    "q|qtr|quarter|quartal|k|kv|kvartal|kwartaal|t|trim|trimestre": (4,),
    "h|half|hj|halbjahr|s|sem|semester|semestre": (2,),
    "w|wk|week|woche": (WEEKS,),
    "kw": (4, WEEKS),
    ":": (4, 12),
}
_PARTS = {mark: parts for marks, parts in _MARKS.items() for mark in marks.split("|")}
_ROMAN = ("i", "ii", "iii", "iv", "v", "vi", "vii", "viii", "ix", "x", "xi", "xii")
_YEAR, _GAP = r"(?P<year>1[5-9]\d\d|2[0-2]\d\d)", r"[-_/.: ]{0,2}"
_MARK, _PART = r"(?P<mark>[a-z]+)", r"(?P<part>\d\d?)(?:st|nd|rd|th|er|e)?"
_SPELLINGS = [
    re.compile(spelling)
    for spelling in (
        _GAP.join((_YEAR, _MARK, _PART)),
        _GAP.join((_YEAR, _PART, _MARK)),
        _GAP.join((_MARK, _PART, _YEAR)),
        _GAP.join((_PART, _MARK, _YEAR)),
        rf"{_YEAR}(?P<mark>:){_PART}",
        rf"{_YEAR}[-_/.: ](?P<roman>[ivx]+)",
        rf"(?P<roman>[ivx]+)[-_/. ]{_YEAR}",
    )
]


class Period(NamedTuple):
    year: int
    part: int  # from 1
    parts: tuple[int, ...]  # how many the year may have, rising


def as_period(cell: str) -> Period | None:
    text = cell.strip().lower()
    for spelling in _SPELLINGS:
        found = match.groupdict() if (match := spelling.fullmatch(text)) else {}
        if found.get("roman") in _ROMAN:
            return Period(int(found["year"]), _ROMAN.index(found["roman"]) + 1, (4, 12))
        if found.get("mark") in _PARTS:
            return Period(int(found["year"]), int(found["part"]), _PARTS[found["mark"]])
    return None


def with_first_days(cells: Sequence[str]) -> list[str]:
    """Each period becomes its first day, or empty if its year lacks it. Other cells stay."""
    if not any(map(as_period, cells[:20])):
        return list(cells)
    periods = [as_period(cell) for cell in cells]
    highest = max(period.part for period in periods if period)
    return [
        _first_day(period, highest) if period else cell
        for period, cell in zip(periods, cells, strict=True)
    ]


def _first_day(period: Period, highest: int) -> str:
    parts = next((count for count in period.parts if count >= highest), period.parts[-1])
    try:
        if parts == WEEKS:
            return date.fromisocalendar(period.year, period.part, 1).isoformat()
        return date(period.year, (period.part - 1) * (12 // parts) + 1, 1).isoformat()
    except ValueError:
        return ""
