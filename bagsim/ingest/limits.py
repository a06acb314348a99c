"""How much data is accepted. Each check runs before the memory is spent."""

import numpy as np

from bagsim.data.messages import counted, option
from bagsim.errors import InputError

MAX_VARIABLES = 500
MAX_VALUES = 100_000_000
MAX_FILE_BYTES = 2_000_000_000
MIN_WINDOWS = 10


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


def check_shape(rows: int, columns: int, source: str) -> None:
    """Refuse a table that is too large, or that lies on its side."""
    if columns > MAX_VARIABLES:
        check_upright(rows, columns, source)
        raise InputError(
            f"There are {columns:,} variables in {source}, and the limit is {MAX_VARIABLES}. "
            f"Pick some with {option('columns')}."
        )
    check_size(rows, columns, source)


def check_upright(rows: int, columns: int, source: str) -> None:
    if columns > rows > 0:
        raise InputError(
            f"There are {counted(columns, 'column')} but only {counted(rows, 'row')} in {source}. "
            f"Is the table transposed? If each row is a series, pass {option('layout', 'across')}. "
            f"If time runs down the rows, pick fewer variables with {option('columns')}."
        )


def check_size(rows: int, columns: int, source: str) -> None:
    if rows * columns > MAX_VALUES:
        raise InputError(
            f"There are {rows:,} steps of {counted(columns, 'variable')} in {source}, and the "
            f"limit is {MAX_VALUES:,} values. Use a shorter span or a coarser time step."
        )


def check_file_size(size: int, source: str) -> None:
    if size > MAX_FILE_BYTES:
        raise InputError(
            f"{source} is larger than the limit of {MAX_FILE_BYTES / 1e9:g} GB. "
            "Save only the columns and the span that you need."
        )
