"""The options of `prepare`, checked and brought to one form."""

import codecs
from collections.abc import Iterable
from dataclasses import dataclass, field
from numbers import Integral
from typing import Any

import numpy as np

from bagsim.data.messages import Remarks, listed, option
from bagsim.errors import InputError

TIDY = "tidy"  # the layout with a row for each time and a column for each variable

# The options that only some data has a use for, and which data that is.
_LIMITED = {
    "sheet": "Excel workbooks",
    "header": "text files and Excel workbooks",
    "encoding": "text files",
    "decimal": "numbers that are written as text",
    "date_format": "a time column whose dates are written as text or digits",
    "missing": "cells that hold text, unless it names a number",
    "recordings": "several files",
    "time": "tables whose time runs down a column",
}
_YES = ("true", "yes", "y", "on", "1", "linear")


@dataclass(frozen=True)
class Options:
    """See `prepare` for what each means."""

    tau_max: int
    columns: tuple[str, ...]
    missing: tuple[str, ...]
    time: tuple[str, ...]
    date_format: str | None
    mask: Any
    months: tuple[int, ...]
    recordings: str | None
    detrend: bool
    deseason: bool
    period: int | None
    encoding: str | None
    decimal: str | None
    header: int | None
    sheet: str | None
    layout: str | None
    used: set[str] = field(default_factory=set)  # shared by every copy that `replace` makes

    def __post_init__(self) -> None:
        for keyword in ("date_format", "encoding", "layout"):
            if not isinstance(value := getattr(self, keyword), str | None):
                raise InputError(f"{option(keyword)} takes text, not {value!r}.")
        _check_whole("tau_max", self.tau_max, least=0)
        if self.header is not None:
            _check_whole("header", self.header, least=0)
        if self.period is not None:
            _check_whole("period", self.period, least=2)
            if not self.deseason:
                raise InputError(f"{option('period')} needs {option('deseason', True)}.")
        if self.decimal not in (None, ".", ","):
            raise InputError(f"{option('decimal')} must be '.' or ',', not {self.decimal!r}.")
        if len(set(self.columns)) < len(self.columns):
            raise InputError(f"{option('columns')} repeats a name: {listed(self.columns)}.")
        if self.encoding is not None:
            _check_encoding(self.encoding)

    def use(self, keyword: str) -> Any:
        """The value of an option that only some data has a use for, at the place of its use."""
        self.used.add(keyword)
        return getattr(self, keyword)

    @property
    def idle(self) -> list[str]:
        """The options that were given, and that nothing read so far had a use for."""
        used = self.used | ({"missing"} if self.missing_numbers else set())
        used |= {"time"} if self.ignores_time else set()
        return [key for key in _LIMITED if key not in used and self._is_given(key)]

    def in_effect(self) -> dict[str, Any]:
        """Those that change the result, but for the mask, as values that any file can hold."""
        plain = ("columns", "months", "period", "layout", *_LIMITED)
        given = [key for key in plain if self._is_given(key) and key not in self.idle]
        return {key: _storable(getattr(self, key)) for key in (*given, "detrend", "deseason")}

    def _is_given(self, keyword: str) -> bool:
        value = getattr(self, keyword)
        return bool(value) if isinstance(value, tuple) else value is not None

    @property
    def ignores_time(self) -> bool:
        return self.time == ("none",)

    @property
    def time_columns(self) -> tuple[str, ...]:
        return () if self.ignores_time else self.time

    @property
    def mask_column(self) -> str | None:
        return self.mask if isinstance(self.mask, str) else None

    @property
    def recording_column(self) -> str | None:
        return None if self.recordings == "files" else self.recordings

    @property
    def missing_numbers(self) -> list[float]:
        """Those of the missing-value codes that are numbers."""
        numbers = (_as_number(code) for code in self.missing)
        return [number for number in numbers if number is not None]


def warn_of_idle(options: Options, remarks: Remarks) -> None:
    for keyword in options.idle:
        remarks.warnings.append(
            f"{option(keyword)} has no effect here: it applies only to {_LIMITED[keyword]}."
        )


def as_switch(keyword: str, value: object) -> bool:
    """True or false. Python would take any word for true, "no" included."""
    if isinstance(value, str) and value.lower() in ("", *_YES):
        return bool(value)
    if value is None or (isinstance(value, int | float | np.number | np.bool) and value in (0, 1)):
        return bool(value)
    raise InputError(f"{option(keyword)} takes True or False, not {value!r}.")


def as_words(value: object) -> tuple[str, ...]:
    """Nothing, one value or several, as a tuple of strings."""
    if value is None:
        return ()
    if isinstance(value, str) or not isinstance(value, Iterable):
        return (str(value),)
    return tuple(str(item) for item in value)


def as_months(value: object) -> tuple[int, ...]:
    words = as_words(value)
    if not all(word.isdecimal() and 1 <= int(word) <= 12 for word in words):
        raise InputError(f"{option('months')} takes numbers from 1 to 12, not {listed(words)}.")
    return tuple(map(int, words))


def _storable(value: Any) -> Any:
    if isinstance(value, tuple):
        return list(value)
    return int(value) if isinstance(value, Integral) else str(value)


def _as_number(code: str) -> float | None:
    try:
        return float(code.replace(",", "."))
    except ValueError:
        return None


def _check_whole(keyword: str, value: object, least: int) -> None:
    if isinstance(value, bool) or not isinstance(value, Integral) or int(value) < least:
        raise InputError(
            f"{option(keyword)} must be a whole number of at least {least}, not {value!r}."
        )


def _check_encoding(encoding: str) -> None:
    try:
        codecs.lookup(encoding)
    except LookupError:
        raise InputError(
            f"Unknown encoding {encoding!r}. {option('encoding')} takes a name such as "
            "utf-8, utf-16 or cp1252."
        ) from None
