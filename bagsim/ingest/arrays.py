"""Plain arrays and tigramite's DataFrame, read with numpy alone."""

from collections.abc import Sequence
from copy import copy
from dataclasses import replace
from itertools import compress
from typing import Any

import numpy as np

from bagsim.data.messages import listed
from bagsim.data.recording import Recording, check_shape, mark_gaps
from bagsim.errors import InputError, unknown_name
from bagsim.ingest.cells import numbered_names
from bagsim.ingest.options import TIDY, Reading
from bagsim.options import spelled


def from_array(
    array: np.ndarray, source: str, reading: Reading, names: Sequence[str] | None = None
) -> Recording:
    """Return a copy of a (time, variable) array as a recording without a time axis."""
    matrix = as_matrix(array, source)
    check_shape(len(matrix), len(reading.columns) or matrix.shape[1], source)
    names = numbered_names(matrix.shape[1]) if names is None else names
    if reading.columns:
        matrix, names = matrix[:, _positions(reading.columns, names)], reading.columns
    values = np.array(matrix, dtype=np.float64, order="C")
    mark_gaps(values, names, reading.missing_numbers, lambda row: f"row {row} of {source}")
    chosen = None if reading.mask is None else as_choice(reading.mask, len(values), source)
    return Recording(source, values, tuple(names), chosen)


def from_tigramite(frame: Any, reading: Reading) -> list[Recording]:
    """One recording a data set. tigramite's mask is true where a value is *not* a target."""
    if frame.has_vector_data:
        raise InputError("Vector-valued variables are not supported. Leave out vector_vars.")
    if reading.time_columns or any(reading.reserved):
        raise InputError(
            "A tigramite DataFrame brings its own time, mask and data sets. To name columns "
            "for these, pass a pandas DataFrame."
        )
    if reading.layout not in (None, TIDY):
        raise InputError(f"A tigramite DataFrame has one layout. Leave out {spelled('layout')}.")
    names = _tigramite_names(frame)
    if frame.missing_flag is not None:
        reading = replace(reading, missing=(*reading.missing, str(frame.missing_flag)))
    _note_what_is_dropped(frame, names, reading)
    recordings = []
    for key, array in frame.values.items():
        recording = from_array(array, f"data set {key}", reading, names)
        chosen = np.isin(np.arange(len(array)) + frame.time_offsets[key], frame.reference_points)
        if frame.mask is not None:
            chosen &= _unmasked(frame.mask[key][:, _positions(recording.names, names)], reading)
        if recording.chosen is not None:
            chosen &= recording.chosen
        recordings.append(replace(recording, chosen=None if chosen.all() else chosen))
    return recordings


def _note_what_is_dropped(frame: Any, names: list[str], reading: Reading) -> None:
    if frame.mask is not None and any(mask.any() for mask in frame.mask.values()):
        reading.note(
            'The mask acts as mask_type="y": masked times are no targets, but their values still '
            "serve as lags. If they are bad values, make them gaps: set them to the DataFrame's "
            "missing_flag."
        )
    marked = _marked_as_discrete(frame)
    if discrete := [name for name in reading.columns or names if name in marked]:
        reading.warn(
            f"data_type marks {listed(discrete)} as categories, but only the test 'regression' "
            "uses that. A test for numbers takes the codes for amounts, and may miss their links."
        )


def is_tigramite_frame(item: Any) -> bool:
    return hasattr(item, "missing_flag") and hasattr(item, "reference_points")


def split_data_type(data: Any) -> tuple[Any, list[str]]:
    """Return the data without any `data_type` of tigramite's, and the variables that it marks."""
    if isinstance(data, list | tuple) and any(map(is_tigramite_frame, data)):
        items, marked = zip(*map(split_data_type, data), strict=True)
        return list(items), [name for names in marked for name in names]
    if not is_tigramite_frame(data) or data.has_vector_data:  # which is refused when it is read
        return data, []
    plain = copy(data)
    plain.data_type = None
    return plain, _marked_as_discrete(data)


def _marked_as_discrete(frame: Any) -> list[str]:
    if (types := getattr(frame, "data_type", None)) is None:
        return []
    marked = np.any(np.vstack(list(types.values()) if isinstance(types, dict) else types), axis=0)
    return list(compress(_tigramite_names(frame), marked))


def _tigramite_names(frame: Any) -> list[str]:
    given = frame.var_names
    names = [str(name) for name in (given.values() if isinstance(given, dict) else given)]
    if len(names) != frame.N or len(set(names)) != frame.N:
        raise InputError(f"var_names must hold {frame.N} different names, not {listed(names)}.")
    return names


def _unmasked(mask: np.ndarray, reading: Reading) -> np.ndarray:
    masked = np.asarray(mask.any(axis=1))
    if (masked != mask.all(axis=1)).any():
        reading.warn(
            "The mask differs between variables. All tests share their windows, so a time is "
            "a target only where no variable is masked."
        )
    return ~masked


def _positions(wanted: Sequence[str], names: Sequence[str]) -> list[int]:
    for name in wanted:
        if name not in names:
            raise unknown_name("column", name, names)
    return [names.index(name) for name in wanted]


def as_matrix(array: np.ndarray, source: str) -> np.ndarray:
    """The array with the dimensions (time, variable), and NaN where numpy masks it."""
    if array.ndim not in (1, 2):
        raise InputError(
            f"The shape of {source} is {array.shape}, not (time, variable). Pass separate "
            "recordings as a list of arrays, and reduce a gridded field to a few series first."
        )
    if array.dtype.kind == "c":
        raise InputError(f"There are complex numbers in {source}. Pass real ones.")
    if isinstance(array, np.ma.MaskedArray) and array.dtype.kind in "biuf":
        array = np.ma.filled(array.astype(np.float64), np.nan)
    return np.asarray(array[:, None] if array.ndim == 1 else array)


def as_choice(mask: object, rows: int, source: str) -> np.ndarray:
    """A mask as one truth value a row, by position."""
    flags = np.asarray(mask)
    if flags.shape != (rows,):
        raise InputError(
            f"The mask has shape {flags.shape}, but there are {rows:,} rows in {source}. "
            "Give one value a row: true where that time is a target."
        )
    if flags.dtype.kind not in "biuf" or not np.isin(flags, (0, 1)).all():
        raise InputError("The mask must hold only true and false, or 1 and 0.")
    return flags.astype(bool)
