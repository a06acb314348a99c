"""Delimited text. The top lines tell the dialect and the outline; pandas reads the rest.

rdb is the tab-separated text of the US Geological Survey, with a row of widths below the names.
"""

import codecs
import csv
import gzip
import io
import re
import warnings
from collections import Counter
from contextlib import suppress
from dataclasses import dataclass, replace
from functools import cached_property, partial, reduce
from itertools import chain, islice, product
from pathlib import Path

import numpy as np
import pandas as pd

from bagsim.data.messages import counted, listed
from bagsim.data.recording import MAX_VALUES, MAX_VARIABLES, check_shape, check_size
from bagsim.errors import InputError
from bagsim.ingest.cells import (
    GAPS,
    Kind,
    evident_decimal,
    is_two_numbers,
    kind_of,
    to_number,
    without_flag,
)
from bagsim.ingest.decoding import decode
from bagsim.ingest.formats.header import (
    FOOT_ROWS,
    HEAD_ROWS,
    Outline,
    Row,
    find_outline,
    footer_length,
    lower_rows,
)
from bagsim.ingest.formats.listings import (
    find_listing,
    may_be_listing,
    read_listing,
    split_at_spaces,
)
from bagsim.ingest.headings import time_headings
from bagsim.ingest.options import Reading, Remarks
from bagsim.ingest.table import Table, ambiguous_number, check_file_size
from bagsim.ingest.time_columns import count_variables
from bagsim.options import spelled

SEPARATORS = ("\t", ";", "|", ",", " ")  # a tie goes to the first

MAX_CELLS_IN_LINE = 1_000_000
_CHUNK = 2**24

# A spreadsheet's error values also start with #, and are cells.
_COMMENT = r"[ \t]*[#%](?!N/?A\b|DIV/0|VALUE!|NUM!|REF!|NAME\?|[,;])"

_WIDTHS = rb"(?im)^([^#\n][^\n]*)\n(?:\d*[sdn]\t)+\d*[sdn]\r?$"
_CODES = re.compile(r".*_cd|site_no|ts_id|station_nm|loc_web_ds")
# Words that stand in place of a value, such as for ice or for broken equipment.
_OUTAGES = ("Ice", "Eqp", "Ssn", "Bkw", "Dis", "Dry", "Fld", "Mnt", "Pr", "Rat", "Tst", "Zfl")
_ZONES = {"A": 4, "E": 5, "C": 6, "M": 7, "P": 8, "AK": 9, "H": 10}  # hours behind UTC in winter


@dataclass(frozen=True)
class Lines:
    """The lines of data, which pandas counts without the blank ones."""

    source: str
    text: bytes
    start: int  # how many lines lie above them
    separator: str
    skips_blanks: bool

    @cached_property
    def numbered(self) -> list[tuple[int, bytes]]:
        blank = b" \r" if self.separator == "\t" else b" \r\t"
        lines = islice(enumerate(self.text.split(b"\n"), start=1), self.start, None)
        return [pair for pair in lines if pair[1].strip(blank) or not self.skips_blanks]

    def place(self, row: int) -> str:
        return f"line {self.numbered[row][0]}"


def read_text(path: Path, reading: Reading) -> list[Table]:
    """Read a text file, gzipped or not: an rdb file, a listing of years, or a delimited table."""
    source = str(path)
    check_file_size(path.stat().st_size, source)
    is_packed = path.suffix.lower() == ".gz"
    with gzip.open(path) if is_packed else path.open("rb") as file:
        # Each value takes a byte at least, so a shorter text cannot pass the limit.
        raw = file.read(MAX_VALUES)
        if len(raw) == MAX_VALUES and path.is_file():
            _count_values(raw, file, source, reading)
            raw = b""
            file.seek(0)
        raw += file.read()
    text = _to_utf8(raw, source, reading)
    # pandas reads a path on several cores, and a buffer on one.
    is_on_disk = text is raw and not is_packed and path.is_file()
    return [_read_table(text, path if is_on_disk else None, source, reading)]


def _count_values(head: bytes, rest: io.BufferedIOBase, source: str, reading: Reading) -> None:
    """Refuse a text that passes a limit, by counting its lines without keeping them."""
    variables, end = 1, b"\n" if b"\n" in head else b"\r"
    top = b"\n".join(head[:_CHUNK].replace(b"\0", b"").split(end, HEAD_ROWS)[:-1])
    with suppress(InputError):  # reading the whole will report it
        trial = replace(reading, remarks=Remarks())
        table = _read_table(top.decode(errors="replace").encode(), None, source, trial)
        variables = count_variables(table, trial)
    size = lines = 0
    for chunk in chain([head], iter(partial(rest.read, _CHUNK), b"")):
        size, lines = size + len(chunk), lines + chunk.count(end)
        check_file_size(size, source)
        _check_line(chunk, source)
        check_size(lines - HEAD_ROWS, variables, f"the first {size / 1e6:,.0f} MB of {source}")


def _check_line(text: bytes, source: str) -> None:
    """Refuse a first line with so many cells that splitting it would take all memory."""
    end = text.find(b"\n")
    line = text[:end] if end >= 0 else text.partition(b"\r")[0]
    if max(line.count(separator.encode()) for separator in SEPARATORS) > MAX_CELLS_IN_LINE:
        raise InputError(
            f"A line of {source} passes the limit of {MAX_CELLS_IN_LINE:,} cells. Save the table "
            "with a line for each time."
        )


def _read_table(text: bytes, path: Path | None, source: str, reading: Reading) -> Table:
    """Read UTF-8 text as a table. `path` is a file with these very bytes, if there is one."""
    for line in islice(io.BytesIO(text), HEAD_ROWS):
        if len(line) > MAX_CELLS_IN_LINE:
            _check_line(line, source)
    if reading.header is None and _is_rdb(text):
        reading.use("missing")
        return _read_rdb(text, source, reading)
    lines, remarked = _lines(text, HEAD_ROWS)
    separator = _separator(lines)
    rows = _split(lines, separator)
    comments = {index: _cells(line, separator) for index, line in remarked.items()}
    is_listing = may_be_listing(rows) and find_listing(rows, comments, reading)
    if is_listing and (listing := _as_listing(text, separator, source, reading)):
        return listing
    width = max((sum(map(bool, row)) for row in rows), default=0)
    is_upright = not reading.columns and reading.layout is None
    if width > 2 * MAX_VARIABLES and is_upright and not any(map(time_headings, rows[:20])):
        # Refuse before looking at each cell.
        check_shape(text.count(b"\n") - 1, width, source)
    outline = find_outline(rows, comments, source, reading)
    if separator == " " and len(outline.names) > len(outline.body.kinds):
        raise InputError(
            f"The header of {source} has more words than the table has columns. Put quotes around "
            f"names that hold spaces, or give the header's line with {spelled('header')}."
        )
    bare = _without_remarks(text, outline.start)
    bare = _without_footer(bare, separator, outline, source, reading)
    data = Lines(source, bare, outline.start, separator, skips_blanks=len(outline.names) > 1)
    decimal = reading.use("decimal") or _decimal(rows, outline, separator, source)
    origin = path if path and bare is text else io.BytesIO(bare)
    frame = _parse(origin, data, outline, decimal or ".", reading)
    _check_short_rows(frame, data, outline, reading)
    table = Table(frame, source, data.place, decimal, units=outline.units)
    return _without_repeated_headers(table, reading)


def _without_repeated_headers(table: Table, reading: Reading) -> Table:
    """Empty the rows that repeat the names, as where files were put below one another."""
    frame = table.frame
    if any(dtype.kind != "O" for dtype in frame.dtypes):
        return table
    repeats = (frame == list(frame)).sum(axis=1) >= max(frame.shape[1] - 1, 1)
    if not repeats.any():
        return table
    reading.note(f"The header is repeated at {table.locate(int(repeats.argmax()))}, and left out.")
    frame = frame.mask(repeats, axis=0)
    for name in frame.columns.difference([*reading.named_columns - {None}]):
        with suppress(ValueError):
            frame[name] = pd.to_numeric(frame[name].str.replace(table.decimal or ".", "."))
    return replace(table, frame=frame)


def _to_utf8(raw: bytes, source: str, reading: Reading) -> bytes:
    """UTF-8 with a line feed in each line end: the very same object, if `raw` is that already."""
    if reading.use("encoding") or not raw.isascii() or b"\0" in raw:
        text, guess = decode(raw, source, reading.encoding)
        if guess:
            reading.note(
                f"{source} is not UTF-8 and was read as {guess}. If names look wrong, pass "
                f"{spelled('encoding')}."
            )
        recoded = text.encode()
        raw = raw if recoded == raw.removeprefix(codecs.BOM_UTF8) else recoded
        if b"\0" in raw:
            raise InputError(
                f"{source} is a binary file of a kind that bagsim does not know, or damaged text. "
                "Other formats are known by their extension: .xlsx, .xls, .parquet, .nc, .zarr, "
                f".npy, .npz, .mat, .dta. See also {spelled('encoding')}."
            )
    if re.search(rb"\r[^\n]", raw[:100_000]):
        raw = re.sub(rb"\r*\n|\r", b"\n", raw)
    return raw.removesuffix(b"\x1a")


def _as_listing(text: bytes, separator: str, source: str, reading: Reading) -> Table | None:
    """The table, if the lines are years by months."""
    lines, remarked = _lines(text, None)
    is_spaced = separator == " " and not any(line.startswith('"') for line in lines)
    rows = list(map(split_at_spaces, lines)) if is_spaced else _split(lines, separator)
    comments = {index: _cells(line, separator) for index, line in remarked.items()}
    listing = find_listing(rows, comments, reading)
    if listing is None:
        return None
    return read_listing(rows, listing, source, "line", reading, lines if is_spaced else None)


def _lines(text: bytes, count: int | None) -> tuple[list[str], dict[int, str]]:
    """The top lines, empty where they are comments, and those comments."""
    lines = [line.decode().strip("\ufeff\r\n") for line in islice(io.BytesIO(text), count)]
    comments = {
        index: line[mark.end() :].lstrip("#%")
        for index, line in enumerate(lines)
        if (mark := re.match(_COMMENT, line))
    }
    return ["" if index in comments else line for index, line in enumerate(lines)], comments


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


def _cells(line: str, separator: str) -> Row:
    return _split([line.rstrip("\r")], separator)[0]


def _separator(lines: list[str]) -> str:
    """The separator that cuts the most of a line into numbers and times."""
    filled = [line[:1000] for line in lines if line.strip()]
    sample = lower_rows(filled)
    if len(filled) < 40:  # a few series across the columns may have more remarks below than rows
        for line, separator in product(filled[:10], SEPARATORS[:-1]):
            headings = time_headings(line.split(separator)[1:-1])
            if headings and headings.kind != "count":
                return separator
    is_one_column = all(to_number(line, ",") is not None for line in sample)
    if is_one_column and any(kind_of(line) is Kind.WORD and "," not in line for line in filled[:1]):
        return ";"  # one name above lines such as 12,5

    def merit(separator: str) -> float:
        rows = [row for line in sample if len(row := _cells(line, separator)) > 1]
        if 2 * len(rows) <= len(sample):
            return 0
        kinds = Counter(kind_of(without_flag(cell)) for row in rows for cell in row)
        # Tabs and semicolons hardly ever stand inside a cell, as commas and spaces do.
        is_sure = separator in "\t;|" and kinds[Kind.NUMBER] > 0
        return is_sure + 1 - kinds[Kind.WORD] / kinds.total()

    best = max(SEPARATORS, key=merit)
    return best if merit(best) else ","


def _without_remarks(text: bytes, start: int) -> bytes:
    """Empty the lines that pandas would miscount: comments, and titles with an open quote."""
    above = list(islice(io.BytesIO(text), start))
    offset = sum(map(len, above))
    has_comments = text.find(b"#", offset) >= 0 or text.find(b"%", offset) >= 0
    if not has_comments and not any(line.count(b'"') % 2 for line in above):
        return text
    return b"\n" * start + re.sub(b"(?m)^" + _COMMENT.encode() + b".*", b"", text[offset:])


def _without_footer(
    text: bytes, separator: str, outline: Outline, source: str, reading: Reading
) -> bytes:
    last = text[-100_000:].split(b"\n")[1:][-FOOT_ROWS:]
    rows = [_cells(line.decode(), separator) for line in last]
    footer = last[len(last) - footer_length(rows, outline.body, source, reading) :]
    if footer in ([], [b""]):
        return text
    return text[: -sum(len(line) + 1 for line in footer)]


def _decimal(rows: list[Row], outline: Outline, separator: str, source: str) -> str | None:
    """The decimal mark that the top rows show, or else that goes with the separator."""
    cells = [
        (line, column, row[column])
        for line, row in enumerate(rows[outline.start :][:200], start=outline.start + 1)
        for column in outline.body.columns(Kind.NUMBER)[:50]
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
            raise ambiguous_number(cell, outline.names[column], f"line {line} of {source}")
    return mark


def _parse(
    origin: Path | io.BytesIO, data: Lines, outline: Outline, decimal: str, reading: Reading
) -> pd.DataFrame:
    """Return the rows of data, as pandas reads them."""
    width = len(outline.names)
    dates = (reading.time_columns or outline.names[:1]) if reading.date_format else ()
    verbatim = {*dates, reading.recording_column, *reading.recording_parts}
    try:
        with warnings.catch_warnings(action="ignore", category=pd.errors.DtypeWarning):
            frame = pd.read_csv(
                origin,
                sep=r"\s+" if data.separator == " " else data.separator,
                compression=None,
                skiprows=data.start,
                header=None,
                names=range(width + 1),  # a spare column, for a separator at the end of a line
                dtype={i: str for i, name in enumerate(outline.names) if name in verbatim} or None,
                decimal=decimal,
                na_values=GAPS,
                keep_default_na=False,
                skipinitialspace=True,
                skip_blank_lines=data.skips_blanks,
            )
    except pd.errors.ParserError:
        raise _ragged(data, width) from None
    if not isinstance(frame.index, pd.RangeIndex) or frame.pop(width).notna().any():
        raise _ragged(data, width)
    return frame.set_axis(outline.names, axis=1)


def _ragged(data: Lines, width: int) -> InputError:
    """The error for the first line that has too many cells, or an open quote."""
    source = data.source
    for number, line in data.numbered:
        cells = _cells(line.decode(), data.separator)
        if line.count(b'"') % 2:
            return InputError(f"Line {number} of {source} opens a quote and does not close it.")
        if len(cells) > width + 1 or any(cells[width:]):
            return InputError(
                f"Line {number} of {source} has {len(cells)} cells, but the table has "
                f"{counted(width, 'column')}. Correct the line, or put quotes around cells that "
                "hold the separator."
            )
    return InputError(f"{source} is not a table: its lines cannot be split into cells.")


def _check_short_rows(frame: pd.DataFrame, data: Lines, outline: Outline, reading: Reading) -> None:
    """Flag a line with too few cells, which pandas pads at its end wherever the gap belongs."""
    last = max(outline.body.columns(Kind.NUMBER, Kind.TIME))
    separator = data.separator.encode()
    for row in np.flatnonzero(frame.iloc[:, last].isna()) if last else ():
        number, line = data.numbered[row]
        cells = len(line.split()) if separator == b" " else line.count(separator) + 1
        if cells > last:
            continue
        fault = f"Line {number} of {data.source} has {cells} of {last + 1} cells"
        if separator == b" ":
            raise InputError(f"{fault}, and spaces do not show which are missing. Write NA there.")
        reading.warn(f"{fault}. Short lines are taken to lack their last cells.")
        return


def _is_rdb(text: bytes) -> bool:
    """Whether a row of widths follows the names. The survey's downloads seldom end in .rdb."""
    first = re.search(rb"(?m)^[^#\r\n]", text)
    return first is not None and bool(re.compile(_WIDTHS).match(text, first.start()))


def _read_rdb(text: bytes, source: str, reading: Reading) -> Table:
    """A download of several sites has a block for each. They are matched on their times."""
    heads = list(re.finditer(_WIDTHS, text))
    ends = [head.start() for head in heads[1:]] + [len(text)]
    blocks = [_rdb_block(text, head, end) for head, end in zip(heads, ends, strict=True)]
    if any(map(_repeats_an_hour, blocks)):
        reading.note(f"The clocks go back in {source}, so its times are read in UTC.")
        blocks = list(map(_in_utc, blocks))
    is_stacked = all(block.columns.equals(blocks[0].columns) for block in blocks)
    if is_stacked:
        blocks = [pd.concat(blocks)]
    wanted = {*reading.columns, *reading.named_columns}
    codes = [name for block in blocks for name in block if _is_rdb_code(block[name], wanted)]
    if codes:
        reading.note(f"Left out of {source} as codes: {listed(dict.fromkeys(codes))}.")
    blocks = [block.drop(columns=codes, errors="ignore") for block in blocks]
    if is_stacked:
        lines = blocks[0].index
        return Table(blocks[0].reset_index(drop=True), source, lambda row: f"line {lines[row]}")
    return Table(reduce(partial(pd.merge, how="outer"), blocks), source)


def _rdb_block(text: bytes, head: re.Match[bytes], end: int) -> pd.DataFrame:
    """The rows below one header, indexed by their lines."""
    names = head[1].decode().strip().split("\t")
    first = text.count(b"\n", 0, head.end()) + 1
    lines = enumerate(text[head.end() : end].split(b"\n"), start=first)
    rows = {number: line for number, line in lines if line.strip() and line[:1] != b"#"}
    return pd.read_csv(
        io.BytesIO(b"\n".join(rows.values())),
        sep="\t",
        names=names,
        dtype={name: str for name in names if _CODES.fullmatch(name)},
        na_values=[*GAPS, *_OUTAGES],
        keep_default_na=False,
        low_memory=False,
    ).set_axis(list(rows))


def _repeats_an_hour(frame: pd.DataFrame) -> bool:
    """Whether a local time occurs under two zones, as when the clocks go back in autumn."""
    if not {"datetime", "tz_cd"} <= set(frame):
        return False
    return bool(frame.drop_duplicates(["datetime", "tz_cd"])["datetime"].duplicated().any())


def _in_utc(frame: pd.DataFrame) -> pd.DataFrame:
    offsets = {
        f"{zone}{season}T": f"-{hours - (season == 'D'):02}:00"
        for zone, hours in _ZONES.items()
        for season in "SD"
    }
    return frame.assign(datetime=frame["datetime"] + frame["tz_cd"].map(offsets).fillna(""))


def _is_rdb_code(column: pd.Series, wanted: set[str | None]) -> bool:
    """Sites and parameters stay if there are several, because they then tell the rows apart."""
    name = str(column.name)
    is_key = name in ("site_no", "parameter_cd") and column.nunique() > 1
    return bool(_CODES.fullmatch(name)) and name not in wanted and not is_key
