"""Files of arrays: numpy's .npy and .npz, and MATLAB's .mat. Pickled objects are never read."""

import math
import zipfile
from collections.abc import Callable
from pathlib import Path

import numpy as np
import pandas as pd

from bagsim.data.messages import listed
from bagsim.data.recording import MIN_WINDOWS, check_size
from bagsim.errors import InputError, unknown_name
from bagsim.ingest.arrays import as_matrix
from bagsim.ingest.cells import numbered_names
from bagsim.ingest.options import Reading
from bagsim.ingest.table import Table, check_file_size, from_frame
from bagsim.options import spelled

# The shape of each array in a file, or None for one that holds something other than series.
Shapes = dict[str, tuple[int, ...] | None]


def array_table(array: np.ndarray, source: str, reading: Reading) -> Table:
    """Return a (time, variable) or structured array as a table."""
    if array.dtype.names:
        check_size(len(array), len(reading.columns) or len(array.dtype.names) - 1, source)
        return from_frame(pd.DataFrame(array), source)
    matrix = as_matrix(array, source)
    check_size(len(matrix), len(reading.columns) or matrix.shape[1], source)
    if matrix.dtype.kind in "biuf":
        matrix = matrix.astype(np.float64)
    return Table(pd.DataFrame(matrix, columns=numbered_names(matrix.shape[1])), source)


def read_npy(path: Path, reading: Reading) -> list[Table]:
    return [array_table(np.lib.format.open_memmap(path, mode="r"), str(path), reading)]


def read_npz(path: Path, reading: Reading) -> list[Table]:
    shapes: Shapes = {}
    with zipfile.ZipFile(path) as archive:
        for name in archive.namelist():
            with archive.open(name) as part:
                is_first = np.lib.format.read_magic(part) == (1, 0)
                read = getattr(np.lib.format, f"read_array_header_{1 if is_first else 2}_0")
                shape, _, dtype = read(part)
            if dtype.kind == "U":
                check_file_size(math.prod(shape) * dtype.itemsize, str(path))
            shapes[name.removesuffix(".npy")] = shape if dtype.kind in "biufMU" else None
    with np.load(path) as arrays:
        return [_from_arrays(shapes, arrays.__getitem__, str(path), reading)]


def read_mat(path: Path, reading: Reading) -> list[Table]:
    from scipy.io import matlab

    if matlab.matfile_version(path)[0] == 2:
        raise InputError(f"{path} is in MATLAB's format 7.3. Save it again with save(…, '-v7').")
    shapes: Shapes = {
        name: shape if kind in ("double", "single", "logical") or "int" in kind else None
        for name, shape, kind in matlab.whosmat(path)
    }

    def load(name: str) -> np.ndarray:
        return matlab.loadmat(path, variable_names=[name])[name]

    return [_from_arrays(shapes, load, str(path), reading)]


def _from_arrays(
    shapes: Shapes, load: Callable[[str], np.ndarray], source: str, reading: Reading
) -> Table:
    """Return a table in which each vector is a column, and one matrix gives X0, X1 and so on."""
    series = _pick_arrays(shapes, source, reading)
    lengths = {shape[0] for shape in series.values() if len(shape) == 1}
    matrices = [shape for shape in series.values() if len(shape) > 1]
    steps = max(lengths) if lengths else matrices[0][0]
    if len(lengths) > 1 or len(matrices) > 1 or any(steps not in shape for shape in matrices):
        sizes = [f"{name} ({' × '.join(map(str, shape))})" for name, shape in series.items()]
        raise InputError(
            f"The arrays of {source} do not make one table: {listed(sizes)}. Pick a matrix with "
            f"{spelled('sheet')}, or vectors of one length with {spelled('columns')}."
        )
    clocks = sum(name.lower() in ("t", "time", *reading.time_columns) for name in series)
    check_size(steps, sum(map(math.prod, series.values())) // steps - clocks, source)
    parts = []
    for name, shape in series.items():
        array = load(name).reshape(shape)
        if array.ndim == 1:
            parts.append(pd.DataFrame({name: array}))
        else:
            parts.append(
                array_table(array if shape[0] == steps else array.T, source, reading).frame
            )
    return from_frame(pd.concat(parts, axis=1), source)


def _pick_arrays(shapes: Shapes, source: str, reading: Reading) -> dict[str, tuple[int, ...]]:
    """Return the shapes of the arrays that may hold series, without dims of length 1."""
    series = {
        name: tuple(size for size in shape if size > 1)
        for name, shape in shapes.items()
        if shape and min(shape) > 0 and max(shape) >= MIN_WINDOWS
    }
    if not series:
        raise InputError(
            f"{source} holds no vector or matrix of {MIN_WINDOWS} or more numbers, but only "
            f"{listed(shapes) or 'nothing'}. Save each series outside any struct or cell."
        )
    sheet = reading.use("sheet")
    if sheet is not None and sheet not in series:
        raise unknown_name(f"array of {source}:", sheet, series)
    if sheet is not None or (reading.columns and set(reading.columns) <= set(series)):
        asked = {sheet, *reading.columns, *reading.named_columns}
        sizes = {size for name in series if name in asked for size in series[name]}
        asked |= {name for name in ("t", "time") if series.get(name, (0,))[0] in sizes}
        return {name: shape for name, shape in series.items() if name in asked}
    if others := [name for name in shapes if name not in series]:
        reading.note(f"Left out of {source} as no series: {listed(others)}.")
    return series
