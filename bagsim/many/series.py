"""The series that `each` tells apart: in a table, in files, or at the points of a grid.

Tables are read at once. A grid is read a row at a time, by the process that analyses that row.
"""

import hashlib
import math
import os
from collections.abc import Iterator, Sequence
from contextlib import ExitStack, contextmanager, suppress
from copy import deepcopy
from dataclasses import dataclass, replace
from itertools import groupby
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
import xarray as xr

from bagsim.data.messages import listed
from bagsim.data.recording import Recording, mark_gaps
from bagsim.errors import InputError, unknown_name
from bagsim.ingest.formats import is_grid_file, opened_grid, to_tables
from bagsim.ingest.formats.datasets import load_values
from bagsim.ingest.options import Reading, Remarks
from bagsim.ingest.pipeline import read_recordings
from bagsim.ingest.table import Table
from bagsim.options import spelled

MOST_CELLS = 10**7
HASHED_VALUES = 2**22  # at a time
NO_VALUES = "There are no values."


class Series(NamedTuple):
    """One label's data as read, with the remarks of reading them."""

    recordings: list[Recording]
    reading: Reading


class Unusable(NamedTuple):
    """Why a cell has no result."""

    status: str  # "empty" or "failed"
    reason: str


def _own(reading: Reading) -> Reading:
    """Return a copy whose later remarks are its own."""
    return replace(reading, remarks=deepcopy(reading.remarks))


def _read(item: Any, tau_max: int, reading: Reading) -> Series | Unusable:
    try:
        return Series(read_recordings(item, tau_max, reading := _own(reading)), reading)
    except InputError as error:
        return Unusable("failed", str(error))


@dataclass(frozen=True)
class Listed:
    """Series that are in memory, in the order of their labels."""

    labels: xr.Dataset  # has the coordinates alone
    dims: tuple[str, ...]
    series: Sequence[Series | Unusable]

    @property
    def examples(self) -> list[Series]:
        """Series that between them have every variable and every time axis."""
        return [one for one in self.series if isinstance(one, Series)]

    def part(self, span: range) -> Sequence[Series | Unusable]:
        return self.series[span.start : span.stop]

    def digest(self) -> str:
        found = hashlib.sha256()
        for one in self.series:
            found.update(b"next")
            for recording in one.recordings if isinstance(one, Series) else ():
                found.update(repr((recording.names, recording.axis)).encode())
                found.update(recording.values.tobytes())
                found.update(b"" if recording.chosen is None else recording.chosen.tobytes())
        return found.hexdigest()


@dataclass(frozen=True)
class Grid:
    """Series along the dims of an xarray Dataset, or of NetCDF files and Zarr stores."""

    labels: xr.Dataset
    dims: tuple[str, ...]
    data: xr.Dataset | tuple[Path, ...]
    examples: list[Series]
    tau_max: int
    reading: Reading

    def part(self, span: range) -> "GridPart":
        """Return some of the series, unread, in a form that can be sent to another process."""
        places = np.transpose(np.unravel_index(span, [self.labels.sizes[d] for d in self.dims]))
        rows: list[Any] = []
        for leading, group in groupby(places.tolist(), key=lambda place: place[:-1]):
            last = [place[-1] for place in group]
            rows.append(dict(zip(self.dims, [*leading, slice(last[0], last[-1] + 1)], strict=True)))
        if isinstance(self.data, xr.Dataset):
            rows = [self.data.isel(row, drop=True) for row in rows]
        paths = () if isinstance(self.data, xr.Dataset) else self.data
        return GridPart(paths, rows, self.dims[-1], self.tau_max, self.reading)

    def digest(self) -> str:
        found = hashlib.sha256()
        if not isinstance(self.data, xr.Dataset):
            for file in (file for path in self.data for file in sorted([path, *path.rglob("*")])):
                if file.is_file():
                    with file.open("rb") as opened:
                        found.update(hashlib.file_digest(opened, "sha256").digest())
            return found.hexdigest()
        for name, variable in self.data.variables.items():
            found.update(repr((name, variable.dims, variable.shape)).encode())
            variable = variable if variable.ndim else variable.set_dims("one")
            rows = max(HASHED_VALUES * len(variable) // max(variable.size, 1), 1)
            for first in range(0, len(variable), rows):
                values = variable[first : first + rows].values
                found.update((values.astype(str) if values.dtype == object else values).tobytes())
        return found.hexdigest()


@dataclass(frozen=True)
class GridPart:
    """Rows of a grid: Datasets, or else their places in the files."""

    paths: tuple[Path, ...]
    rows: list[Any]
    dim: str  # the one that runs along a row
    tau_max: int
    reading: Reading

    def __iter__(self) -> Iterator[Series | Unusable]:
        if not self.paths:
            for row in self.rows:
                yield from self._of_row(row.compute())
            return
        with _merged(self.paths, _own(self.reading)) as dataset:
            for place in self.rows:
                yield from self._of_row(dataset.isel(place, drop=True).compute())

    def _of_row(self, row: xr.Dataset) -> Iterator[Series | Unusable]:
        """Read one series in full. If that changes no value, the others only need their values."""
        scratch = replace(self.reading, remarks=Remarks())
        own = {
            str(name): load_values(array.transpose(self.dim, ...), "the data", scratch)
            for name, array in row.data_vars.items()
            if self.dim in array.dims and array.ndim > 1 and array.dtype.kind in "biuf"
        }
        is_alike = not scratch.remarks.notes and self._differs_in_values_only(row, {*own})
        first: Series | None = None
        for k in range(row.sizes[self.dim]):
            values = {name: array[k].astype(float) for name, array in own.items()}
            with suppress(InputError):  # the full reading names an infinite value
                for name, array in values.items():
                    mark_gaps(array.reshape(-1, 1), [name], scratch.missing_numbers, str)
            wanted = [v for name, v in values.items() if name in (scratch.columns or values)]
            is_empty = [np.isnan(array).all() for array in wanted]
            is_usual = is_alike and not any(is_empty) and not any(np.isinf(v).any() for v in wanted)
            if wanted and all(is_empty):
                yield Unusable("empty", NO_VALUES)
            elif first and is_usual:
                yield _with_values(first, values)
            else:
                one = _read(row.isel({self.dim: k}, drop=True), self.tau_max, self.reading)
                if is_usual and isinstance(one, Series) and _holds_as_given(one, values):
                    first = one
                yield one

    def _differs_in_values_only(self, row: xr.Dataset, numbers: set[str]) -> bool:
        """Whether all series of a row have the same times and mask, whatever their values."""
        reading = self.reading
        if reading.resample or reading.recordings or reading.layout or reading.ignores_time:
            return False
        own = {key for key, one in row.variables.items() if self.dim in one.dims and one.ndim > 1}
        unread = own - (numbers & {*(reading.columns or numbers)})
        has_times = bool({*row.indexes} - {self.dim})  # or else an unread variable may be the time
        return not own & reading.named_columns and (
            not unread or (has_times and bool(reading.columns) and not unread & {*reading.columns})
        )


def _holds_as_given(series: Series, values: dict[str, np.ndarray]) -> bool:
    recording, *others = series.recordings
    columns = dict(zip(recording.names, recording.values.T, strict=True))
    wanted = [name for name in values if name in (series.reading.columns or values)]
    return (
        not others
        and all(array.ndim == 1 for array in values.values())
        and all(np.array_equal(columns.get(n, ()), values[n], equal_nan=True) for n in wanted)
    )


def _with_values(series: Series, values: dict[str, np.ndarray]) -> Series:
    (recording,) = series.recordings
    columns = zip(recording.names, recording.values.T, strict=True)
    changed = np.array([values.get(name, shared) for name, shared in columns]).T
    return Series([replace(recording, values=changed)], series.reading)


def split(data: Any, each: tuple[str, ...], tau_max: int, reading: Reading) -> Listed | Grid:
    """Return the series of each label. Without `each` there is one."""
    if not each:
        return Listed(xr.Dataset(), (), [Series(read_recordings(data, tau_max, reading), reading)])
    if taken := {*each} & {*reading.columns, *reading.named_columns}:
        raise InputError(f"{spelled('each')} names {listed(taken)}, and so does another option.")
    items = list(data) if isinstance(data, list | tuple) else [data]
    paths = [Path(item).expanduser() for item in items if isinstance(item, str | os.PathLike)]
    are_paths = len(paths) == len(items) > 0
    if each == ("files",) and are_paths:
        if len({*paths}) < len(paths):
            raise InputError(f"The same file is given twice among {listed(paths)}.")
        stems = [path.stem for path in paths]
        labels = xr.Dataset(
            coords={"file": stems if len({*stems}) == len(stems) else [*map(str, paths)]}
        )
        return Listed(labels, ("file",), [_read(path, tau_max, reading) for path in paths])
    if are_paths and all(map(is_grid_file, paths)):
        with _merged(paths, reading) as dataset:
            grid = _grid(dataset, each, tau_max, reading)
        return replace(grid, data=tuple(path.resolve() for path in paths))
    if len(items) != 1 or isinstance(items[0], np.ndarray):
        raise InputError(
            f"{spelled('each')} takes one table with named columns, one xarray object, or NetCDF "
            f"and Zarr files. To analyse several files apart, pass {spelled('each', 'files')}."
        )
    if isinstance(item := items[0], xr.DataArray):
        item = item.to_dataset(name="X" if item.name is None else item.name)
    if isinstance(item, xr.Dataset):
        return _grid(item, each, tau_max, reading)
    as_units = replace(reading, recordings=(*each, *reading.recording_parts))
    return _by_columns(to_tables(item, "the data", as_units)[0], each, tau_max, reading)


def _by_columns(table: Table, each: tuple[str, ...], tau_max: int, reading: Reading) -> Listed:
    if reading.mask is not None and reading.mask_column is None:
        raise InputError(f"With {spelled('each')}, give a table's mask as the name of a column.")
    codes, coords = [], {}
    for name in each:
        column = table.column(name)
        if column.hasnans or column.empty:
            where = f"at {table.locate(int(column.isna().argmax()))}" if len(column) else "at all"
            raise InputError(f"Column {name!r} names no series {where}.")
        is_text = np.asarray(column).dtype.kind not in "biufM"
        own, labels = pd.factorize(np.asarray(column.astype(str) if is_text else column), sort=True)
        codes.append(own)
        coords[name] = labels.astype(str) if is_text else labels
    shape = [len(labels) for labels in coords.values()]
    check_count(math.prod(shape))
    series: list[Series | Unusable] = [Unusable("empty", NO_VALUES)] * math.prod(shape)
    flat, frame = np.ravel_multi_index(codes, shape), table.frame.drop(columns=list(each))
    if frame.columns.empty:
        raise InputError(f"There is no column of numbers to analyse in {table.source}.")
    for at, rows in pd.Series(flat).groupby(flat).indices.items():
        own = replace(
            table,
            frame=frame.iloc[rows].reset_index(drop=True),
            place=lambda row, rows=rows: table.place(table.frame.index[rows[row]]),  # type: ignore[misc]
            labels=None,
        )
        if own.frame.drop(columns=[*reading.named_columns], errors="ignore").notna().any(axis=None):
            series[at] = _read(own, tau_max, reading)
    return Listed(xr.Dataset(coords=coords), each, series)


def check_count(cells: int) -> None:
    if cells > MOST_CELLS:
        raise InputError(f"That makes {cells:,} series, and the limit is {MOST_CELLS:,}.")


@contextmanager
def _merged(paths: Sequence[Path], reading: Reading) -> Iterator[xr.Dataset]:
    with ExitStack() as stack:
        datasets = [stack.enter_context(opened_grid(path, reading)) for path in paths]
        try:
            merged = xr.merge(datasets, join="exact", compat="equals", combine_attrs="override")
        except ValueError as error:
            raise InputError(
                f"{listed(paths)} must hold different variables, at the same times and places. "
                f"Combine them with xarray first. ({str(error).splitlines()[0]})"
            ) from None
        yield merged


def _grid(dataset: xr.Dataset, each: tuple[str, ...], tau_max: int, reading: Reading) -> Grid:
    for dim in each:
        if dim not in dataset.dims:
            raise unknown_name("dim", dim, map(str, dataset.dims))
        if not dataset.sizes[dim]:
            raise InputError(f"The dim {dim!r} is empty.")
    if getattr(reading.mask, "ndim", 1) > 1:
        raise InputError("A mask that differs between cells must be a variable of the Dataset.")
    check_count(math.prod(dataset.sizes[dim] for dim in each))
    coords = {
        name: one for name, one in dataset.coords.items() if one.dims and {*one.dims} <= {*each}
    }
    labels = xr.Dataset(coords={dim: dataset[dim].variable for dim in each} | coords)
    labels = labels.compute().drop_encoding()
    # Noise stands in for the first cell, which may be empty. It shows the variables and the time.
    example, noise = dataset.isel(dict.fromkeys(each, 0), drop=True), np.random.default_rng(0)
    for name, array in dataset.data_vars.items():
        is_own = {*each} & {*array.dims} and name not in reading.named_columns
        if is_own and array.dtype.kind in "iuf" and example[name].ndim:
            flags = {key: value for key, value in array.attrs.items() if key.startswith("flag_")}
            example[name] = (example[name].dims, noise.random(example[name].shape), flags)
    own = _own(reading)
    examples = [Series(read_recordings(example, tau_max, own), own)]
    return Grid(labels, each, dataset, examples, tau_max, reading)
