"""The options of `prepare`, checked and brought to one form."""

import codecs
from collections.abc import Iterable
from dataclasses import dataclass
from numbers import Integral
from typing import Any

from bagsim.errors import InputError
from bagsim.readers.messages import listed, option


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

    def __post_init__(self) -> None:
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
