"""Step 1, formats: from a file to a table. A format is one function and one record in `FORMATS`."""

import os
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager
from dataclasses import dataclass, replace
from importlib.util import find_spec
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from bagsim.data.recording import MAX_VALUES, check_size
from bagsim.errors import InputError
from bagsim.ingest.formats.header import HEAD_ROWS
from bagsim.ingest.formats.matrices import array_table, read_mat, read_npy, read_npz
from bagsim.ingest.formats.text import read_text
from bagsim.ingest.formats.workbooks import read_excel
from bagsim.ingest.options import Reading
from bagsim.ingest.table import Table, check_file_size, from_frame
from bagsim.ingest.time_columns import count_variables

if TYPE_CHECKING:
    import xarray as xr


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
    if isinstance(item, Table):
        return [item]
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
    with _reading(path := path.expanduser()) as form:
        return [replace(table, path=path) for table in form.read(path, reading)]


def is_grid_file(path: Path) -> bool:
    return _format_of(path) in (FORMATS["netcdf"], FORMATS["zarr"])


@contextmanager
def opened_grid(path: Path, reading: Reading) -> Iterator["xr.Dataset"]:
    """Yield a NetCDF file or a Zarr store of any size, with its values unread."""
    from bagsim.ingest.formats import stores

    with ExitStack() as stack:
        with _reading(path) as form:
            opener = stores.open_zarr if form is FORMATS["zarr"] else stores.open_netcdf
            dataset = stack.enter_context(opener(path, reading, lambda *_: None))
        yield dataset


@contextmanager
def _reading(path: Path) -> Iterator[Format]:
    """Yield a file's format, and turn any error in reading it into an InputError."""
    if not path.exists():
        raise InputError(f"There is no file {path}.")
    form = _format_of(path)
    if form.needs and find_spec(form.needs[0]) is None:
        module, extra = form.needs
        raise InputError(f"Reading {path} needs {module}: pip install 'bagsim[{extra}]'")
    try:
        yield form
    except (InputError, MemoryError):
        raise
    except Exception as error:  # each library has errors of its own for a damaged file
        reason = str(error).partition("\n")[0] or type(error).__name__
        raise InputError(f"Cannot read {path}: {reason}") from error


def _format_of(path: Path) -> Format:
    suffix = path.suffix.lower()
    for form in FORMATS.values():
        if suffix in form.suffixes or any((path / name).exists() for name in form.markers):
            return form
    if suffix in _REFUSED:
        raise InputError(f"{path} {_REFUSED[suffix]}. Save the table as CSV, .xlsx or .npy.")
    if path.is_dir():
        raise InputError(f"{path} is a folder, and not a Zarr store. Name the files in it.")
    for kind in (kind for kind, suffixes in _FOREIGN.items() if suffix in suffixes):
        with path.open("rb") as file:
            if b"\0" in file.read(10_000):
                raise InputError(
                    f"{path} is in a binary format ({kind}) that bagsim does not read. Save the "
                    "table as CSV, .xlsx or .npy."
                )
    return FORMATS["text"]


def read_old_excel(path: Path, reading: Reading) -> list[Table]:
    with path.open("rb") as file:
        is_binary = b"\0\0" in file.read(100)
    return (read_excel if is_binary else read_text)(path, reading)  # exports name text so too


def read_parquet(path: Path, reading: Reading) -> list[Table]:
    """Read one Parquet file, or a folder of parts."""
    from pyarrow.dataset import dataset

    stored = dataset(path)
    if (rows := stored.count_rows()) * len(stored.schema) > MAX_VALUES:
        check_size(rows, 1, str(path))
        top = from_frame(stored.head(HEAD_ROWS, batch_size=HEAD_ROWS).to_pandas(), str(path))
        check_size(rows, count_variables(top, reading), str(path))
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


def read_netcdf(path: Path, reading: Reading) -> list[Table]:
    from bagsim.ingest.formats import stores  # late, because it imports xarray

    return stores.read_netcdf(path, reading)


def read_zarr(path: Path, reading: Reading) -> list[Table]:
    from bagsim.ingest.formats import stores

    return stores.read_zarr(path, reading)


FORMATS = {
    "text": Format(read_text),  # any file that no other format claims
    "excel": Format(read_excel, (".xlsx", ".xlsm"), needs=("openpyxl", "excel")),
    "old excel": Format(read_old_excel, (".xls",), needs=("python_calamine", "excel")),
    "parquet": Format(read_parquet, (".parquet", ".pq"), needs=("pyarrow", "parquet")),
    "netcdf": Format(read_netcdf, (".nc", ".nc4", ".cdf", ".netcdf"), needs=("netCDF4", "netcdf")),
    "zarr": Format(read_zarr, (".zarr",), markers=("zarr.json", ".zgroup")),
    "npy": Format(read_npy, (".npy",)),
    "npz": Format(read_npz, (".npz",)),
    "matlab": Format(read_mat, (".mat",)),
    "stata": Format(read_stata, (".dta",)),
}

_REFUSED = {
    **dict.fromkeys((".pkl", ".pickle"), "is a pickle, which can run code and is never read"),
    ".zip": "is an archive",
    **dict.fromkeys((".ods", ".json"), "is in a format that bagsim does not read"),
}
# Binary formats that are not read. Text files with these suffixes are.
_FOREIGN = {
    "SPSS": (".sav", ".zsav"),
    "R": (".rda", ".rds", ".rdata"),
    "SAS": (".sas7bdat", ".xpt"),
    "HDF5": (".h5", ".hdf5", ".hdf"),
    "Arrow": (".feather", ".arrow"),
    "compressed": (".bz2", ".xz", ".zst", ".7z", ".rar"),
}
