"""Excel workbooks. A sheet may be laid out as freely as a text file."""

import zipfile
from itertools import islice
from pathlib import Path

import pandas as pd

from bagsim.data.messages import listed
from bagsim.data.recording import MAX_VALUES, MIN_WINDOWS
from bagsim.errors import InputError, unknown_name
from bagsim.ingest.cells import GAPS, Kind, kind_of
from bagsim.ingest.formats.header import FOOT_ROWS, HEAD_ROWS, Row, find_outline, footer_length
from bagsim.ingest.formats.listings import find_listing, may_be_listing, read_listing
from bagsim.ingest.options import Reading
from bagsim.ingest.table import Table, check_file_size
from bagsim.options import spelled


def read_excel(path: Path, reading: Reading) -> list[Table]:
    """Read one sheet of a workbook."""
    source = str(path)
    check_file_size(path.stat().st_size, source)
    with path.open("rb") as file:
        is_old = file.read(4) == b"\xd0\xcf\x11\xe0"
    if not is_old:
        with zipfile.ZipFile(path) as archive:
            check_file_size(sum(part.file_size for part in archive.infolist()), source)
    with pd.ExcelFile(path, engine="calamine" if is_old else "openpyxl") as book:
        cells = _cells(book, _pick_sheet(book, source, reading), source)
    top = _as_text(cells.head(HEAD_ROWS))
    if may_be_listing(top) and (listing := find_listing(rows := _as_text(cells), {}, reading)):
        return [read_listing(rows, listing, source, "row", reading)]
    outline = find_outline(top, {}, source, reading)
    footer = footer_length(_as_text(cells.tail(FOOT_ROWS)), outline.body, source, reading)
    frame = cells.iloc[outline.start : len(cells) - footer].reset_index(drop=True)
    frame = frame.mask(frame.isin(GAPS)).infer_objects().set_axis(outline.names, axis=1)
    return [Table(frame, source, lambda row: f"row {outline.start + row + 1}", units=outline.units)]


def _pick_sheet(book: pd.ExcelFile, source: str, reading: Reading) -> str:
    sheets, sheet = [str(name) for name in book.sheet_names], reading.use("sheet")
    if sheet is not None and sheet not in sheets:
        raise unknown_name("sheet", sheet, sheets)
    if sheet is None and len(sheets) > 1:
        filled = (name for name in sheets if _holds_series(_cells(book, name, source, 100)))
        sheet = next(filled, sheets[0])
        reading.note(
            f"Sheet {sheet!r} of {source} is read, out of {listed(sheets)}. "
            f"Pick another with {spelled('sheet')}."
        )
    return sheet or sheets[0]


def _cells(book: pd.ExcelFile, sheet: str, source: str, most: int | None = None) -> pd.DataFrame:
    """Return the first `most` rows of a sheet, or all, without its empty columns.

    pandas would fill in every cell up to the farthest one before its size could be checked. That
    is safe only for the old format, whose sheets are small.
    """
    if book.engine != "openpyxl":
        cells = pd.read_excel(
            book,
            sheet,
            header=None,
            dtype=object,
            nrows=most,
            keep_default_na=False,
            na_values=[""],
        )
        return cells.dropna(axis=1, how="all")
    page = book.book[sheet]
    page.reset_dimensions()  # a sheet's declared size is often wrong
    rows, width = {}, 0
    for number, row in enumerate(islice(page.rows, most), start=1):
        filled = [cell for cell in row if cell.value not in (None, "") and cell.data_type != "e"]
        if not filled:
            continue
        width = max(width, filled[-1].column)
        if number * (width - 1) > MAX_VALUES:
            raise InputError(
                f"Sheet {sheet!r} of {source} reaches to row {number:,} and column {width:,}, and "
                f"the limit is {MAX_VALUES:,} values. Delete any stray cell far from the table."
            )
        rows[number] = {cell.column: _as_typed(cell.value) for cell in filled}
    cells = pd.DataFrame(list(rows.values()), index=list(rows), dtype=object)
    return cells.reindex(range(1, max(rows, default=0) + 1)).sort_index(axis=1)


def _as_typed(value: object) -> object:
    """A whole number as an int, since a workbook does not tell 2020 from 2020.0."""
    return int(value) if isinstance(value, float) and value.is_integer() else value


def _holds_series(top: pd.DataFrame) -> bool:
    """Whether the top of a sheet has enough numbers for a series, down or across."""
    counts = [[kind_of(cell) for cell in row].count(Kind.NUMBER) for row in _as_text(top)]
    is_across = sum(count >= 2 * MIN_WINDOWS for count in counts) >= 2
    return is_across or sum(map(bool, counts)) >= MIN_WINDOWS


def _as_text(cells: pd.DataFrame) -> list[Row]:
    rows = cells.to_numpy().tolist()
    return [["" if pd.isna(cell) else str(cell).strip() for cell in row] for row in rows]
