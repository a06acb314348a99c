"""NetCDF files and Zarr stores: choosing a group, and decoding its times."""

import mmap
import re
import warnings
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from pathlib import Path, PurePosixPath
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from bagsim.data.messages import TimeError, listed
from bagsim.errors import InputError, unknown_name
from bagsim.ingest.formats.datasets import check_shapes, from_xarray
from bagsim.ingest.options import Reading
from bagsim.ingest.table import Table
from bagsim.options import spelled

# Opened like this, a dataset loads no values, so its size can be checked first.
_LAZILY: dict[str, Any] = {"decode_times": False, "create_default_indexes": False}
_SECONDS = {"day": 86_400, "hour": 3600, "minute": 60, "second": 1}

Check = Callable[[xr.Dataset, str, Reading], None]  # may refuse a dataset before anything is loaded


def read_netcdf(path: Path, reading: Reading) -> list[Table]:
    with open_netcdf(path, reading, check_shapes) as dataset:
        return from_xarray(dataset, str(path), reading)


def read_zarr(path: Path, reading: Reading) -> list[Table]:
    with open_zarr(path, reading, check_shapes) as dataset:
        return from_xarray(dataset, str(path), reading)


@contextmanager
def open_netcdf(path: Path, reading: Reading, check: Check) -> Iterator[xr.Dataset]:
    """Yield a NetCDF file, with its times decoded and its values unread.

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

    def open_group(name: str) -> xr.Dataset:
        store = xr.backends.NetCDF4DataStore(opened[name] if name else opened)
        return xr.open_dataset(store, **_LAZILY)

    with opened:
        dataset = _chosen_group(list(_filled_groups(opened)), open_group, str(path), reading)
        check(dataset, str(path), reading)
        yield _with_dates(dataset, str(path), reading)


def _filled_groups(parent: Any) -> Iterator[str]:
    for group in parent.groups.values():
        if set(group.variables) - set(group.dimensions):
            yield group.path.strip("/")
        yield from _filled_groups(group)


@contextmanager
def open_zarr(path: Path, reading: Reading, check: Check) -> Iterator[xr.Dataset]:
    import zarr

    def open_group(name: str) -> xr.Dataset:
        return xr.open_dataset(path, engine="zarr", group=name, consolidated=False, **_LAZILY)

    with warnings.catch_warnings(action="ignore"):  # of files that are no part of the store
        members = zarr.open_group(path, mode="r", use_consolidated=False).members(max_depth=None)
    homes = {name.rpartition("/")[0] for name, each in members if isinstance(each, zarr.Array)}
    dataset = _chosen_group(sorted(homes - {""}), open_group, str(path), reading)
    check(dataset, str(path), reading)
    yield _with_dates(dataset, str(path), reading)


def _chosen_group(
    groups: list[str], open_group: Callable[[str], xr.Dataset], source: str, reading: Reading
) -> xr.Dataset:
    """Open the group that `sheet` names; or else the root, or the only group if that is empty."""
    dataset = open_group("")
    group = reading.use("sheet") if groups else None
    if group is not None and (group := group.strip("/")) not in groups:
        raise unknown_name(f"group of {source}:", group, groups)
    if groups and group is None:
        advice = f"{source} has the groups {listed(groups)}. Pick one with {spelled('sheet')}."
        if any(array.size > 1 for array in dataset.data_vars.values()):
            reading.doubt(f"Only the variables outside all groups are read. {advice}")
        elif len(groups) > 1:
            raise InputError(advice)
        else:
            reading.note(f"Group {(group := groups[0])!r} of {source} is read.")
    if group is not None:
        dataset = open_group(group)
        for parent in PurePosixPath(group).parents:  # a group inherits their coordinates
            above = open_group(str(parent).removeprefix(".")).variables
            lacking = [dim for dim in dataset.dims if dim in above and dim not in dataset.coords]
            dataset = dataset.assign_coords({dim: above[dim] for dim in lacking})
    return dataset


def _with_dates(dataset: xr.Dataset, source: str, reading: Reading) -> xr.Dataset:
    """Decode the times of a stored dataset, also those that xarray cannot."""
    with warnings.catch_warnings(action="ignore"):
        for name, variable in list(dataset.variables.items()):
            units = str(variable.attrs.get("units"))
            if not re.search("since| as %Y", units):
                continue
            if variable.ndim != 1:  # such as the bounds of time, which are not read
                del variable.attrs["units"]
            elif (dates := _own_dates(variable, units, name in dataset.dims)) is not None:
                dataset[name] = (variable.dims, dates)
            elif not _is_decodable(variable) or " as %Y" in units:
                reading.note(
                    f"The units of {name!r} in {source}, {units!r}, give no dates, so its values "
                    "are taken as plain numbers."
                )
                # As floats, whose steps may differ as much as the lengths of months do.
                dataset[name] = (variable.dims, variable.values.astype(np.float64))
            elif variable.dtype == np.float32 and name in dataset.dims and not reading.ignores_time:
                dataset[name] = _unrounded(variable, units, f"{name!r} of {source}")
        dataset = xr.decode_cf(dataset, decode_timedelta=False)
    bare = [dim for dim in dataset.dims if dim in dataset.coords and dim not in dataset.xindexes]
    return dataset.assign_coords({dim: dataset.variables[dim] for dim in bare})


def _own_dates(variable: xr.Variable, units: str, is_axis: bool) -> np.ndarray | None:
    """The dates for "months since", "years since", and CDO's "day as %Y%m%d.%f"; or None."""
    if is_axis and (since := re.match(r"(month|year)s? since (\d+)-(\d+)", units)):
        elapsed = variable.values * (12 if since[1] == "year" else 1)
        months = np.floor(elapsed + 0.01) + (int(since[2]) - 1970) * 12 + int(since[3]) - 1
        return months.astype(np.int64).astype("datetime64[M]").astype("datetime64[s]")
    if absolute := re.fullmatch(r"(day|month) as (%Y%m(?:%d)?)(?:\.%f)?", units):
        whole, fraction = np.divmod(variable.values.astype(np.float64), 1)
        days = pd.to_datetime(
            whole.astype(np.int64).astype(str), format=absolute[2], errors="coerce"
        )
        seconds = np.rint(fraction * 86_400) * (absolute[1] == "day")
        return None if days.hasnans else (days + pd.to_timedelta(seconds, "s")).to_numpy()
    return None


def _is_decodable(variable: xr.Variable) -> bool:
    try:
        xr.decode_cf(xr.Dataset({"times": variable}), decode_timedelta=False)
    except (ValueError, OverflowError):
        return False
    return True


def _unrounded(variable: xr.Variable, units: str, what: str) -> xr.Variable:
    """Put float32 times back on the whole hours or minutes from which rounding has moved them."""
    size = _SECONDS.get(units.split()[0].lower().removesuffix("s"))
    if size is None or variable.size < 3:
        return variable
    seconds = variable.values.astype(np.float64) * size
    precision = float(np.spacing(np.abs(variable.values).max())) * size
    steps = np.abs(np.diff(seconds))
    if precision < 0.01 * np.median(steps) or (steps.min() > 0 and not (steps % steps.min()).any()):
        return variable
    for grid in (3600, 1800, 900, 600, 300, 60, 1):
        nearest = np.rint(seconds / grid) * grid
        if grid > precision and np.abs(nearest - seconds).max() <= 0.51 * precision:
            origin = units.partition(" since ")[2]
            attrs = variable.attrs | {"units": f"seconds since {origin}"}
            return xr.Variable(variable.dims, nearest.astype(np.int64), attrs)
    if precision < 0.05 * np.median(steps):
        return variable
    raise TimeError(
        f"The times in {what} are stored as float32, which rounds them to {precision:,.0f} "
        "seconds, too coarse for their step. Store them as float64"
    )
