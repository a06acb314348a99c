"""Delimited text. The top lines tell the dialect and the layout; pandas reads the rest."""

import csv
import io
import re
from collections import Counter
from dataclasses import dataclass
from functools import cached_property
from itertools import islice

import numpy as np
import pandas as pd

from bagsim.errors import InputError
from bagsim.readers.cells import GAPS, Kind, evident_decimal, is_two_numbers, kind_of
from bagsim.readers.decoding import to_utf8
from bagsim.readers.layout import (
    FOOT_ROWS,
    HEAD_ROWS,
    Layout,
    Row,
    find_layout,
    footer_length,
    lower_rows,
)
from bagsim.readers.limits import MAX_VARIABLES, check_shape
from bagsim.readers.messages import Remarks, counted, option
from bagsim.readers.numeric import ambiguous_number
from bagsim.readers.options import Options
from bagsim.readers.table import Table

SEPARATORS = ("\t", ";", "|", ",", " ")  # a tie goes to the first

# A spreadsheet's error values also start with #, and are cells.
_COMMENT = r'[ \t]*(?:"?#(?!N/?A|DIV/0|VALUE!|NUM!|REF!|NAME\?)|%+|//)'


@dataclass(frozen=True)
class Lines:
    """The lines of data, which pandas counts without the blank ones."""

    text: bytes
    first: int  # the number of the first one in the file
    separator: str
    skips_blanks: bool

    @cached_property
    def numbered(self) -> list[tuple[int, bytes]]:
        blank = b" " if self.separator == "\t" else b" \t"
        lines = enumerate(self.text.split(b"\n"), start=self.first)
        return [pair for pair in lines if pair[1].strip(blank) or not self.skips_blanks]

    def place(self, row: int) -> str:
        return f"line {self.numbered[row][0]}"


def read_text(raw: bytes, source: str, options: Options, remarks: Remarks) -> Table:
    raw = to_utf8(raw, options.encoding, source, remarks)
    head = list(islice(io.BytesIO(raw), HEAD_ROWS))
    lines = [line.decode().rstrip("\n") for line in head]
    comments = {
        index: line[mark.end() :].lstrip("#")
        for index, line in enumerate(lines)
        if (mark := re.match(_COMMENT, line))
    }
    lines = ["" if index in comments else line for index, line in enumerate(lines)]
    separator = _separator(lines)
    rows = _split(lines, separator)
    width = max(map(len, rows), default=0)
    if width > MAX_VARIABLES and not options.columns:
        _check_width(rows, raw.count(b"\n"), source)
    commented = {index: _split([line], separator)[0] for index, line in comments.items()}
    layout = find_layout(rows, commented, source, options, remarks)

    text = _without_comments(raw[sum(map(len, head[: layout.start])) :])
    text = _without_footer(text, separator, layout, source, remarks)
    data = Lines(text, layout.start + 1, separator, skips_blanks=len(layout.names) > 1)
    decimal = options.decimal or _decimal(rows, layout, separator, source)
    frame = _parse(data, layout, decimal or ".", source, options)
    _check_short_rows(frame, data, layout, source, remarks)
    return Table(frame, source, data.place, decimal)


def _split(lines: list[str], separator: str) -> list[Row]:
    """The cells of each line. A quoted cell that spans lines goes to the first of them."""
    if separator == " ":
        lines = [line.replace("\t", " ").strip() for line in lines]
    reader = csv.reader((line + "\n" for line in lines), delimiter=separator, skipinitialspace=True)
    rows: list[Row] = []
    for cells in reader:
        rows.append([cell.strip() for cell in cells])
        rows += [[] for _ in range(reader.line_num - len(rows))]
    return rows


def _separator(lines: list[str]) -> str:
    """The separator that cuts the most of a line into numbers and times."""
    sample = [line[:1000] for line in lower_rows([line for line in lines if line.strip()])]

    def merit(separator: str) -> float:
        rows = [row for line in sample if len(row := _split([line], separator)[0]) > 1]
        if 2 * len(rows) <= len(sample):
            return 0
        kinds = Counter(kind_of(cell) for row in rows for cell in row)
        # Tabs and semicolons hardly ever stand inside a cell, as commas and spaces do.
        is_sure = separator in "\t;|" and kinds[Kind.NUMBER] > 0
        return is_sure + 1 - kinds[Kind.WORD] / kinds.total()

    best = max(SEPARATORS, key=merit)
    return best if merit(best) else ","


def _check_width(rows: list[Row], length: int, source: str) -> None:
    """Refuse a wide file before its cells are looked at."""
    check_shape(length, max(sum(map(bool, row)) for row in rows) - 1, source)


def _without_comments(text: bytes) -> bytes:
    if b"#" not in text and b"%" not in text and b"//" not in text:
        return text
    return re.sub(b"(?m)^" + _COMMENT.encode() + b".*", b"", text)


def _without_footer(
    text: bytes, separator: str, layout: Layout, source: str, remarks: Remarks
) -> bytes:
    last = text[-100_000:].split(b"\n")[1:][-FOOT_ROWS:]
    rows = [_split([line.decode()], separator)[0] for line in last]
    length = footer_length(rows, layout.body, source, remarks)
    return text[: len(text) - sum(len(line) + 1 for line in last[len(last) - length :])]


def _decimal(rows: list[Row], layout: Layout, separator: str, source: str) -> str | None:
    """The decimal mark that the top rows show, or else that goes with the separator."""
    cells = [
        (line, column, row[column])
        for line, row in enumerate(rows[layout.start :][:200], start=layout.start + 1)
        for column in layout.body.columns(Kind.NUMBER)[:50]
        if column < len(row)
    ]
    if mark := evident_decimal(cell for _, _, cell in cells):
        return mark
    has_integers = {column for _, column, cell in cells if cell.lstrip("-").isdecimal()}
    for line, column, cell in cells:
        if not is_two_numbers(cell):
            continue
        mark = "," if "," in cell else "."
        # Among plain integers, 1.234 may be a thousand and more.
        is_usual = (mark, separator) in ((",", ";"), (".", ","))
        if not is_usual and (mark == "," or column in has_integers):
            raise ambiguous_number(cell, layout.names[column], f"line {line} of {source}")
    return mark


def _parse(
    data: Lines, layout: Layout, decimal: str, source: str, options: Options
) -> pd.DataFrame:
    width = len(layout.names)
    spelled = (options.time_columns or layout.names[:1]) if options.date_format else ()
    try:
        # pandas drops surplus cells of the first row unasked. A spare column shows them.
        frame = pd.read_csv(
            io.BytesIO(data.text),
            sep=r"\s+" if data.separator == " " else data.separator,
            header=None,
            names=range(width + 1),
            dtype={layout.names.index(name): str for name in spelled if name in layout.names},
            decimal=decimal,
            na_values=GAPS,
            keep_default_na=False,
            skipinitialspace=True,
            skip_blank_lines=data.skips_blanks,
            low_memory=False,
        )
    except pd.errors.ParserError:
        raise _ragged(data, width, source) from None
    if not isinstance(frame.index, pd.RangeIndex) or frame.pop(width).notna().any():
        raise _ragged(data, width, source)
    return frame.set_axis(layout.names, axis=1)


def _ragged(data: Lines, width: int, source: str) -> InputError:
    for number, line in data.numbered:
        cells = _split([line.decode()], data.separator)[0]
        if line.count(b'"') % 2:
            return InputError(f"Line {number} of {source} opens a quote and does not close it.")
        if len(cells) > width + 1 or any(cells[width:]):
            return InputError(
                f"Line {number} of {source} has {len(cells)} cells, but the table has "
                f"{counted(width, 'column')}. Correct the line, or put quotes around cells that "
                "hold the separator."
            )
    return InputError(f"{source} is not a table. Give the header's line with {option('header')}.")


def _check_short_rows(
    frame: pd.DataFrame, data: Lines, layout: Layout, source: str, remarks: Remarks
) -> None:
    """pandas pads a short row at its end, wherever the missing cell belongs."""
    last = max(layout.body.columns(Kind.NUMBER, Kind.TIME))
    separator = data.separator.encode()
    for row in np.flatnonzero(frame.iloc[:, last].isna()) if last else ():
        number, line = data.numbered[row]
        cells = len(line.split()) if separator == b" " else line.count(separator) + 1
        if cells > last:
            continue
        fault = f"Line {number} of {source} has {cells} of {last + 1} cells"
        if separator == b" ":
            raise InputError(f"{fault}, and spaces do not show which are missing. Write NA there.")
        remarks.warnings.append(f"{fault}. Short lines are taken to lack their last cells.")
        return
