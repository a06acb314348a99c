"""Sending each kind of input to its reader.

pandas and xarray are imported only for input that needs them, so a plain array stays quick.
"""

import os
from dataclasses import replace
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np

from bagsim.data.messages import Remarks, listed, option
from bagsim.errors import InputError
from bagsim.ingest.options import TIDY, Options
from bagsim.ingest.series.arrays import from_array, from_tigramite
from bagsim.ingest.series.recording import Recording, on_one_scale

if TYPE_CHECKING:
    from bagsim.ingest.shapes import Shaped
    from bagsim.ingest.table import Table


def read_recordings(data: Any, options: Options, remarks: Remarks) -> list[Recording]:
    """At least one recording, all with the same variables and the same step."""
    items = _items(data)
    if len(items) > 1 and options.recordings is None and all(map(_is_path, items)):
        from bagsim.ingest.series.joining import join

        tables = [table for item in items for table in _shaped(item, "", options, remarks)]
        recordings = [join(tables, options, remarks)]
    else:
        recordings = []
        for index, own in enumerate(_options_of_each(options, len(items))):
            source = f"recording {index}" if len(items) > 1 else "the data"
            recordings += _read(items[index], source, own, remarks)
    if not recordings[0].names:
        raise InputError(f"There is no column of numbers to analyse in {recordings[0].source}.")
    if len(items) > 1 or options.recording_column is not None:
        options.use("recordings")
    if len(recordings) > 1:
        recordings = on_one_scale(recordings)
        _check_steps(recordings, options)
    return [_in_order_of(recordings[0], recording) for recording in recordings]


def _is_path(item: object) -> bool:
    return isinstance(item, str | os.PathLike)


def _items(data: Any) -> list[Any]:
    """The files or objects in `data`. A list of rows, or of numbers, is one array."""
    if not isinstance(data, list | tuple):
        return [data]
    if not data:
        raise InputError("The list of data is empty.")
    if all(_is_path(item) or hasattr(item, "shape") or hasattr(item, "values") for item in data):
        dims = {getattr(item, "ndim", 2) for item in data}
        if dims == {1} and len(data) > 1:
            raise InputError(
                "A list of single series could be variables or recordings. Put variables side "
                "by side in one table, with numpy.column_stack or pandas.concat(axis=1)."
            )
        if dims != {0}:
            return list(data)
    try:
        array = np.array(data)
    except ValueError:
        raise InputError("The rows of the data differ in length.") from None
    return [array]


def _options_of_each(options: Options, count: int) -> list[Options]:
    """Share out a list of masks among the recordings."""
    mask = options.mask
    if not isinstance(mask, list | tuple) or not mask or np.ndim(mask[0]) == 0:
        return [options] * count
    if len(mask) != count:
        raise InputError(f"There are {len(mask)} masks for {count} recordings. Give one each.")
    return [replace(options, mask=each) for each in mask]


def _read(item: Any, source: str, options: Options, remarks: Remarks) -> list[Recording]:
    names_columns = options.time_columns or options.mask_column or options.recording_column
    is_plain = options.layout in (None, TIDY) and not names_columns
    if isinstance(item, np.ndarray) and item.dtype.kind in "biuf" and is_plain:
        return [from_array(item, source, options)]
    if hasattr(item, "missing_flag") and hasattr(item, "reference_points"):
        return from_tigramite(item, options, remarks)
    from bagsim.ingest.series.variables import to_recordings

    tables = _shaped(item, source, options, remarks)
    return [each for table in tables for each in to_recordings(table, options, remarks)]


def _shaped(item: Any, source: str, options: Options, remarks: Remarks) -> list["Shaped"]:
    from bagsim.ingest.shapes import reshape

    return [reshape(table, options, remarks) for table in _tables(item, source, options, remarks)]


def _tables(item: Any, source: str, options: Options, remarks: Remarks) -> list["Table"]:
    import pandas as pd

    from bagsim.ingest.formats import read_file
    from bagsim.ingest.formats.npy import array_table
    from bagsim.ingest.table import from_frame

    if _is_path(item):
        return read_file(Path(item), options, remarks)
    if isinstance(item, pd.DataFrame | pd.Series):
        return [from_frame(item, source)]
    if isinstance(item, np.ndarray):
        return [array_table(item, source, options)]
    import xarray as xr

    from bagsim.ingest.formats.datasets import from_xarray

    if isinstance(item, xr.Dataset | xr.DataArray):
        return from_xarray(item, source, options)
    raise InputError(
        f"Cannot analyse a {type(item).__name__}. Pass a (time, variable) numpy array, a pandas or "
        "tigramite DataFrame, an xarray object, a path, or a list of these."
    )


def _check_steps(recordings: list[Recording], options: Options) -> None:
    shortest = max(2 * options.tau_max, 1)
    timed = [(each, each.axis) for each in recordings if each.axis and len(each.values) > shortest]
    for recording, axis in timed[1:]:
        first, first_axis = timed[0]
        if not axis.keeps_pace_with(first_axis):
            raise InputError(
                f"Recordings must share one time step, but it is {first_axis.step_label} in "
                f"{first.source} and {axis.step_label} in {recording.source}. Resample them."
            )


def _in_order_of(first: Recording, recording: Recording) -> Recording:
    if recording.names == first.names:
        return recording
    if set(recording.names) != set(first.names):
        is_shared = not set(recording.names).isdisjoint(first.names)
        remedy = f"Pick those they share with {option('columns')}" if is_shared else "Rename them"
        raise InputError(
            f"Recordings must hold the same variables, but {first.source} has "
            f"{listed(first.names)} and {recording.source} has {listed(recording.names)}. "
            f"{remedy}."
        )
    order = [recording.names.index(name) for name in first.names]
    return replace(recording, values=recording.values[:, order], names=first.names)
