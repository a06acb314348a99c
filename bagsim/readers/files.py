"""Opening a file with the library made for its format."""

from collections.abc import Callable
from dataclasses import replace
from importlib.util import find_spec
from pathlib import Path

import numpy as np
import pandas as pd

from bagsim.errors import InputError
from bagsim.readers.arrays import as_matrix
from bagsim.readers.excel import read_excel
from bagsim.readers.limits import check_file_size, check_shape
from bagsim.readers.messages import Remarks
from bagsim.readers.options import Options
from bagsim.readers.recording import numbered_names
from bagsim.readers.table import Table, from_frame
from bagsim.readers.text import read_text

Reader = Callable[[Path, Options, Remarks], list[Table]]

_REFUSED = {
    **dict.fromkeys((".pkl", ".pickle"), "is a pickle, which can run code and is never read"),
    **dict.fromkeys((".npz", ".zip"), "is an archive"),
    **dict.fromkeys((".xls", ".ods", ".json", ".mat"), "is in a format that bagsim does not read"),
}


def read_file(path: Path, options: Options, remarks: Remarks) -> list[Table]:
    path = path.expanduser()
    if not path.exists():
        raise InputError(f"There is no file {path}.")
    reader = _reader(path)
    try:
        tables = reader(path, options, remarks)
    except (InputError, MemoryError):
        raise
    except Exception as error:  # each library has errors of its own for a damaged file
        reason = str(error).partition("\n")[0] or type(error).__name__
        raise InputError(f"Cannot read {path}: {reason}") from error
    return [replace(table, path=path) for table in tables]


def array_table(array: np.ndarray, source: str, options: Options) -> Table:
    if array.dtype.names:
        return from_frame(pd.DataFrame(array), source)
    matrix = as_matrix(array, source)
    check_shape(len(matrix), len(options.columns) or matrix.shape[1], source)
    if matrix.dtype.kind in "biuf":
        matrix = matrix.astype(np.float64)
    return Table(pd.DataFrame(matrix, columns=numbered_names(matrix.shape[1])), source)


def _reader(path: Path) -> Reader:
    suffix = path.suffix.lower()
    if suffix in _REFUSED:
        raise InputError(f"{path} {_REFUSED[suffix]}. Save the table as CSV, .xlsx or .npy.")
    if suffix in _READERS:
        return _READERS[suffix]
    if not path.is_dir():
        return _text
    if (path / "zarr.json").exists() or (path / ".zgroup").exists():
        return _zarr
    raise InputError(f"{path} is a folder, and not a Zarr store. Name the files in it.")


def _require(module: str, extra: str, path: Path) -> None:
    if find_spec(module) is None:
        raise InputError(f"Reading {path} needs {module}: pip install 'bagsim[{extra}]'")


def _text(path: Path, options: Options, remarks: Remarks) -> list[Table]:
    check_file_size(path.stat().st_size, str(path))
    return [read_text(path, options, remarks)]


def _excel(path: Path, options: Options, remarks: Remarks) -> list[Table]:
    _require("openpyxl", "excel", path)
    check_file_size(path.stat().st_size, str(path))
    return [read_excel(path, options, remarks)]


def _parquet(path: Path, options: Options, remarks: Remarks) -> list[Table]:
    _require("pyarrow", "parquet", path)
    from pyarrow.dataset import dataset

    stored = dataset(path)
    check_shape(stored.count_rows(), len(options.columns) or len(stored.schema) - 1, str(path))
    return [from_frame(pd.read_parquet(path), str(path))]


def _npy(path: Path, options: Options, remarks: Remarks) -> list[Table]:
    array = np.lib.format.open_memmap(path, mode="r")  # refuses pickled objects
    return [array_table(array, str(path), options)]


def _netcdf(path: Path, options: Options, remarks: Remarks) -> list[Table]:
    _require("netCDF4", "netcdf", path)
    return _dataset(path, "netcdf4", options)


def _zarr(path: Path, options: Options, remarks: Remarks) -> list[Table]:
    return _dataset(path, "zarr", options)


def _dataset(path: Path, engine: str, options: Options) -> list[Table]:
    from bagsim.readers.datasets import from_xarray, open_dataset

    with open_dataset(path, engine) as dataset:
        return from_xarray(dataset, str(path), options)


_READERS: dict[str, Reader] = {
    **dict.fromkeys((".xlsx", ".xlsm"), _excel),
    **dict.fromkeys((".parquet", ".pq"), _parquet),
    **dict.fromkeys((".nc", ".nc4", ".cdf", ".netcdf"), _netcdf),
    ".zarr": _zarr,
    ".npy": _npy,
}
