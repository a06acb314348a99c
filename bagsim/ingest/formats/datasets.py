"""xarray objects, NetCDF files and Zarr stores as tables."""

import mmap
import re
import warnings
from collections.abc import Hashable, Iterator
from contextlib import contextmanager
from pathlib import Path

import numpy as np
import pandas as pd
import xarray as xr

from bagsim.data.messages import listed
from bagsim.data.recording import check_shape
from bagsim.errors import InputError, unknown_name
from bagsim.ingest.cells import distinct, numbered_names
from bagsim.ingest.options import Reading
from bagsim.ingest.table import Table
from bagsim.options import spelled

NETCDF_FILL = 9.969209968386869e36  # what an unwritten value holds if no fill value is declared
_GRID_DIMS = {"lat", "latitude", "lon", "longitude", "rlat", "rlon", "x", "y", "cell", "ncells"}


@contextmanager
def open_netcdf(path: Path) -> Iterator[xr.Dataset]:
    """Open a NetCDF file, without decoding its times.

    HDF5 shares its state among all handles on a file, and closing one can crash the process
    when another is open. So it is given the mapped bytes, which it takes for a file of their own.
    """
    import netCDF4

    with path.open("rb") as file:
        if file.read(3) == b"CDF":  # classic files need no HDF5, and small ones fail in memory
            opened = netCDF4.Dataset(path)
        else:
            # Not closed by hand: netCDF4 keeps its hold on the bytes of a file that it cannot open.
            image = mmap.mmap(file.fileno(), 0, access=mmap.ACCESS_COPY)
            opened = netCDF4.Dataset(path.name, memory=image)
    with opened:
        yield xr.open_dataset(xr.backends.NetCDF4DataStore(opened), decode_times=False)


def read_dataset(dataset: xr.Dataset, source: str, reading: Reading) -> list[Table]:
    """Decode a stored dataset's times and return its tables. xarray cannot do "months since"."""
    for name in list(dataset.indexes):
        units = str(dataset[name].attrs.get("units"))
        if since := re.match(r"(month|year)s? since (\d+)-(\d+)", units):
            elapsed = dataset[name].values * (12 if since[1] == "year" else 1)
            months = np.floor(elapsed + 0.01) + (int(since[2]) - 1970) * 12 + int(since[3]) - 1
            dataset[name] = months.astype(np.int64).astype("datetime64[M]").astype("datetime64[s]")
    with warnings.catch_warnings(action="ignore"):
        for name, variable in list(dataset.variables.items()):
            units = str(variable.attrs.get("units"))
            if "since" in units and not _is_decodable(variable):
                reading.note(
                    f"The units of {name!r} in {source}, {units!r}, give no dates, so its values "
                    "are taken as plain numbers."
                )
                # As floats, whose steps may differ as much as the lengths of months do.
                dataset[name] = (variable.dims, variable.values.astype(np.float64))
        dataset = xr.decode_cf(dataset, decode_timedelta=False)
    return from_xarray(dataset, source, reading)


def _is_decodable(variable: xr.Variable) -> bool:
    try:
        xr.decode_cf(xr.Dataset({"times": variable}), decode_timedelta=False)
    except (ValueError, OverflowError):
        return False
    return True


def from_xarray(data: xr.Dataset | xr.DataArray, source: str, reading: Reading) -> list[Table]:
    """One table, or one for each label of the dimension that `recordings` names."""
    if isinstance(data, xr.DataArray):
        data = data.to_dataset(name="X" if data.name is None else data.name)
    dim = reading.recording_column
    if dim is None or dim not in data.dims:
        return [_to_table(data, source, reading)]
    tables = [
        _to_table(data.isel({dim: index}, drop=True), source, reading)
        for index in range(data.sizes[dim])
    ]
    for table, label in zip(tables, data[dim].values, strict=True):
        table.frame[dim] = str(label)
    return tables


def _to_table(dataset: xr.Dataset, source: str, reading: Reading) -> Table:
    time = _time_dim(dataset, source, reading)
    dataset = dataset.squeeze(
        [dim for dim, size in dataset.sizes.items() if size == 1 and dim != time]
    )
    asked = {time, *reading.time_columns, *reading.reserved}
    coords = [coord for coord in dataset.coords.values() if coord.dims == (time,)]
    columns = [(str(coord.name), coord) for coord in coords if coord.name in asked]
    if time in reading.time_columns and time not in dataset.coords:
        columns.append((str(time), dataset[time]))  # xarray counts along it
    arrays = _series_arrays(dataset, time)
    if not arrays:
        raise InputError(f"No variable of {source} runs along {time!r}. See {spelled('time')}.")
    for array in arrays:
        if not _is_gridded(array, time):
            columns += _columns(array, time, len(arrays) == 1, source, reading)
        elif not reading.columns or array.name in reading.columns:
            raise _gridded(array, source, any(not _is_gridded(each, time) for each in arrays))
    names = distinct(name for name, _ in columns)
    loaded = {name: _load(array) for name, (_, array) in zip(names, columns, strict=True)}
    return Table(
        pd.DataFrame(loaded),
        source,
        "step {}".format,
        labels=dataset.indexes.get(time),
        may_count_days=False,
    )


def _time_dim(dataset: xr.Dataset, source: str, reading: Reading) -> Hashable:
    dims = [str(dim) for dim in dataset.dims]
    for name in reading.time_columns[:1]:
        if name not in dims and (name not in dataset.variables or dataset[name].ndim != 1):
            raise unknown_name(f"time dimension of {source}:", name, dims)
        return dataset[name].dims[0]
    long = [dim for dim in dims if dataset.sizes[dim] > 1]
    dated = [dim for dim in long if _holds_dates(dataset[dim])]
    named = [dim for dim in long if dim.lower() in ("time", "t", "date", "year", "step")]
    for candidates in (dated, named, long):
        if len(candidates) == 1:
            return candidates[0]
    raise InputError(
        f"Which dimension of {source} is time? It has {listed(dims) or 'none'}. "
        f"Name it with {spelled('time')}."
    )


def _holds_dates(coord: xr.DataArray) -> bool:
    return coord.dtype.kind == "M" or hasattr(coord.values[0], "calendar")


def _series_arrays(dataset: xr.Dataset, time: Hashable) -> list[xr.DataArray]:
    """The variables that run along time, without the bounds of coordinates."""
    bounds = {
        {**variable.encoding, **variable.attrs}.get("bounds")
        for variable in dataset.variables.values()
    }
    return [
        array
        for name, array in dataset.data_vars.items()
        if time in array.dims
        and name not in bounds
        and not str(name).endswith(("_bnds", "_bounds"))
    ]


def _is_gridded(array: xr.DataArray, time: Hashable) -> bool:
    others = [str(dim).lower() for dim in array.dims if dim != time]
    return len(others) > 1 or not _GRID_DIMS.isdisjoint(others)


def _gridded(array: xr.DataArray, source: str, has_others: bool) -> InputError:
    sizes = ", ".join(f"{dim}: {size}" for dim, size in array.sizes.items())
    others = f", or pick other variables with {spelled('columns')}" if has_others else ""
    return InputError(
        f"Variable {array.name!r} of {source} is gridded ({sizes}). Reduce it to a few series "
        f"first, such as regional means or principal components{others}. If a dimension counts "
        f"separate runs, name it in {spelled('recordings')}."
    )


def _columns(
    array: xr.DataArray, time: Hashable, is_alone: bool, source: str, reading: Reading
) -> list[tuple[str, xr.DataArray]]:
    """A series as one column, and a (time, label) array as one column a label."""
    check_shape(array.sizes[time], 1, source)
    if array.ndim == 1:
        return [(str(array.name), array)]
    (dim,) = (dim for dim in array.dims if dim != time)
    check_shape(array.sizes[time], len(reading.columns) or array.sizes[dim], source)
    labels = array[dim].values.astype(str).tolist()
    if not is_alone:
        labels = [f"{array.name}.{label}" for label in labels]
    elif dim not in array.coords:
        labels = numbered_names(len(labels))
    asked = {*reading.columns, reading.mask_column}
    is_picked = not asked.isdisjoint(labels) and bool(reading.columns)
    return [
        (label, array.isel({dim: index}))
        for index, label in enumerate(labels)
        if label in asked or not is_picked
    ]


def _load(array: xr.DataArray) -> np.ndarray:
    """The values, with the fill values that xarray leaves in turned to NaN."""
    values = array.values
    if values.dtype.kind == "S":
        return values.astype(str)
    if values.dtype.kind not in "iuf":
        return values
    declared = [array.attrs[key] for key in ("_FillValue", "missing_value") if key in array.attrs]
    filled = np.isin(values, np.hstack([NETCDF_FILL, *declared]))
    return np.where(filled, np.nan, values) if filled.any() else values
