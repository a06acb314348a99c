"""`prepare`: send each kind of input to its reader, and pool the recordings that come back.

pandas and xarray are imported only for input that needs them, so a plain array stays quick.
"""

import os
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import fields, replace
from typing import Any

import numpy as np

from bagsim.data.messages import listed, sentences
from bagsim.data.recording import Recording, check_size, check_upright, on_one_scale
from bagsim.data.series import Prepared, Screen, pool
from bagsim.data.times import advise_coarsest, averaged_rows
from bagsim.data.treatment import Treatment
from bagsim.errors import InputError
from bagsim.ingest.arrays import from_array, from_tigramite, is_tigramite_frame
from bagsim.ingest.options import TIDY, Reading, whole_number
from bagsim.options import spelled


def prepare(
    data: Any,
    *,
    tau_max: int,
    keep_gaps: bool = False,
    screen: Screen | None = None,
    **options: Any,
) -> Prepared:
    """Read `data` and find its usable windows. Nothing is printed, and `data` is not changed.

    Args:
        data: A (time, variable) array, a pandas or tigramite DataFrame, an xarray object, a path,
            or a list of these. Files are joined on time; objects are pooled as recordings.
        tau_max: The largest lag. A window spans 2 * tau_max + 1 steps.
        keep_gaps: Whether windows that touch a gap are usable too.
        screen: Picks the variables to keep. There may then be more of them than steps.
        options: Those that `Reading` declares.

    Raises:
        InputError: The data or an option is wrong, or could be read in two ways.
    """
    tau_max = whole_number("tau_max", tau_max, least=0)
    reading = Reading.of(**options)
    recordings = read_recordings(data, tau_max, reading, may_be_wide=bool(screen))
    return prepare_read(recordings, reading, tau_max, keep_gaps, screen)


@contextmanager
def _with_doubts(reading: Reading) -> Iterator[None]:
    """Add to an error the doubts on the layout, where alone the fault may lie."""
    try:
        yield
    except InputError as error:
        text = " ".join(sentences([str(error), *reading.remarks.doubts]))
        raise InputError(text) from error.__cause__


def read_recordings(
    data: Any, tau_max: int, reading: Reading, may_be_wide: bool = False
) -> list[Recording]:
    """The first half of `prepare`. Its remarks gather in `reading`."""
    with _with_doubts(reading):
        recordings = _read_recordings(data, tau_max, reading)
        reading.warn_of_unused()
        _check_dimensions(recordings, reading, may_be_wide)
    return recordings


def prepare_read(
    recordings: list[Recording],
    reading: Reading,
    tau_max: int,
    keep_gaps: bool,
    screen: Screen | None = None,
) -> Prepared:
    """The second half of `prepare`: treat the recordings, pool them and find their windows."""
    remarks = reading.remarks
    with _with_doubts(reading):
        pooled = pool(
            recordings,
            tau_max,
            keep_gaps=keep_gaps,
            months=reading.months,
            is_resampled=reading.resample is not None,
            screen=screen,
            **{one.name: getattr(reading, one.name) for one in fields(Treatment)},
        )
    layout = {"layout": ", ".join(dict.fromkeys(remarks.layouts))} if remarks.layouts else {}
    mask = pooled.options if reading.mask_column is None else {"mask": reading.mask_column}
    return replace(
        pooled,
        notes=sentences([*remarks.notes, *pooled.notes]),
        warnings=sentences([*remarks.warnings, *pooled.warnings]),
        options=reading.in_effect() | layout | mask,
    )


def _check_dimensions(recordings: list[Recording], reading: Reading, may_be_wide: bool) -> None:
    """More variables than steps is an error, unless the table's layout was recognised or named."""
    steps, variables = sum(len(each.values) for each in recordings), len(recordings[0].names)
    check_size(steps, variables, "the data")
    if not (may_be_wide or reading.remarks.layouts or reading.layout):
        check_upright(steps, variables, "the data")
    elif variables > steps and not may_be_wide:
        reading.warn(
            f"There are {variables:,} variables but only {steps:,} steps, so some links will be "
            f"there by chance. Pick fewer with {spelled('columns')}."
        )


def _read_recordings(data: Any, tau_max: int, reading: Reading) -> list[Recording]:
    """At least one recording, all with the same variables and the same step."""
    items = _items(data)
    if len(items) > 1 and reading.recordings is None and all(map(_is_path, items)):
        from bagsim.ingest.joining import join

        recordings = [join(items, reading)]
    else:
        recordings, steps = [], 0
        for index, own in enumerate(_with_own_masks(reading, len(items))):
            source = f"recording {index}" if len(items) > 1 else "the data"
            recordings += (found := _read(items[index], source, own))
            steps += sum(len(each.values) for each in found)
            check_size(steps, len(found[0].names), "the data")  # before the next takes more memory
    if not recordings[0].names:
        raise InputError(f"There is no column of numbers to analyse in {recordings[0].source}.")
    if len(items) > 1 or reading.recording_column is not None:
        reading.use("recordings")
    if (step := reading.resample) is not None:  # those with times are resampled already
        recordings = [each if each.axis else averaged_rows(each, step) for each in recordings]
    if len(recordings) > 1:
        recordings = on_one_scale(recordings)
        _check_steps(recordings, tau_max)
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


def _with_own_masks(reading: Reading, count: int) -> list[Reading]:
    """Share out a list of masks among the recordings."""
    mask = reading.mask
    if not isinstance(mask, list | tuple) or not mask or np.ndim(mask[0]) == 0:
        return [reading] * count
    if len(mask) != count:
        raise InputError(f"There are {len(mask)} masks for {count} recordings. Give one each.")
    return [replace(reading, mask=each) for each in mask]


def _read(item: Any, source: str, reading: Reading) -> list[Recording]:
    """Read one file or object as its recordings."""
    names_columns = reading.time_columns or any(reading.reserved)
    is_plain = reading.layout in (None, TIDY) and not names_columns
    if isinstance(item, np.ndarray) and item.dtype.kind in "biuf" and is_plain:
        return [from_array(item, source, reading)]
    if is_tigramite_frame(item):
        return from_tigramite(item, reading)
    from bagsim.ingest.recordings import read_tidy, to_recordings

    tables = read_tidy(item, source, reading)
    return [each for table in tables for each in to_recordings(table, reading)]


def _check_steps(recordings: list[Recording], tau_max: int) -> None:
    """Refuse recordings with different time steps, unless they are too short for a window."""
    shortest = max(2 * tau_max, 1)
    timed = [(each, each.axis) for each in recordings if each.axis and len(each.values) > shortest]
    for recording, axis in timed[1:]:
        first, first_axis = timed[0]
        if not axis.has_step_of(first_axis):
            raise InputError(
                f"Recordings must share one time step, but it is {first_axis.step_label} in "
                f"{first.source} and {axis.step_label} in {recording.source}. Average them over "
                f"one step with {advise_coarsest([axis, first_axis])}."
            )


def _in_order_of(first: Recording, recording: Recording) -> Recording:
    """Return the recording with its variables in the order of the first, or refuse it."""
    if recording.names == first.names:
        return recording
    if set(recording.names) != set(first.names):
        is_shared = not set(recording.names).isdisjoint(first.names)
        remedy = f"Pick those they share with {spelled('columns')}" if is_shared else "Rename them"
        raise InputError(
            f"Recordings must hold the same variables, but {first.source} has "
            f"{listed(first.names)} and {recording.source} has {listed(recording.names)}. "
            f"{remedy}."
        )
    return recording.only([recording.names.index(name) for name in first.names])
