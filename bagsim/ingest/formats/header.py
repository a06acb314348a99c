"""Finding the names and the first row of data among the top rows of a text file or a sheet."""

import re
from collections import Counter
from dataclasses import dataclass, field
from itertools import pairwise, zip_longest

from bagsim.data.messages import counted
from bagsim.errors import InputError
from bagsim.ingest.cells import INDEX, MONTHS, Kind, distinct, kind_of, numbered_names, without_flag
from bagsim.ingest.headings import MIN_HEADINGS, Headings, time_headings
from bagsim.ingest.options import Reading
from bagsim.options import spelled

HEAD_ROWS = 1000  # how far down the header is sought
FOOT_ROWS = 20  # how far up a footer is

Row = list[str]

_ROMAN = {"I": "Q1", "II": "Q2", "III": "Q3", "IV": "Q4"}
_PART_OF_YEAR = re.compile(rf"(?i)Q[1-4]|M\d\d?|{'|'.join([*_ROMAN, *MONTHS])}")
_SUMMARY = re.compile(r"(?i)(?:(?:grand )?totals?|summe|sum|mean|average):?")
_UNIT = re.compile(
    r"|[-1%]|[(\[].*[)\]]|.*[/°%²³^].*|(?i:units?|deg.*|yyyy.*|avg|smp|tot)"
    r"|[kcmµμnhM]?(?:m[23]?|g|s|Pa|W|Wh|V|l|bar|Hz)(?:[ .]?[a-z]+-\d)*"
    r"|[KCFh]|mb|pp[mbt]|psu|USD|EUR"
)


@dataclass(frozen=True)
class Body:
    """What rows of data look like."""

    kinds: list[Kind]  # the usual content of each column
    codes: tuple[str, ...]

    @classmethod
    def of(cls, rows: list[Row], codes: tuple[str, ...]) -> "Body":
        sample = lower_rows([row for row in rows if any(row)])
        width = Counter(map(len, sample)).most_common(1)[0][0] if sample else 0
        kinds = []
        for cells in zip(*(row for row in sample if len(row) == width), strict=True):
            seen = [kind for cell in cells if (kind := kind_of(cell, codes)) is not Kind.GAP]
            kinds.append(Counter(seen).most_common(1)[0][0] if seen else Kind.GAP)
        return cls(kinds, codes)

    def columns(self, *kinds: Kind) -> list[int]:
        return [index for index, kind in enumerate(self.kinds) if kind in kinds]

    def holds(self, row: Row) -> bool:
        """Whether this is a row of data, if perhaps with a stray word."""
        found = [kind_of(cell, self.codes) for cell in self._padded(row)]
        if times := self.columns(Kind.TIME):
            return found[times[0]] is Kind.TIME
        numbers = [found[index] for index in self.columns(Kind.NUMBER)]
        return numbers.count(Kind.NUMBER) >= numbers.count(Kind.WORD)

    def is_full(self, row: Row) -> bool:
        """Whether the row is as wide as the data, give or take an index column's name."""
        filled = len(self.columns(Kind.NUMBER, Kind.TIME, Kind.WORD))
        return sum(map(bool, row)) >= max(filled - 1, min(filled, 2))

    def names_last_column(self, row: Row) -> bool:
        """Whether a word stands above the last numbers, as in a header with blank names."""
        last = max(self.columns(Kind.NUMBER), default=0)
        return len(row) == len(self.kinds) > 2 and last > 0 and kind_of(row[last]) is Kind.WORD

    def is_units(self, row: Row) -> bool:
        cells = [self._padded(row)[index] for index in self.columns(Kind.NUMBER)]
        units = sum(bool(_UNIT.fullmatch(cell)) or cells.count(cell) > 1 for cell in cells)
        return 2 * units >= len(cells)

    def _padded(self, row: Row) -> Row:
        return row + [""] * (len(self.kinds) - len(row))


@dataclass(frozen=True)
class Outline:
    """Where the table lies among the rows."""

    body: Body
    start: int  # the first row of data, counted from 0
    names: list[str]
    units: dict[str, str] = field(default_factory=dict)  # from a row below the names


def lower_rows(rows: list) -> list:
    """Return a sample of rows from the lower half, which lies below any title and header."""
    return rows[len(rows) // 2 :][-40:]


def find_outline(
    rows: list[Row], comments: dict[int, Row], source: str, reading: Reading
) -> Outline:
    """Find the column names and the first row of data.

    `rows` has one entry a line. That of a comment is empty, and `comments` has its cells.
    """
    if outline := _below_times(rows, source, reading):
        return outline
    body = Body.of(rows, reading.use("missing"))
    if not body.columns(Kind.NUMBER, Kind.TIME):
        raise InputError(f"No table of numbers was found in {source}.")
    reading.use("header")
    if reading.header is None:
        start = _first_data(rows, body, 0)
        header = _find_header(rows[:start], comments, body)
        if header is None and _is_numeric_header(rows[start:], body):
            header, start = start, start + 1
    elif reading.header > len(rows) - 1:
        raise InputError(
            f"{source} has no data below line {reading.header}: see {spelled('header')}."
        )
    else:
        header = reading.header - 1 if reading.header else None
        start = _first_data(rows, body, reading.header)
    _note_skipped_rows(rows[:start], header, body, source, reading)
    if header is None:
        return Outline(body, start, list(numbered_names(len(body.kinds))))
    cells = comments.get(header, rows[header])
    names = _names(cells, rows[start:], body, f"line {header + 1} of {source}")
    units = next(filter(any, rows[header + 1 : start]), [])
    return Outline(body, start, names, dict(zip(names, units, strict=False)))


def _find_time_header(rows: list[Row], reading: Reading) -> tuple[int, Headings] | None:
    """Find a header of years or dates, which would otherwise pass for a row of data."""
    for index, row in enumerate(rows[:100]):
        if reading.header not in (None, index + 1) or len(row) < MIN_HEADINGS:
            continue
        headings = time_headings(row)
        if headings and _is_header(row, headings):
            below = time_headings(next(filter(any, rows[index + 1 :]), []))
            return (index, headings) if below is None or below.kind != headings.kind else None
        if _count_numbers(row) >= MIN_HEADINGS:
            break
    return None


def _with_years_joined(rows: list[Row]) -> list[Row]:
    """A row of years above a row of their quarters or months is one header, on the lower line."""
    for index, (upper, lower) in enumerate(pairwise(rows[:30])):
        parts = [k for k, cell in enumerate(lower) if _PART_OF_YEAR.fullmatch(cell)]
        years = {k: cell for k, cell in enumerate(upper) if re.fullmatch(r"[12]\d{3}", cell)}
        if len(parts) < MIN_HEADINGS or len(years) < 2 or parts[0] not in years:
            continue
        joined, year = [own or above for own, above in zip_longest(lower, upper, fillvalue="")], ""
        for position in parts:
            year = years.get(position, year)  # merged cells name a year only once
            joined[position] = f"{year} {_ROMAN.get(lower[position], lower[position])}"
        return [*rows[:index], [], joined, *rows[index + 2 :]]
    return rows


def _is_header(row: Row, headings: Headings) -> bool:
    """Whether this row of times is a header. Counts must reach 10, as 1 to 5 may be answers."""
    size = len(headings.times)
    if headings.kind != "count":
        return size > _count_numbers(row) / 2
    counts_up = headings.times == [str(number + 1) for number in range(size)]
    return counts_up and size >= 10 and size == _count_numbers(row) < len(row) - 1


def _below_times(rows: list[Row], source: str, reading: Reading) -> Outline | None:
    """The outline of a table whose columns are named by times. It may have only a row or two."""
    rows = _with_years_joined(rows) if reading.header is None else rows
    found = _find_time_header(rows, reading)
    if found is None:
        return None
    header, headings = found
    codes, times = reading.use("missing"), set(headings.positions)
    if Body.of(rows[header + 1 :], codes).columns(Kind.TIME)[:1] == [0]:
        return None  # time runs down, and the names are those of gauges or the like
    reading.use("header")
    body = Body([Kind.NUMBER if k in times else Kind.WORD for k in range(max(times) + 1)], codes)
    start = header + 1
    while start < len(rows) and _is_subheading(rows[start][min(times) :]):
        start += 1
    if any(map(any, rows[:header])) or any(map(any, rows[header + 1 : start])):
        _note_header(header, start, source, reading)
    cells = rows[header]
    if len(next(filter(any, rows[start:]), [])) == len(cells) + 1 and min(times) == 0:
        cells = ["", *cells]  # R writes no name above its row names
        body = Body([Kind.WORD, *body.kinds], codes)
    return Outline(body, start, _names(cells, rows[start:], body, f"line {header + 1} of {source}"))


def _is_subheading(cells: Row) -> bool:
    kinds = [kind_of(without_flag(cell)) for cell in cells]
    return Kind.WORD in kinds and Kind.NUMBER not in kinds


def footer_length(rows: list[Row], body: Body, source: str, reading: Reading) -> int:
    """How many of these last rows are empty, or remarks below the table."""
    length = 0
    for row in reversed(rows):
        if any(row) and not _is_footer(row, body):
            break
        if any(row):
            reading.note(f"Left out below the table in {source}: {row[0]!r}.")
        length += 1
    return length


def _is_footer(row: Row, body: Body) -> bool:
    if _SUMMARY.fullmatch(row[0]):
        return True
    is_short = sum(map(bool, row)) == 1 < len(body.kinds) or not body.is_full(row)
    numbers = _count_numbers(list(map(without_flag, row)))
    has_number = numbers >= (1 if len(row) >= len(body.kinds) else MIN_HEADINGS)
    return is_short and not has_number and kind_of(row[0], body.codes) is Kind.WORD


def _first_data(rows: list[Row], body: Body, below: int) -> int:
    """The first row of three in a run that hold data: a lone one may be part of a title."""
    filled = [index for index in range(below, len(rows)) if any(rows[index])]
    for position, index in enumerate(filled):
        row = rows[index]
        is_title = not body.is_full(row) and kind_of(row[0]) is Kind.WORD
        if is_title or _is_rule(row):
            continue
        if all(body.holds(rows[later]) for later in filled[position : position + 3]):
            return _with_broken_rows(rows, body, filled[: position + 1])
    return filled[0] if filled else below


def _is_rule(row: Row) -> bool:
    """Dashes alone: a line under the header, or units where there are none."""
    return not "".join(row).strip("-=")


def _with_broken_rows(rows: list[Row], body: Body, filled: list[int]) -> int:
    """Start one or two rows of data higher if only a broken row cuts them off, to report it."""
    for count in (2, 1):
        cut_off = filled[-2 - count : -2]
        if len(filled) > count + 2 and all(_is_valid_row(rows[index], body) for index in cut_off):
            return cut_off[0]
    return filled[-1]


def _is_valid_row(row: Row, body: Body) -> bool:
    """Whether the row has every column, some numbers, and no cell of the wrong kind."""
    found = [kind_of(cell) for cell in row]
    pairs = zip(found, body.kinds, strict=False)
    fits = all(kind in (usual, Kind.GAP) for kind, usual in pairs)
    return fits and Kind.NUMBER in found and len(row) >= len(body.kinds)


def _find_header(above: list[Row], comments: dict[int, Row], body: Body) -> int | None:
    """The lowest full row above the data that is neither units nor a broken row of data."""
    candidates = [
        index for index, row in enumerate(above) if body.is_full(row) and not _is_rule(row)
    ]
    if not candidates:
        candidates = [
            index
            for index, row in comments.items()
            if index < len(above) and len(row) == len(body.kinds)
        ]
    if not candidates:
        candidates = [index for index, row in enumerate(above) if body.names_last_column(row)]
    while len(candidates) > 1 and candidates[-2] == candidates[-1] - 1:
        upper, lower = (comments.get(index, above[index]) for index in candidates[-2:])
        if not body.is_units(lower) and _count_numbers(lower) <= _count_numbers(upper):
            break
        candidates.pop()
    if candidates:
        return candidates[-1]
    named = [index for index, row in enumerate(above) if any(row)]
    return named[-1] if named and len(body.kinds) == 2 == len(above[named[-1]]) else None


def _count_numbers(row: Row) -> int:
    return sum(kind_of(cell) is Kind.NUMBER for cell in row)


def _is_numeric_header(rows: list[Row], body: Body) -> bool:
    """Whether the first row names the columns by number, as with 0,1,2 or with gauge numbers."""
    first = rows[0]
    if body.columns(Kind.TIME) or len(first) < 2:
        return False
    labels = first if kind_of(first[0]) is Kind.NUMBER else first[1:]
    if not all(cell.isdecimal() for cell in labels) or len(set(labels)) < len(labels):
        return False
    below = [cell for row in rows[1:21] for cell in row[-len(labels) :]]
    counts_up = [int(cell) for cell in labels] == list(range(len(labels)))
    return counts_up or sum(not cell.lstrip("-").isdecimal() for cell in below) > 0.8 * len(below)


def _names(header: Row, data: list[Row], body: Body, where: str) -> list[str]:
    cells = [" ".join(cell.split()) for cell in header]
    needed = max(body.columns(Kind.NUMBER, Kind.TIME)) + 1
    if len(cells) == needed - 1 and _has_row_names(data, body):
        cells.insert(0, "")
    if len(cells) < needed:
        raise InputError(
            f"There are {counted(len(cells), 'name')} at {where}, but {needed} cells in the rows "
            f"below. Put quotes around cells that hold the separator, or give the header's line "
            f"with {spelled('header')}, 0 if there is none."
        )
    cells += [""] * (len(body.kinds) - len(cells))
    if cells[0] in ("", "Unnamed: 0"):
        cells[0] = INDEX
    return distinct(cell or f"column {index + 1}" for index, cell in enumerate(cells))


def _has_row_names(data: list[Row], body: Body) -> bool:
    """R writes no name above its row names."""
    firsts = [row[0] for row in data[:5] if row]
    return body.kinds[0] is not Kind.NUMBER or firsts == ["1", "2", "3", "4", "5"]


def _note_skipped_rows(
    above: list[Row], header: int | None, body: Body, source: str, reading: Reading
) -> None:
    """Say which line is the header, and flag skipped lines that look like data."""
    skipped = [index for index, row in enumerate(above) if any(row) and index != header]
    if header is None:
        reading.note(f"{source} has no header: its columns are named X0, X1 and so on.")
    elif skipped or not any(kind_of(cell) is Kind.WORD for cell in above[header]):
        _note_header(header, len(above), source, reading)
    for index in skipped:
        row = above[index]
        under_header = header is not None and index > header
        if under_header and _count_numbers(row) and not body.is_units(row):
            raise InputError(
                f"Line {index + 1} of {source} starts with {row[0]!r} and is neither data nor "
                f"units. Correct it, or give the header's line with {spelled('header')}."
            )
        if reading.header is None and _is_valid_row(row, body):
            reading.warn(
                f"Line {index + 1} of {source} looks like data, but lies above the header and "
                f"is left out. If that is wrong, give the header's line with {spelled('header')}."
            )


def _note_header(header: int, start: int, source: str, reading: Reading) -> None:
    reading.note(
        f"In {source}, line {header + 1} names the columns and the data start at line {start + 1}."
    )
