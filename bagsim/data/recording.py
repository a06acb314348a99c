"""A recording: one stretch of a series on a regular time axis, and how large it may be.

Times are *ticks*: counts of one unit, such as days since 1970.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, field, replace
from typing import Literal

import numpy as np

from bagsim.data.messages import counted
from bagsim.errors import InputError
from bagsim.options import spelled

# "M", "D" and "us" count months, days and microseconds from 1970, as numpy's datetime64 does.
# "s" counts seconds without a date, and "" is a plain number.
Unit = Literal["M", "D", "us", "s", ""]

DAY = 86_400_000_000
SPREADSHEET_1970 = 25_569  # the number that spreadsheets give to 1 January 1970
_NAMED_STEPS: dict[Unit, list[tuple[int, str]]] = {
    "M": [(12, "year"), (1, "month")],
    "D": [(1, "day")],
    "us": [(DAY, "day"), (DAY // 24, "hour"), (60_000_000, "minute"), (1_000_000, "second")],
}
_YEAR_DAYS = {"360_day": 360.0, "noleap": 365.0, "all_leap": 366.0, "julian": 365.25}

MAX_VARIABLES = 2000
MAX_VALUES = 100_000_000
MIN_WINDOWS = 10


@dataclass(frozen=True)
class Scale:
    """What a tick counts. Climate models bring calendars other than the standard one."""

    unit: Unit
    calendar: str = "standard"
    # Whether the dates are only a guess from numbers that could be a spreadsheet's days.
    is_guess: bool = field(default=False, compare=False)

    @property
    def is_dated(self) -> bool:
        return self.unit in ("M", "D", "us")

    @property
    def year(self) -> float:
        """The length of a year in ticks, on a dated scale."""
        days = _YEAR_DAYS.get(self.calendar, 365.2425)
        return {"M": 12, "D": days, "us": days * DAY}[self.unit]

    def month_counts(self, ticks: np.ndarray) -> np.ndarray:
        """The month of each tick, counted from January 1970."""
        if self.calendar != "standard":
            return np.array([(d.year - 1970) * 12 + d.month - 1 for d in self._model_dates(ticks)])
        return convert(ticks.astype(np.int64), self.unit, "M")

    def months(self, ticks: np.ndarray) -> np.ndarray:
        """The calendar month, from 1 to 12, of each tick."""
        return self.month_counts(ticks) % 12 + 1

    def label(self, tick: float) -> str:
        if not self.is_dated:
            return f"{tick:.12g} {self.unit}".strip()
        if self.calendar != "standard":
            return str(self._model_dates(np.array([tick]))[0]).removesuffix(" 00:00:00")
        date = np.int64(tick).astype(f"datetime64[{self.unit}]")
        return str(date).replace("T", " ").removesuffix(".000000")

    def duration(self, ticks: float) -> str:
        for size, name in _NAMED_STEPS.get(self.unit, []):
            if ticks % size == 0:
                return counted(int(ticks // size), name)
        return f"{ticks / 1e6:.6g} s" if self.unit == "us" else f"{ticks:.6g} {self.unit}".strip()

    def _model_dates(self, ticks: np.ndarray) -> np.ndarray:
        import cftime

        unit = "days" if self.unit == "D" else "microseconds"
        return cftime.num2date(ticks.astype(np.int64), f"{unit} since 1970-01-01", self.calendar)


@dataclass(frozen=True)
class Times:
    """The time of each row."""

    ticks: np.ndarray
    scale: Scale

    def take(self, rows: np.ndarray | slice) -> "Times":
        return Times(self.ticks[rows], self.scale)


@dataclass(frozen=True)
class Axis:
    """Row r of a recording lies at `start + r * step` ticks."""

    scale: Scale
    start: float
    step: float

    def ticks(self, rows: int) -> np.ndarray:
        return self.start + self.step * np.arange(rows)

    def label(self, row: int) -> str:
        return self.scale.label(self.start + row * self.step)

    @property
    def step_label(self) -> str:
        return self.scale.duration(self.step)

    def without_guess(self) -> "Axis":
        """The axis in the numbers that were written, if its dates are a guess."""
        if not self.scale.is_guess:
            return self
        day = DAY if self.scale.unit == "us" else 1
        return Axis(Scale(""), self.start / day + SPREADSHEET_1970, self.step / day)

    def has_step_of(self, other: "Axis") -> bool:
        return self.scale == other.scale and abs(self.step / other.step - 1) < 1e-3


@dataclass(frozen=True)
class Recording:
    """One stretch of time, with one row a step."""

    source: str  # what messages call it
    values: np.ndarray  # (step, variable) float64, NaN at gaps
    names: tuple[str, ...]
    chosen: np.ndarray | None = None  # (step,) bool: the rows that may be targets
    axis: Axis | None = None
    skipped: int = 0  # steps that had no row in the source

    @property
    def time_axis(self) -> Axis:
        """The axis, or without one the rows' count from 0."""
        return self.axis or Axis(Scale(""), 0, 1)

    def when(self, row: int) -> str:
        """The time of a row, as a message gives it."""
        axis = self.time_axis
        if axis.scale.unit == "M" and axis.step == 3:
            years, month = divmod(int(axis.start + 3 * row), 12)
            return f"{axis.label(row)} ({1970 + years}Q{month // 3 + 1})"
        return "step " * (not axis.scale.unit) + axis.label(row)

    def take(self, rows: np.ndarray | slice) -> "Recording":
        """Return some of the rows, without a time axis."""
        chosen = None if self.chosen is None else self.chosen[rows]
        return Recording(self.source, self.values[rows], self.names, chosen)

    def only(self, variables: Sequence[int]) -> "Recording":
        """Return the variables at these positions, in that order."""
        names = tuple(self.names[at] for at in variables)
        return replace(self, values=self.values[:, variables], names=names)


def on_one_scale(recordings: list[Recording]) -> list[Recording]:
    """Undo the guess that numbers are a spreadsheet's days, if any recording has a plain count."""
    if all(each.axis is None or each.axis.scale.is_dated for each in recordings):
        return recordings
    return [replace(each, axis=each.axis and each.axis.without_guess()) for each in recordings]


def mark_gaps(
    values: np.ndarray, names: Sequence[str], codes: Sequence[float], locate: Callable[[int], str]
) -> None:
    """Turn each code of a missing value to NaN in place, and refuse infinities that remain.

    A code also matches where it was once stored in single precision. `locate` names a row.
    """
    for code in codes:
        with np.errstate(over="ignore"):
            values[(values == code) | (values == np.float32(code))] = np.nan
    if (infinite := np.isinf(values)).any():
        row, column = np.argwhere(infinite)[0]
        raise InputError(
            f"Column {names[column]!r} is infinite at {locate(row)}. Correct the value, "
            f"or declare it a gap with {spelled('missing', float(values[row, column]))}."
        )


def check_shape(rows: int, columns: int, source: str) -> None:
    """Refuse a table with too many variables or values."""
    if columns > MAX_VARIABLES:
        check_upright(rows, columns, source)
        raise InputError(
            f"There are {columns:,} variables in {source}, and the limit is {MAX_VARIABLES:,}. "
            f"Pick some with {spelled('columns')}."
        )
    check_size(rows, columns, source)


def check_upright(rows: int, columns: int, source: str) -> None:
    """Refuse more columns than rows, which suggests a transposed table."""
    if columns > rows > 0:
        across = spelled("layout", "across")
        raise InputError(
            f"There are {counted(columns, 'column')} but only {counted(rows, 'row')} in {source}. "
            f"Is the table transposed? If each row is a series, pass {across}. "
            f"If time runs down the rows, pick fewer variables with {spelled('columns')}."
        )


def check_size(rows: int, columns: int, source: str) -> None:
    """Refuse more than `MAX_VALUES` values. Call it before the memory is spent."""
    if rows * columns > MAX_VALUES:
        raise InputError(
            f"There are {rows:,} steps of {counted(columns, 'variable')} in {source}, and the "
            f"limit is {MAX_VALUES:,} values. Use a shorter span or a coarser time step."
        )


def convert(ticks: np.ndarray, unit: str, to: str) -> np.ndarray:
    """Return ticks of the standard calendar in another unit, rounded down."""
    return ticks.astype(f"datetime64[{unit}]").astype(f"datetime64[{to}]").view(np.int64)
