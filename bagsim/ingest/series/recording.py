"""The form that every kind of input is brought to."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace

import numpy as np

from bagsim.data.messages import option
from bagsim.errors import InputError
from bagsim.ingest.time.axis import Axis


@dataclass(frozen=True)
class Recording:
    """One stretch of time, with one row a step."""

    source: str  # what messages call it
    values: np.ndarray  # (step, variable) float64, NaN at gaps
    names: tuple[str, ...]
    chosen: np.ndarray | None = None  # (step,) bool: the rows that may be targets
    axis: Axis | None = None
    skipped: int = 0  # steps that had no row in the source


def on_one_scale(recordings: list[Recording]) -> list[Recording]:
    """Numbers that were guessed to be days are a plain count, if they are one elsewhere."""
    if all(each.axis is None or each.axis.scale.is_dated for each in recordings):
        return recordings
    return [replace(each, axis=each.axis and each.axis.without_guess()) for each in recordings]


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
