"""xarray objects as tables, under the CF conventions for gaps, flags and the names of stations."""

import math
import re
from collections.abc import Hashable
from itertools import product

import numpy as np
import pandas as pd
import xarray as xr

from bagsim.data.messages import counted, listed
from bagsim.data.recording import check_shape, check_size
from bagsim.errors import InputError, unknown_name
from bagsim.ingest.cells import distinct, numbered_names
from bagsim.ingest.options import Reading
from bagsim.ingest.table import Table, check_file_size
from bagsim.options import spelled

# What an unwritten value of each type holds if no fill value is declared. Bytes have none.
_FLOAT_FILL = 9.969209968386869e36
_INTEGER_FILLS = {"i2": 1 - 2**15, "u2": 2**16 - 1, "i4": 1 - 2**31, "u4": 2**32 - 1}
_INTEGER_FILLS |= {"i8": 2 - 2**63, "u8": 2**64 - 2}
_GRID_DIMS = {"lat", "latitude", "lon", "longitude", "rlat", "rlon", "x", "y", "cell", "ncells"}


def check_shapes(dataset: xr.Dataset, source: str, reading: Reading) -> None:
    """Refuse a dataset that passes the limit of values, before any of them is loaded."""
    runs = _recording_dims(dataset, reading)
    repeats = math.prod(dataset.sizes[dim] for dim in runs)
    one = dataset.isel({dim: 0 for dim, size in dataset.sizes.items() if size == 1 or dim in runs})
    for dim, size in one.sizes.items():
        arrays = [array for array in _series_arrays(one, dim) if not _is_gridded(array, dim)]
        values = sum(array.size for array in arrays if array.name not in reading.named_columns)
        variables = len(reading.columns) or values // max(size, 1)
        check_size(size * repeats, max(variables, 1), source)
    for variable in dataset.variables.values():
        chunk = variable.encoding.get("chunks") or variable.encoding.get("chunksizes") or ()
        whole = variable.size if variable.ndim == 1 else 0
        check_file_size(max(math.prod(chunk), whole) * variable.dtype.itemsize, source)


def _recording_dims(dataset: xr.Dataset, reading: Reading) -> list[str]:
    names = dict.fromkeys([reading.recording_column, *reading.recording_parts])
    return [name for name in names if name is not None and name in dataset.dims]


def from_xarray(data: xr.Dataset | xr.DataArray, source: str, reading: Reading) -> list[Table]:
    """One table, or one for each label of the dimensions that `recordings` names."""
    if isinstance(data, xr.DataArray):
        data = data.to_dataset(name="X" if data.name is None else data.name)
    check_shapes(data, source, reading)
    dims = _recording_dims(data, reading)
    tables = []
    for indices in product(*(range(data.sizes[dim]) for dim in dims)):
        at = dict(zip(dims, indices, strict=True))
        tables.append(_to_table(data.isel(at, drop=True), source, reading))
        for dim, index in at.items():
            tables[-1].frame[dim] = str(data[dim].values[index])
    return tables


def _to_table(dataset: xr.Dataset, source: str, reading: Reading) -> Table:
    time = _time_dim(dataset, source, reading)
    dataset = dataset.squeeze(
        [dim for dim, size in dataset.sizes.items() if size == 1 and dim != time]
    )
    asked = {time, *reading.named_columns}
    coords = [coord for coord in dataset.coords.values() if coord.dims == (time,)]
    columns = [(str(coord.name), coord) for coord in coords if coord.name in asked]
    if time in reading.time_columns and time not in dataset.coords:
        columns.append((str(time), dataset[time]))  # xarray counts along it
    arrays = _without_flags(_series_arrays(dataset, time), source, reading)
    if not arrays:
        raise InputError(f"No variable of {source} runs along {time!r}. See {spelled('time')}.")
    for array in arrays:
        if not _is_gridded(array, time):
            columns += _columns(array, dataset, time, len(arrays) == 1, source, reading)
        elif not reading.columns or array.name in reading.columns:
            raise _gridded(array, source, any(not _is_gridded(each, time) for each in arrays))
    named = dict(zip(distinct(n for n, _ in columns), (a for _, a in columns), strict=True))
    return Table(
        pd.DataFrame({name: load_values(array, source, reading) for name, array in named.items()}),
        source,
        "step {}".format,
        labels=dataset.indexes.get(time),
        may_count_days=False,
        units={name: _units(array) for name, array in named.items()},
    )


def _units(array: xr.DataArray) -> str:
    return " ".join(str(array.attrs[key]) for key in ("long_name", "units") if key in array.attrs)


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


def _without_flags(arrays: list[xr.DataArray], source: str, reading: Reading) -> list[xr.DataArray]:
    """Leave out quality flags, unless `columns` chooses, an option names them, or all are flags."""
    flags = [
        array.name
        for array in arrays
        if {"flag_values", "flag_masks", "flag_meanings"} & set(array.attrs)
        and array.name not in reading.named_columns
    ]
    if reading.columns or len(flags) in (0, len(arrays)):
        return arrays
    reading.note(
        f"Left out of {source} as flags: {listed(flags)}. To analyse one, name it among "
        f"{spelled('columns')}."
    )
    return [array for array in arrays if array.name not in flags]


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
    array: xr.DataArray,
    dataset: xr.Dataset,
    time: Hashable,
    is_alone: bool,
    source: str,
    reading: Reading,
) -> list[tuple[str, xr.DataArray]]:
    """A series as one column, and a (time, label) array as one column a label."""
    check_shape(array.sizes[time], 1, source)
    if array.ndim == 1:
        return [(str(array.name), array)]
    (dim,) = (dim for dim in array.dims if dim != time)
    check_shape(array.sizes[time], len(reading.columns) or array.sizes[dim], source)
    labels = array[dim].values.astype(str).tolist()
    prefix = "" if is_alone else f"{array.name}."
    if is_alone and dim not in array.coords:
        labels = numbered_names(len(labels))
    labels = [prefix + label for label in labels]
    asked = {*reading.columns, reading.mask_column}
    if dim not in array.coords and asked.isdisjoint(labels):
        labels = [prefix + name for name in _station_names(dataset, dim)] or labels
    is_picked = not asked.isdisjoint(labels) and bool(reading.columns)
    return [
        (label, array.isel({dim: index}))
        for index, label in enumerate(labels)
        if label in asked or not is_picked
    ]


def _station_names(dataset: xr.Dataset, dim: Hashable) -> list[str]:
    for variable in dataset.variables.values():
        if variable.dims == (dim,) and variable.attrs.get("cf_role") == "timeseries_id":
            return [str(name).strip() for name in _decoded(variable.values)]
    return []


def _decoded(values: np.ndarray) -> np.ndarray:
    return np.char.decode(values, "utf-8", "replace") if values.dtype.kind == "S" else values


def load_values(array: xr.DataArray, source: str, reading: Reading) -> np.ndarray:
    """Return the values, with NaN at the gaps that xarray leaves in.

    Those are each type's default fill, a code of another type than the data's, and values outside
    the valid range. All are stated in packed units. netCDF4 would mask most of them, but not in a
    Zarr store or in a dataset that the user has opened.
    """
    values, about = array.values, {**array.encoding, **array.attrs}
    if values.dtype.kind not in "iuf":
        return _decoded(values)
    stored, packed = np.dtype(about.get("dtype", values.dtype)), values
    if {"scale_factor", "add_offset"} & set(array.encoding):
        packed = (values.astype(float) - about.get("add_offset", 0)) / about.get("scale_factor", 1)
        packed = packed if stored.kind == "f" else np.rint(packed)
    codes = [_FLOAT_FILL, *_numbers(about.get("_FillValue")), *_numbers(about.get("missing_value"))]
    with np.errstate(over="ignore"):
        rounded = np.array(codes, np.float32 if stored == np.float32 else np.float64)
    gaps = np.isin(packed, [*codes, *rounded])
    if "dtype" in array.encoding:  # arithmetic drops the encoding, and outdates the valid range
        if about.get("_FillValue") is None and stored.str[1:] in _INTEGER_FILLS:
            gaps |= packed == _INTEGER_FILLS[stored.str[1:]]
        invalid = _outside_range(packed, values, about) & ~gaps
        if invalid.any():
            reading.note(
                f"{array.name!r} of {source} has {counted(int(invalid.sum()), 'value')} outside "
                "its valid range, taken as gaps."
            )
        gaps |= invalid
    return np.where(gaps, np.nan, values) if gaps.any() else values


def _outside_range(packed: np.ndarray, values: np.ndarray, about: dict) -> np.ndarray:
    bounds = _numbers(about.get("valid_range"))
    if str(about.get("_Unsigned")).lower() == "true":
        bounds = [bound % 256 ** about["dtype"].itemsize for bound in bounds]
    low, high = sorted(bounds) if len(bounds) == 2 else (-np.inf, np.inf)
    low = max([low, *_numbers(about.get("valid_min"))])
    high = min([high, *_numbers(about.get("valid_max"))])
    with np.errstate(over="ignore"):
        outside = (packed < low) | (packed > high)
        unpacked = (values < low) | (values > high)
    # Many files state the range in unpacked units, against the conventions.
    return unpacked if outside.mean() > 0.5 > unpacked.mean() else outside


def _numbers(attribute: object) -> list[float]:
    """The numbers in an attribute, which may also be text."""
    if isinstance(attribute, str):
        return list(map(float, re.findall(r"-?\d+\.?\d*(?:[eE][-+]?\d+)?", attribute)))
    numbers = np.ravel(attribute)  # type: ignore[call-overload]
    return numbers.tolist() if numbers.dtype.kind in "iuf" else []
