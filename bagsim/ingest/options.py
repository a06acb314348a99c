"""The options for reading and preparing data, each declared once.

`discover --help` reads them, so this module imports nothing heavy.
"""

import codecs
from collections.abc import Callable, Iterable
from contextlib import suppress
from dataclasses import dataclass, field
from datetime import timedelta
from numbers import Integral
from pathlib import Path
from typing import Any

from bagsim.data.messages import listed
from bagsim.errors import InputError, unknown_name
from bagsim.options import declare, options_of, spelled

# The layouts. A tidy table has a row for each time and a column for each variable.
TIDY, BY_MONTHS, ACROSS, LONG, PANEL = "tidy", "months", "across", "long", "panel"

# The options that only some data has a use for, and which data that is.
_LIMITED = {
    "sheet": "workbooks, and files of several arrays or groups",
    "header": "text files and Excel workbooks",
    "encoding": "text files",
    "decimal": "numbers that are written as text",
    "date_format": "a time column whose dates are written as text or digits",
    "missing": "cells that hold text, unless it names a number",
    "recordings": "several files",
    "time": "tables whose time runs down a column",
}
_YES = ("true", "yes", "y", "on", "1", "linear")


def _words(keyword: str, value: object) -> tuple[str, ...]:
    """Nothing, one value or several, as a tuple of strings."""
    if value is None:
        return ()
    if isinstance(value, str) or not isinstance(value, Iterable):
        return (str(value),)
    return tuple(str(item) for item in value)


def _names(keyword: str, value: object) -> tuple[str, ...]:
    names = _words(keyword, value)
    if len(set(names)) < len(names):
        raise InputError(f"{spelled(keyword)} repeats a name: {listed(names)}.")
    return names


def _one_or_more(keyword: str, value: object) -> str | tuple[str, ...] | None:
    """One name as a string, and several as a tuple."""
    items = value if isinstance(value, list | tuple) else [value]
    if any(getattr(item, "ndim", 0) > 1 or getattr(item, "size", 0) > 20 for item in items):
        raise InputError(
            f"{spelled(keyword)} takes the names of columns. To pool several tables, pass a list "
            "of them as the data."
        )
    names = _names(keyword, value)
    return names[0] if len(names) == 1 else names or None


def _months(keyword: str, value: object) -> tuple[int, ...]:
    words = _words(keyword, value)
    if not all(word.isdecimal() and 1 <= int(word) <= 12 for word in words):
        raise InputError(f"{spelled(keyword)} takes numbers from 1 to 12, not {listed(words)}.")
    return tuple(map(int, words))


def _switch(keyword: str, value: Any) -> bool:
    """True or false. Python would take any word for true, "no" included."""
    if isinstance(value, str) and value.lower() in ("", *_YES):
        return bool(value)
    if not isinstance(value, Iterable) and value in (None, 0, 1):
        return bool(value)
    raise InputError(f"{spelled(keyword)} takes True or False, not {value!r}.")


def _is_standardise(word: object) -> bool:
    return isinstance(word, str) and word.lower() in ("standardise", "standardize")


def _deseason(keyword: str, value: Any) -> bool | str:
    with suppress(InputError):
        return "standardise" if _is_standardise(value) else _switch(keyword, value)
    raise InputError(f"{spelled(keyword)} takes True or False, or 'standardise', not {value!r}.")


def _all_or_names(keyword: str, value: Any) -> bool | tuple[str, ...]:
    return _names(keyword, value) if isinstance(value, Iterable) else _switch(keyword, value)


def _step(keyword: str, value: object) -> str | None:
    if isinstance(value, timedelta):
        return f"{value.total_seconds():f}s"
    return None if value is None else str(value)


def _is_no_file(word: str) -> bool:
    """A folder counts only with a suffix, as of a Zarr store: a column may share its name."""
    with suppress(OSError):
        return not (Path(word).exists() and (Path(word).suffix or not Path(word).is_dir()))
    return True


def _text(keyword: str, value: object) -> str | None:
    if not isinstance(value, str | None):
        raise InputError(f"{spelled(keyword)} takes text, not {value!r}.")
    return value


def _decimal(keyword: str, value: Any) -> str | None:
    if value not in (None, ".", ","):
        raise InputError(f"{spelled(keyword)} must be '.' or ',', not {value!r}.")
    return value


def _encoding(keyword: str, value: Any) -> str | None:
    try:
        if _text(keyword, value) is not None:
            codecs.lookup(value)
    except LookupError:
        raise InputError(
            f"Unknown encoding {value!r}. {spelled(keyword)} takes a name such as "
            "utf-8, utf-16 or cp1252."
        ) from None
    return value


def whole_number(keyword: str, value: object, least: int) -> int:
    """Return the value of an option as an int, or refuse it."""
    if isinstance(value, bool) or not isinstance(value, Integral) or int(value) < least:
        raise InputError(
            f"{spelled(keyword)} must be a whole number of at least {least}, not {value!r}."
        )
    return int(value)


def _at_least(least: int) -> Callable[[str, Any], int | None]:
    return lambda keyword, value: None if value is None else whole_number(keyword, value, least)


@dataclass
class Remarks:
    """What one call of `prepare` has gathered so far."""

    notes: list[str] = field(default_factory=list)  # what was done
    warnings: list[str] = field(default_factory=list)  # what may spoil the result
    doubts: list[str] = field(default_factory=list)  # the warnings that name another layout
    layouts: list[str] = field(default_factory=list)  # that of each table that was reshaped
    origins: dict[str, float] = field(default_factory=dict)  # where `resample` starts its steps
    used: set[str] = field(default_factory=set)  # the options that the data had a use for


@dataclass(frozen=True)
class Reading:
    """How data are read and prepared. `Reading.of` checks the options and gives them these types.

    Every step of reading is passed one, and adds its notes and warnings to it.
    """

    columns: tuple[str, ...] = declare(
        None,
        help="The variables, in order: every numeric column unless given.",
        metavar="A,B",
        words="commas",
        check=_names,
    )
    missing: tuple[str, ...] = declare(
        (),
        help="A number or word that marks a missing value.",
        metavar="CODE",
        words="repeated",
        check=_words,
    )
    time: tuple[str, ...] = declare(
        None,
        help="The columns that hold time, -A if A counts backwards, or 'none' to take rows as "
        "consecutive steps.",
        metavar="A,B",
        words="commas",
        check=_words,
    )
    # In Python it may also be an array, or a list with one for each recording.
    mask: Any = declare(
        None, help="A column that is true or 1 at the target times.", metavar="COLUMN"
    )
    months: tuple[int, ...] = declare(
        None,
        help="The calendar months of the target times.",
        metavar="12,1,2",
        words="commas",
        check=_months,
    )
    recordings: str | tuple[str, ...] | None = declare(
        None,
        help="Pool recordings: the columns that tell them apart, or 'files'.",
        metavar="A,B",
        check=_one_or_more,
    )
    resample: str | None = declare(
        None,
        help="Average over a regular step, such as 10min, 1D, 1M or 1Q.",
        metavar="STEP",
        check=_step,
    )
    exclude: tuple[str, ...] = declare(
        (),
        help="Leave out a time or a stretch, such as 2020-03..2020-09 or 2012-05-14..",
        metavar="FIRST..LAST",
        words="repeated",
        check=_words,
    )
    difference: bool | tuple[str, ...] = declare(
        False,
        help="Analyse the changes from step to step: of these columns, or else of all.",
        metavar="[A,B]",
        words="commas",
        takes_word=_is_no_file,
        check=_all_or_names,
    )
    centre: bool = declare(False, help="Remove each recording's own mean.", check=_switch)
    detrend: bool = declare(False, help="Remove a linear trend.", check=_switch, recorded="always")
    deseason: bool | str = declare(
        False,
        help="Remove the seasonal and the daily cycle. 'standardise' also divides by their spread.",
        metavar="[standardise]",
        takes_word=_is_standardise,
        check=_deseason,
        recorded="always",
    )
    period: int | None = declare(
        None,
        help="The length of the cycle that --deseason removes.",
        metavar="STEPS",
        check=_at_least(2),
    )
    remove_course: bool = declare(
        False, help="Subtract the mean over recordings at each step.", check=_switch
    )
    date_format: str | None = declare(
        None, help="How dates are spelled, such as %d/%m/%Y.", metavar="CODES", check=_text
    )
    encoding: str | None = declare(
        None, help="The encoding of text files, such as cp1251.", metavar="NAME", check=_encoding
    )
    decimal: str | None = declare(
        None, help="The decimal mark: '.' or ','.", metavar="MARK", check=_decimal
    )
    header: int | None = declare(
        None,
        help="The line with the column names, from 1, or 0 for none.",
        metavar="LINE",
        check=_at_least(0),
    )
    sheet: str | None = declare(
        None, help="The sheet, array or group of a file that has several.", metavar="NAME"
    )
    layout: str | None = declare(
        None,
        help="tidy, months, across, long or panel: recognised unless given.",
        metavar="SHAPE",
        check=_text,
    )

    remarks: Remarks = field(default_factory=Remarks)  # shared by every copy that `replace` makes

    @classmethod
    def of(cls, **given: Any) -> "Reading":
        for keyword in given.keys() - OPTIONS:
            raise unknown_name("option", keyword, OPTIONS)
        for keyword, option in OPTIONS.items():
            if option.check:
                given[keyword] = option.check(keyword, given.get(keyword, option.default))
        if given["period"] is not None and not given["deseason"]:
            raise InputError(f"{spelled('period')} needs {spelled('deseason', True)}.")
        return cls(**given)

    def note(self, text: str) -> None:
        self.remarks.notes.append(text)

    def warn(self, text: str) -> None:
        self.remarks.warnings.append(text)

    def doubt(self, text: str) -> None:
        """Warn that a table may have another layout. A later error repeats it, as a cause."""
        self.warn(text)
        self.remarks.doubts.append(text)

    def suggest(self, layout: str, finding: str, condition: str) -> None:
        """Warn that a table was taken as tidy, though on `condition` it has this other layout."""
        self.doubt(
            f"{finding}, as with {spelled('layout', TIDY)}. If {condition}, pass "
            f"{spelled('layout', layout)}."
        )

    def use(self, keyword: str) -> Any:
        """Return an option that only some data has a use for, and record that this data has."""
        self.remarks.used.add(keyword)
        return getattr(self, keyword)

    def warn_of_unused(self) -> None:
        for key in self._unused():
            self.warn(f"{spelled(key)} has no effect here: it applies only to {_LIMITED[key]}.")

    def _unused(self) -> list[str]:
        """The options that were given, and that nothing read so far had a use for."""
        used = self.remarks.used | ({"missing"} if self.missing_numbers else set())
        used |= {"time"} if self.ignores_time else set()
        return [key for key in _LIMITED if key not in used and self._has(key)]

    def in_effect(self) -> dict[str, Any]:
        """The options that changed the result, but for the mask, as values that any file holds."""
        given = [key for key in OPTIONS if key != "mask" and self._has(key)]
        return {key: _storable(getattr(self, key)) for key in given if key not in self._unused()}

    def _has(self, keyword: str) -> bool:
        value = getattr(self, keyword)
        if value is False:
            return OPTIONS[keyword].recorded == "always"
        return bool(value) if isinstance(value, tuple) else value is not None

    @property
    def ignores_time(self) -> bool:
        return self.time == ("none",)

    @property
    def time_columns(self) -> tuple[str, ...]:
        return () if self.ignores_time else tuple(map(_unsigned, self.time))

    def time_sign(self, name: str) -> int | None:
        """Return -1 if `time` names the column as -name, 1 if as +name, and otherwise None."""
        return -1 if f"-{name}" in self.time else 1 if f"+{name}" in self.time else None

    @property
    def mask_column(self) -> str | None:
        return self.mask if isinstance(self.mask, str) else None

    @property
    def recording_column(self) -> str | None:
        """The column that tells recordings apart. Several are joined into one, named "A,B"."""
        if isinstance(self.recordings, tuple):
            return ",".join(self.recordings)
        return None if self.recordings == "files" else self.recordings

    @property
    def recording_parts(self) -> tuple[str, ...]:
        """The columns that make up `recording_column`, unless a table has one of that very name."""
        if isinstance(self.recordings, tuple):
            return self.recordings
        column = self.recording_column
        return tuple(name.strip() for name in column.split(",")) if column else ()

    @property
    def named_columns(self) -> set[str | None]:
        """All that options name in a file, other than variables."""
        return {*self.time_columns, *self.reserved, *self.recording_parts}

    @property
    def reserved(self) -> tuple[str | None, str | None]:
        """The columns that options name, and that hold neither time nor a variable."""
        return self.mask_column, self.recording_column

    @property
    def missing_numbers(self) -> list[float]:
        """Those of the missing-value codes that are numbers."""
        numbers = []
        for code in self.missing:
            with suppress(ValueError):
                numbers.append(float(code.replace(",", ".")))
        return numbers


OPTIONS = options_of(Reading)


def _unsigned(name: str) -> str:
    return name[1:] if name.startswith(("+", "-")) else name


def _storable(value: Any) -> Any:
    if isinstance(value, tuple):
        return list(value)
    return int(value) if isinstance(value, Integral) else str(value)
