"""Step 1, formats: from a file's bytes to a table. A format is one file and one record here."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from importlib.util import find_spec
from pathlib import Path

from bagsim.data.messages import Remarks
from bagsim.errors import InputError
from bagsim.ingest.formats.excel import read_excel
from bagsim.ingest.formats.netcdf import read_netcdf
from bagsim.ingest.formats.npy import read_npy
from bagsim.ingest.formats.parquet import read_parquet
from bagsim.ingest.formats.stata import read_stata
from bagsim.ingest.formats.text import read_text
from bagsim.ingest.formats.zarr import read_zarr
from bagsim.ingest.options import Options
from bagsim.ingest.table import Table


@dataclass(frozen=True)
class Format:
    """A kind of file. Its reader gives one table, or one for each recording."""

    read: Callable[[Path, Options, Remarks], list[Table]]
    suffixes: tuple[str, ...] = ()
    markers: tuple[str, ...] = ()  # a folder that holds one of these files is of this format
    needs: tuple[str, str] | None = None  # a module, and the extra of bagsim that installs it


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


def read_file(path: Path, options: Options, remarks: Remarks) -> list[Table]:
    path = path.expanduser()
    if not path.exists():
        raise InputError(f"There is no file {path}.")
    form = _format_of(path)
    if form.needs and find_spec(form.needs[0]) is None:
        module, extra = form.needs
        raise InputError(f"Reading {path} needs {module}: pip install 'bagsim[{extra}]'")
    try:
        tables = form.read(path, options, remarks)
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
