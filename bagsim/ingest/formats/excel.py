"""One sheet of a workbook, laid out as freely as a text file."""

from pathlib import Path

import pandas as pd

from bagsim.data.messages import Remarks, listed, option
from bagsim.errors import unknown_name
from bagsim.ingest.cells import Kind, kind_of
from bagsim.ingest.formats.header import FOOT_ROWS, HEAD_ROWS, Row, find_outline, footer_length
from bagsim.ingest.formats.years import find_listing, may_be_listing, read_listing
from bagsim.ingest.limits import MIN_WINDOWS, check_file_size, check_size
from bagsim.ingest.options import Options
from bagsim.ingest.table import Table


def read_excel(path: Path, options: Options, remarks: Remarks) -> list[Table]:
    source = str(path)
    check_file_size(path.stat().st_size, source)
    cells = _read_sheet(path, options.use("sheet"), remarks).dropna(axis=1, how="all")
    check_size(len(cells), len(options.columns) or cells.shape[1] - 1, source)
    top = _as_text(cells.head(HEAD_ROWS))
    if may_be_listing(top) and (listing := find_listing(rows := _as_text(cells), {}, options)):
        return [read_listing(rows, listing, source, "row", options, remarks)]
    outline = find_outline(top, {}, source, options, remarks)
    footer = footer_length(_as_text(cells.tail(FOOT_ROWS)), outline.body, source, remarks)
    frame = cells.iloc[outline.start : len(cells) - footer].reset_index(drop=True)
    frame = frame.infer_objects().set_axis(outline.names, axis=1)
    return [Table(frame, source, lambda row: f"row {outline.start + row + 1}")]


def _read_sheet(path: Path, sheet: str | None, remarks: Remarks) -> pd.DataFrame:
    with pd.ExcelFile(path) as book:
        sheets = [str(name) for name in book.sheet_names]
        if sheet is not None and sheet not in sheets:
            raise unknown_name("sheet", sheet, sheets)
        if sheet is None and len(sheets) > 1:
            sheet = next((name for name in sheets if _holds_series(book, name)), sheets[0])
            remarks.notes.append(
                f"Sheet {sheet!r} of {path} is read, out of {listed(sheets)}. "
                f"Pick another with {option('sheet')}."
            )
        return pd.read_excel(book, sheet_name=sheet or sheets[0], header=None, dtype=object)


def _holds_series(book: pd.ExcelFile, sheet: str) -> bool:
    top = _as_text(pd.read_excel(book, sheet_name=sheet, header=None, nrows=100))
    counts = [[kind_of(cell) for cell in row].count(Kind.NUMBER) for row in top]
    is_across = sum(count >= 2 * MIN_WINDOWS for count in counts) >= 2
    return is_across or sum(map(bool, counts)) >= MIN_WINDOWS


def _as_text(cells: pd.DataFrame) -> list[Row]:
    rows = cells.to_numpy().tolist()
    return [["" if pd.isna(cell) else str(cell).strip() for cell in row] for row in rows]
