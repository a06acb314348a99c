"""Listings with a line for each year and a cell for each month, as climate services print them.

They break the rules of a table in ways of their own: headers that repeat or lack the year, a line
with the span of years, numbers that touch, a last year that is cut short, remarks of any length.
"""

import re
from collections import Counter
from collections.abc import Callable
from dataclasses import dataclass
from itertools import islice, pairwise

import numpy as np
import pandas as pd

from bagsim.data.messages import counted
from bagsim.errors import InputError
from bagsim.ingest.cells import (
    MONTH_ABBREVIATIONS,
    Kind,
    distinct,
    evident_decimal,
    kind_of,
    numbered_names,
    to_number,
    without_flag,
)
from bagsim.ingest.formats.header import Row
from bagsim.ingest.headings import month_columns
from bagsim.ingest.options import Reading
from bagsim.ingest.table import Table

_NAMES = ["Year", *MONTH_ABBREVIATIONS, "Annual"]
_YEAR = re.compile(r"(1\d{3}|2[0-3]\d\d)(?:\.0*|\*{1,3}|\(?[pPeE]\)?)?")
# A cell ends at a space, or where a negative number touches it. 1981-2010 is a span of years.
_CELL = re.compile(r"[12]\d{3}-[12]\d{3}(?![\d.])|\S+?(?:(?<=\d)(?=-\d)|(?!\S))")


@dataclass(frozen=True)
class Listing:
    """Where the years lie among the rows."""

    names: list[str] | None  # None without a header
    header: int
    year: int  # the position of the year in a row
    rows: list[int]


def split_at_spaces(line: str) -> Row:
    """Return the cells of a line, also where a negative number touches the one before it."""
    return _CELL.findall(line)


def may_be_listing(top: list[Row]) -> bool:
    """A quick check of the top rows: some hold a year and twelve values, and the years vary."""
    found = (row[year] for row in top[:200] if len(row) < 100 and (year := _year_at(row)) >= 0)
    years = list(islice(found, 20))
    return 0 < len(years) <= 4 * len(set(years))


def find_listing(rows: list[Row], comments: dict[int, Row], reading: Reading) -> Listing | None:
    """The listing, unless the rows are something else, or a plain table without a header."""
    first = next((index for index, row in enumerate(rows[:300]) if _year_at(row) >= 0), None)
    if first is None:
        return None
    year = _year_at(rows[first])
    above = {index: comments.get(index) or rows[index] for index in range(first)}
    if reading.header is not None:
        above = {index: row for index, row in above.items() if index == reading.header - 1}
    header = max((index for index, row in above.items() if _names_months(row)), default=-1)
    if header < 0 and (year > 0 or any(_is_full(row, rows[first]) for row in above.values())):
        return None
    data = [index for index in range(header + 1, len(rows)) if _is_data(rows[index], year)]
    if header >= 0:
        names = _names(above[header], year)
        return None if names is None else Listing(names, header, year, data)
    data = [index for index in data if index >= first or len(rows[index]) > 2]
    years = [rows[index][0] for index in data]
    is_plain = [len(row) for row in rows if any(row)] == [len(rows[first])] * len(data)
    is_yearly = max(Counter(years).values()) <= 2 and len(set(years)) > 2
    if sum(len(row) >= 13 for row in rows[first : data[-1]]) > 1.1 * len(data) + 2:
        return None  # other rows of values lie between, as with decimal years
    if is_plain or not is_yearly or max(len(rows[index]) for index in data) not in (13, 14):
        return None
    return Listing(None, -1, 0, data)


def read_listing(
    rows: list[Row],
    listing: Listing,
    source: str,
    noun: str,
    reading: Reading,
    lines: list[str] | None = None,
) -> Table:
    """Return a listing as a table with a row for each year.

    `noun` is "line" or "row", for messages. `lines` has each row's text, if spaces part its cells.
    """

    def place(index: int) -> str:
        return f"{noun} {index + 1}"

    reading.use("header")
    data = _without_coverage(rows, listing, source, reading)
    has_span = _has_span(rows, data)
    width = max(len(rows[index]) for index in data)
    if listing.names is not None:
        names = listing.names + [f"column {k + 1}" for k in range(len(listing.names), width)]
    else:
        names = _NAMES[:width] if has_span or data != listing.rows else list(numbered_names(width))
    cells = [rows[index] for index in data]
    if lines is not None:
        cells = _in_their_columns(cells, [lines[index] for index in data], listing.year)
        for row, index in zip(cells[:-1], data, strict=False):
            if len(row) < listing.year + 13:
                raise InputError(
                    f"There are {counted(len(row), 'cell')} at {place(index)} of {source}, and "
                    "spaces do not show which months are missing. Write NA there."
                )
    names = distinct(names)
    frame = pd.DataFrame([row + [""] * (len(names) - len(row)) for row in cells], columns=names)
    frame[names[listing.year]] = [int(row[listing.year][:4]) for row in cells]
    decimal = reading.use("decimal") or evident_decimal(c for row in cells[:200] for c in row)
    frame = _without_code(frame, rows[data[-1] + 1 :], source, reading) if has_span else frame
    if titles := _titles(rows, data, listing):
        frame.insert(0, distinct([*names, "table"])[-1], titles)
    _note_skipped_rows(rows, listing, source, place, reading)
    return Table(frame.replace("", None), source, lambda row: place(data[row]), decimal)


def _year_at(row: Row) -> int:
    """The position of the year, if twelve values follow it, or else -1."""
    for position, cell in enumerate(row[: max(len(row) - 12, 0)][:6]):
        if _YEAR.fullmatch(cell) and _is_data(row, position):
            return position
    return -1


def _is_data(row: Row, year: int) -> bool:
    if len(row) < year + 2 or not _YEAR.fullmatch(row[year]):
        return False
    kinds = [kind_of(without_flag(cell)) for cell in row[year + 1 : year + 13] if cell]
    return 2 * sum(kind in (Kind.NUMBER, Kind.GAP) for kind in kinds) >= len(kinds) + bool(kinds)


def _is_full(row: Row, data: Row) -> bool:
    return len(data) - 1 <= sum(map(bool, row)) <= len(data)


def _names_months(row: Row) -> bool:
    months = month_columns(row)
    return months is not None and months.spelling != "unsure"


def _names(header: Row, year: int) -> list[str] | None:
    """The header's names, with one for the year, which may have none or one of several words."""
    months = month_columns(header)
    assert months is not None
    start = min(min(positions) for positions in months.series.values())
    names = [cell or f"column {position + 1}" for position, cell in enumerate(header)]
    if year == 0 and (start == 0 or not header[0]):
        return ["Year", *names[bool(start) :]]
    if year == 0 and start == 2 and header[1].lower() == "year":
        return [" ".join(header[:2]), *names[2:]]
    return names if start == year + 1 else None


def _has_span(rows: list[Row], data: list[int]) -> bool:
    """Whether a line above gives the first year and the last, and nothing else."""
    above = ([cell for cell in row if cell] for row in rows[: data[0]])
    return any(len(row) == 2 and all(map(_YEAR.fullmatch, row)) for row in above)


def _without_coverage(
    rows: list[Row], listing: Listing, source: str, reading: Reading
) -> list[int]:
    """Some listings follow each year with a second line: the percentage of the area covered."""
    values, shares = listing.rows[::2], listing.rows[1::2]
    is_paired = len(values) == len(shares) and all(
        rows[upper][0] == rows[lower][0]
        and all(cell.isdecimal() or kind_of(cell) is Kind.GAP for cell in rows[lower])
        for upper, lower in zip(values, shares, strict=True)
    )
    if not is_paired or listing.year > 0:
        return listing.rows
    reading.note(f"Left out of {source}: the line of whole numbers below each year.")
    return values


def _in_their_columns(cells: list[Row], lines: list[str], year: int) -> list[Row]:
    """In a listing of fixed widths, a short line shows by its blanks which cells it lacks."""
    ends = [tuple(cell.end() for cell in _CELL.finditer(line)) for line in lines]
    usual, count = Counter(ends).most_common(1)[0]
    if 2 * count <= len(ends):
        return cells
    placed = []
    for row, own in zip(cells, ends, strict=True):
        misses = np.abs(np.subtract.outer(own, usual))
        if year + 1 < len(row) < len(usual) and misses.min(axis=1).max() <= 1:
            by_column = dict(zip(misses.argmin(axis=1).tolist(), row, strict=True))
            row = [by_column.get(column, "") for column in range(len(usual))]
        placed.append(row)
    return placed


def _without_code(
    frame: pd.DataFrame, below: list[Row], source: str, reading: Reading
) -> pd.DataFrame:
    """A listing that starts with its span of years ends with its code for a missing value."""
    cells = next(([cell for cell in row if cell] for row in below if any(row)), [])
    code = to_number(cells[0], ".") if len(cells) == 1 else None
    if code is None:
        return frame
    reading.note(f"{source} declares {cells[0]} as its code for a missing value.")
    is_code = frame.map(lambda cell: isinstance(cell, str) and to_number(cell, ".") == code)
    return frame.mask(is_code)


def _titles(rows: list[Row], data: list[int], listing: Listing) -> list[str]:
    """The title of each row's table, if the years start over under a title of their own."""
    years = [rows[index][listing.year] for index in data]
    if listing.year > 0 or len(set(years)) == len(years):
        return []
    titles = []
    for before, index in pairwise([-1, *data]):
        between = [row for row in rows[before + 1 : index] if any(row) and not _names_months(row)]
        if rows[index][0] == years[0] and between:
            titles.append(" ".join(filter(None, between[-1])))
        else:
            titles.append(titles[-1] if titles else "table 1")
    return titles if len(set(titles)) > 1 else []


def _note_skipped_rows(
    rows: list[Row], listing: Listing, source: str, place: Callable[[int], str], reading: Reading
) -> None:
    data = set(listing.rows)
    others = [
        index
        for index, row in enumerate(rows)
        if any(row) and index not in data and not _names_months(row)
    ]
    for index in others:
        numbers = sum(kind_of(cell) is Kind.NUMBER for cell in rows[index])
        if numbers >= 10 and listing.rows[0] < index < listing.rows[-1]:
            reading.warn(
                f"The numbers at {place(index)} of {source} are left out, because "
                f"{rows[index][listing.year]!r} is not a year."
            )
    if others:
        reading.note(
            f"Left out of {source} as titles and remarks: {counted(len(others), 'line')}, the "
            f"first at {place(others[0])}."
        )
