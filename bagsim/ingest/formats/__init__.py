"""Step 1, formats: from a file to a table. A format is one function and one record in `FORMATS`."""

import os
from collections.abc import Callable
from dataclasses import dataclass, replace
from importlib.util import find_spec
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from bagsim.data.messages import listed
from bagsim.data.recording import MIN_WINDOWS, check_size
from bagsim.errors import InputError, unknown_name
from bagsim.ingest.arrays import as_matrix
from bagsim.ingest.cells import Kind, kind_of, numbered_names
from bagsim.ingest.formats.header import FOOT_ROWS, HEAD_ROWS, Row, find_outline, footer_length
from bagsim.ingest.formats.listings import find_listing, may_be_listing, read_listing
from bagsim.ingest.formats.text import read_text
from bagsim.ingest.options import Reading
from bagsim.ingest.table import Table, check_file_size, from_frame
from bagsim.options import spelled


@dataclass(frozen=True)
class Format:
    """A kind of file. Its reader gives one table, or one for each recording."""

    read: Callable[[Path, Reading], list[Table]]
    suffixes: tuple[str, ...] = ()
    markers: tuple[str, ...] = ()  # a folder that holds one of these files is of this format
    needs: tuple[str, str] | None = None  # a module, and the extra of bagsim that installs it


def to_tables(item: Any, source: str, reading: Reading) -> list[Table]:
    """Return a file, or a pandas, numpy or xarray object, as one table or one a recording."""
    if isinstance(item, str | os.PathLike):
        return _read_file(Path(item), reading)
    if isinstance(item, pd.DataFrame | pd.Series):
        return [from_frame(item, source)]
    if isinstance(item, np.ndarray):
        return [array_table(item, source, reading)]
    import xarray as xr

    from bagsim.ingest.formats.datasets import from_xarray

    if isinstance(item, xr.Dataset | xr.DataArray):
        return from_xarray(item, source, reading)
    raise InputError(
        f"Cannot analyse a {type(item).__name__}. Pass a (time, variable) numpy array, a pandas or "
        "tigramite DataFrame, an xarray object, a path, or a list of these."
    )


def _read_file(path: Path, reading: Reading) -> list[Table]:
    path = path.expanduser()
    if not path.exists():
        raise InputError(f"There is no file {path}.")
    form = _format_of(path)
    if form.needs and find_spec(form.needs[0]) is None:
        module, extra = form.needs
        raise InputError(f"Reading {path} needs {module}: pip install 'bagsim[{extra}]'")
    try:
        tables = form.read(path, reading)
    except (InputError, MemoryError):
        raise
    except Exception as error:  # each library has errors of its own for a damaged file
        reason = str(error).partition("\n")[0] or type(error).__name__
        raise InputError(f"Cannot read {path}: {reason}") from error
    return [replace(table, path=path) for table in tables]


def _format_of(path: Path) -> Format:
    suffix = path.suffix.lower()
    for form in FORMATS.values():
        if suffix in form.suffixes or any((path / name).exists() for name in form.markers):
            return form
    if suffix in _REFUSED:
        raise InputError(f"{path} {_REFUSED[suffix]}. Save the table as CSV, .xlsx or .npy.")
    if path.is_dir():
        raise InputError(f"{path} is a folder, and not a Zarr store. Name the files in it.")
    return FORMATS["text"]


def read_excel(path: Path, reading: Reading) -> list[Table]:
    """Read one sheet of a workbook, which may be laid out as freely as a text file."""
    source = str(path)
    check_file_size(path.stat().st_size, source)
    cells = _read_sheet(path, reading.use("sheet"), reading).dropna(axis=1, how="all")
    check_size(len(cells), len(reading.columns) or cells.shape[1] - 1, source)
    top = _as_text(cells.head(HEAD_ROWS))
    if may_be_listing(top) and (listing := find_listing(rows := _as_text(cells), {}, reading)):
        return [read_listing(rows, listing, source, "row", reading)]
    outline = find_outline(top, {}, source, reading)
    footer = footer_length(_as_text(cells.tail(FOOT_ROWS)), outline.body, source, reading)
    frame = cells.iloc[outline.start : len(cells) - footer].reset_index(drop=True)
    frame = frame.infer_objects().set_axis(outline.names, axis=1)
    return [Table(frame, source, lambda row: f"row {outline.start + row + 1}")]


def _read_sheet(path: Path, sheet: str | None, reading: Reading) -> pd.DataFrame:
    with pd.ExcelFile(path) as book:
        sheets = [str(name) for name in book.sheet_names]
        if sheet is not None and sheet not in sheets:
            raise unknown_name("sheet", sheet, sheets)
        if sheet is None and len(sheets) > 1:
            sheet = next((name for name in sheets if _holds_series(book, name)), sheets[0])
            reading.note(
                f"Sheet {sheet!r} of {path} is read, out of {listed(sheets)}. "
                f"Pick another with {spelled('sheet')}."
            )
        return pd.read_excel(book, sheet_name=sheet or sheets[0], header=None, dtype=object)


def _holds_series(book: pd.ExcelFile, sheet: str) -> bool:
    """Whether the top of the sheet has enough numbers for a series, down or across."""
    top = _as_text(pd.read_excel(book, sheet_name=sheet, header=None, nrows=100))
    counts = [[kind_of(cell) for cell in row].count(Kind.NUMBER) for row in top]
    is_across = sum(count >= 2 * MIN_WINDOWS for count in counts) >= 2
    return is_across or sum(map(bool, counts)) >= MIN_WINDOWS


def _as_text(cells: pd.DataFrame) -> list[Row]:
    rows = cells.to_numpy().tolist()
    return [["" if pd.isna(cell) else str(cell).strip() for cell in row] for row in rows]


def read_parquet(path: Path, reading: Reading) -> list[Table]:
    """Read one Parquet file, or a folder of parts."""
    from pyarrow.dataset import dataset

    stored = dataset(path)
    check_size(stored.count_rows(), len(reading.columns) or len(stored.schema) - 1, str(path))
    return [from_frame(pd.read_parquet(path), str(path))]


def read_stata(path: Path, reading: Reading) -> list[Table]:
    check_file_size(path.stat().st_size, str(path))
    with path.open("rb") as file:
        top = file.read(11)
    if top != b"<stata_dta>" and top[1:3] not in (b"\1\1", b"\2\1", b"\0\1"):
        return read_text(path, reading)  # instruments give their text this suffix too
    # A scale whose answers have labels is still a variable, so its numbers are kept.
    frame = pd.read_stata(path, convert_categoricals=False)
    return [from_frame(frame.replace("", None), str(path))]


def read_npy(path: Path, reading: Reading) -> list[Table]:
    array = np.lib.format.open_memmap(path, mode="r")  # refuses pickled objects
    return [array_table(array, str(path), reading)]


def array_table(array: np.ndarray, source: str, reading: Reading) -> Table:
    """Return a (time, variable) or structured array as a table."""
    if array.dtype.names:
        return from_frame(pd.DataFrame(array), source)
    matrix = as_matrix(array, source)
    check_size(len(matrix), len(reading.columns) or matrix.shape[1], source)
    if matrix.dtype.kind in "biuf":
        matrix = matrix.astype(np.float64)
    return Table(pd.DataFrame(matrix, columns=numbered_names(matrix.shape[1])), source)


def read_netcdf(path: Path, reading: Reading) -> list[Table]:
    from bagsim.ingest.formats.datasets import open_netcdf, read_dataset

    with open_netcdf(path) as dataset:
        return read_dataset(dataset, str(path), reading)


def read_zarr(path: Path, reading: Reading) -> list[Table]:
    import xarray as xr

    from bagsim.ingest.formats.datasets import read_dataset

    with xr.open_dataset(path, engine="zarr", decode_times=False, consolidated=False) as dataset:
        return read_dataset(dataset, str(path), reading)


FORMATS = {
    "text": Format(read_text),  # any file that no other format claims
    "excel": Format(read_excel, (".xlsx", ".xlsm"), needs=("openpyxl", "excel")),
    "parquet": Format(read_parquet, (".parquet", ".pq"), needs=("pyarrow", "parquet")),
    "netcdf": Format(read_netcdf, (".nc", ".nc4", ".cdf", ".netcdf"), needs=("netCDF4", "netcdf")),
    "zarr": Format(read_zarr, (".zarr",), markers=("zarr.json", ".zgroup")),
    "npy": Format(read_npy, (".npy",)),
    "stata": Format(read_stata, (".dta",)),
}

_REFUSED = {
    **dict.fromkeys((".pkl", ".pickle"), "is a pickle, which can run code and is never read"),
    **dict.fromkeys((".npz", ".zip"), "is an archive"),
    **dict.fromkeys((".xls", ".ods", ".json", ".mat"), "is in a format that bagsim does not read"),
}
