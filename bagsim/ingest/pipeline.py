"""`prepare`: send each kind of input to its reader, and pool the recordings that come back.

pandas and xarray are imported only for input that needs them, so a plain array stays quick.
"""

import os
from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np

from bagsim.data.messages import Remarks, listed, option, sentences
from bagsim.data.recording import Recording, check_size, check_upright, on_one_scale
from bagsim.data.series import Prepared, pool
from bagsim.errors import InputError
from bagsim.ingest.arrays import from_array, from_tigramite
from bagsim.ingest.options import TIDY, Options, as_months, as_switch, as_words, warn_of_idle

if TYPE_CHECKING:
    from bagsim.ingest.shapes import Shaped
    from bagsim.ingest.table import Table


def prepare(
    data: Any,
    *,
    tau_max: int,
    columns: str | Sequence[str] | None = None,
    missing: float | str | Sequence[float | str] = (),
    time: str | Sequence[str] | None = None,
    date_format: str | None = None,
    mask: Any = None,
    months: int | Sequence[int] | None = None,
    recordings: str | None = None,
    detrend: bool = False,
    deseason: bool = False,
    period: int | None = None,
    encoding: str | None = None,
    decimal: str | None = None,
    header: int | None = None,
    sheet: str | None = None,
    layout: str | None = None,
) -> Prepared:
    """Read `data` and find its usable windows. Nothing is printed, and `data` is not changed.

    Args:
        data: A (time, variable) array, a pandas or tigramite DataFrame, an xarray object, a path,
            or a list of these. Files are joined on time; objects are pooled as recordings.
        tau_max: The largest lag. A window spans 2 * tau_max + 1 steps.
        columns: The variables to analyse, in order. By default, every numeric column.
        missing: Numbers or words that mark a missing value.
        time: The column or columns that hold time, or "none" to take rows as consecutive steps.
        date_format: How dates are spelled, such as "%d/%m/%Y".
        mask: A column that is true or 1 at the target times; or such an array, one a recording.
            A pandas or xarray mask is aligned by its labels, where they hold those of the data.
        months: The calendar months, from 1 to 12, of the target times.
        recordings: "files" to pool files instead of joining them, or the column that says which
            recording a row belongs to.
        detrend: Remove a linear trend from each variable.
        deseason: Remove the seasonal and the daily cycle from each variable.
        period: The length in steps of the cycle that `deseason` removes, in place of those.
        encoding: The encoding of text files, such as "cp1251".
        decimal: The decimal mark, "." or ",".
        header: The line that holds the column names, counted from 1, or 0 if there is none.
        sheet: The sheet of an Excel workbook. By default, the first that holds series.
        layout: The table's shape: "tidy", "months", "across", "long" or "panel". By default it
            is recognised.

    Raises:
        InputError: The data or an option is wrong, or could be read in two ways.
    """
    options = Options(
        tau_max=tau_max,
        columns=as_words(columns),
        missing=as_words(missing),
        time=as_words(time),
        date_format=date_format,
        mask=mask,
        months=as_months(months),
        recordings=recordings,
        detrend=as_switch("detrend", detrend),
        deseason=as_switch("deseason", deseason),
        period=period,
        encoding=encoding,
        decimal=decimal,
        header=header,
        sheet=sheet,
        layout=layout,
    )
    remarks = Remarks()
    try:
        read = read_recordings(data, options, remarks)
        warn_of_idle(options, remarks)
        return _pool(read, options, remarks)
    except InputError as error:
        # The fault may lie only in a shape that was in doubt.
        doubts = [warning for warning in remarks.warnings if "--layout" in warning]
        error.args = (" ".join(sentences([str(error), *doubts])),)
        raise


def _pool(recordings: list[Recording], options: Options, remarks: Remarks) -> Prepared:
    names = recordings[0].names
    steps = sum(len(recording.values) for recording in recordings)
    check_size(steps, len(names), "the data")
    if not remarks.layouts and options.layout is None:
        check_upright(steps, len(names), "the data")
    elif len(names) > steps:
        remarks.warnings.append(
            f"There are {len(names):,} variables but only {steps:,} steps, so some links will be "
            f"there by chance. Pick fewer with {option('columns')}."
        )
    pooled = pool(
        recordings,
        options.tau_max,
        months=options.months,
        detrend=options.detrend,
        deseason=options.deseason,
        period=options.period,
    )
    layout = {"layout": ", ".join(dict.fromkeys(remarks.layouts))} if remarks.layouts else {}
    mask = pooled.options if options.mask_column is None else {"mask": options.mask_column}
    return replace(
        pooled,
        notes=sentences([*remarks.notes, *pooled.notes]),
        warnings=sentences([*remarks.warnings, *pooled.warnings]),
        options=options.in_effect() | layout | mask,
    )


def read_recordings(data: Any, options: Options, remarks: Remarks) -> list[Recording]:
    """At least one recording, all with the same variables and the same step."""
    items = _items(data)
    if len(items) > 1 and options.recordings is None and all(map(_is_path, items)):
        from bagsim.ingest.joining import join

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
    from bagsim.ingest.recordings import to_recordings

    tables = _shaped(item, source, options, remarks)
    return [each for table in tables for each in to_recordings(table, options, remarks)]


def _shaped(item: Any, source: str, options: Options, remarks: Remarks) -> list["Shaped"]:
    from bagsim.ingest.shapes import reshape

    return [reshape(table, options, remarks) for table in _tables(item, source, options, remarks)]


def _tables(item: Any, source: str, options: Options, remarks: Remarks) -> list["Table"]:
    import pandas as pd

    from bagsim.ingest.formats import array_table, read_file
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
