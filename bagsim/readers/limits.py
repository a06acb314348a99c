"""How much data is accepted. Each check runs before the memory is spent."""

from bagsim.errors import InputError
from bagsim.readers.messages import counted, option

MAX_VARIABLES = 500
MAX_VALUES = 100_000_000
MAX_FILE_BYTES = 2_000_000_000
MIN_WINDOWS = 10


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
            "Is the table transposed? Time must run down the rows, with one column a variable. "
            f"If it does, pick fewer variables with {option('columns')}."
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
