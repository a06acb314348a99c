"""The form that every kind of input is brought to."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np

from bagsim.errors import InputError
from bagsim.readers.axis import Axis
from bagsim.readers.messages import option


@dataclass(frozen=True)
class Recording:
    """One stretch of time, with one row a step."""

    source: str  # what messages call it
    values: np.ndarray  # (step, variable) float64, NaN at gaps
    names: tuple[str, ...]
    chosen: np.ndarray | None = None  # (step,) bool: the rows that may be targets
    axis: Axis | None = None
    skipped: int = 0  # steps that had no row in the source


def numbered_names(count: int) -> tuple[str, ...]:
    return tuple(f"X{index}" for index in range(count))


def mark_gaps(values: np.ndarray, codes: Sequence[float]) -> None:
    """Turn each code to NaN in place, also where it was once stored in single precision."""
    for code in codes:
        with np.errstate(over="ignore"):
            values[(values == code) | (values == np.float32(code))] = np.nan


def refuse_infinities(
    values: np.ndarray, names: Sequence[str], locate: Callable[[int], str]
) -> None:
    infinite = np.isinf(values)
    if infinite.any():
        row, column = np.argwhere(infinite)[0]
        value = float(values[row, column])
        raise InputError(
            f"Column {names[column]!r} is infinite at {locate(row)}. Correct the value, "
            f"or declare it a gap with {option('missing', value)}."
        )


def as_choice(mask: object, rows: int, source: str) -> np.ndarray:
    """A mask given as an array, as one truth value a row."""
    flags = np.asarray(mask)
    if flags.shape != (rows,):
        raise InputError(
            f"The mask has shape {flags.shape}, but there are {rows:,} rows in {source}. "
            "Give one value a row: true where that time is a target."
        )
    if flags.dtype.kind not in "biuf" or not np.isin(flags, (0, 1)).all():
        raise InputError("The mask must hold only true and false, or 1 and 0.")
    return flags.astype(bool)
