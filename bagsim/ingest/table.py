"""A user's table before its columns are given their roles, and reading a column as numbers."""

import re
from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass, field, replace
from numbers import Number
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from bagsim.data.messages import listed
from bagsim.errors import InputError, unknown_name
from bagsim.ingest.cells import (
    GAPS,
    INDEX,
    distinct,
    evident_decimal,
    is_two_numbers,
    is_unnamed,
    to_number,
)
from bagsim.ingest.options import Reading
from bagsim.options import spelled

MAX_FILE_BYTES = 2_000_000_000

_TRUTH = {"true": 1.0, "false": 0.0}
_CHOICES = {**_TRUTH, "yes": 1.0, "no": 0.0, "1": 1.0, "0": 0.0, "1.0": 1.0, "0.0": 0.0}
_QUANTITY = re.compile(r"[-+−]?\d[\d.,]*\s?[^\d\s.,:/-]\S{0,7}")


@dataclass(frozen=True)
class Table:
    """Columns with distinct string names. The frame's index counts the source's rows from 0."""

    frame: pd.DataFrame
    source: str  # what messages call it
    place: Callable[[int], str] = "row {}".format  # where the source holds a row, as in "line 12"
    decimal: str | None = None  # the decimal mark of its text, if known
    path: Path | None = None
    labels: pd.Index | None = None  # the index of the pandas or xarray object that it came from
    may_count_days: bool = True  # whether bare numbers may be a spreadsheet's days
    units: dict[str, str] = field(default_factory=dict)  # of the columns that state theirs
    found: dict[str, Any] = field(default_factory=dict, init=False)  # what was costly to find out

    def column(self, name: str) -> pd.Series:
        if name not in self.frame:
            raise unknown_name(f"column of {self.source}:", name, self.frame.columns)
        return self.frame[name]

    def locate(self, position: int) -> str:
        return f"{self.place(self.frame.index[position])} of {self.source}"

    def title(self, name: str) -> str:
        """Return a column's name together with its units."""
        return f"{name} {self.units.get(name, '')}".strip()

    def take(self, rows: np.ndarray | slice) -> "Table":
        if isinstance(rows, slice) and rows == slice(None):  # the usual case, for each recording
            return self
        return replace(self, frame=self.frame.iloc[rows])

    def without_empty_rows(self) -> "Table":
        if not self.frame.iloc[:, 0].hasnans:
            return self
        filled = self.frame.notna().any(axis=1).to_numpy()
        if not filled.any():
            raise InputError(f"No values were found in {self.source}.")
        return self.take(filled)

    def note_left_out(self, names: Sequence[str], reason: str, reading: Reading) -> None:
        if named := [name for name in names if not is_unnamed(name)]:
            reading.note(f"Left out of {self.source} as {reason}: {listed(named)}.")


def from_frame(data: pd.DataFrame | pd.Series, source: str) -> Table:
    """A pandas object as a table. An index that says anything becomes its first columns."""
    frame = data.to_frame() if isinstance(data, pd.Series) else data
    names = [_flat_name(name) for name in frame.columns]
    index = frame.index
    counts_rows = isinstance(index, pd.RangeIndex) and index.step == 1 and index.name is None
    if not counts_rows:
        names = [INDEX if name is None else str(name) for name in index.names] + names
    frame = frame.set_axis(range(frame.shape[1]), axis=1)
    frame = frame.reset_index(drop=counts_rows, allow_duplicates=True)
    return Table(frame.set_axis(distinct(names), axis=1), source, labels=index)


def _flat_name(name: object) -> str:
    parts = name if isinstance(name, tuple) else (name,)
    return ".".join(str(part) for part in parts if part != "")


def check_file_size(size: int, source: str) -> None:
    if size > MAX_FILE_BYTES:
        raise InputError(
            f"{source} is larger than the limit of {MAX_FILE_BYTES / 1e9:g} GB, once unpacked. "
            "Save only the columns and the span that you need."
        )


def to_numbers(table: Table, column: pd.Series, reading: Reading, must: bool) -> np.ndarray | None:
    """Return a column of the table as float64 with NaN at its gaps, or None if it is text.

    A column that is mostly numbers, or that `must` hold numbers, may hold nothing else.
    """
    if column.dtype.kind in "biuf":
        return column.to_numpy(dtype=np.float64, na_value=np.nan)
    if column.dtype.kind == "c":
        raise InputError(f"Column {column.name!r} of {table.source} holds complex numbers.")
    codes, uniques = pd.factorize(column)
    cells = uniques.tolist()
    decimal = reading.decimal or _decimal(table, str(column.name), cells, codes)
    read = [_read_cell(cell, decimal, reading.use("missing")) for cell in cells]
    is_word = np.array([number is None for number in read] + [False])  # code -1 is a gap
    numbers = np.array([*read, np.nan], dtype=np.float64)
    is_number = ~np.isnan(numbers)
    if any(isinstance(cells[code], str) for code in np.flatnonzero(is_number)):
        reading.use("decimal")
    if not is_word.any():
        return numbers[codes]
    if must or is_number.sum() > is_word.sum() or is_number[codes].sum() >= is_word[codes].sum():
        row = int(is_word[codes].argmax())
        word = str(cells[codes[row]]).strip()
        raise InputError(
            f"Column {column.name!r} holds {word!r} at {table.locate(row)}, which is not a number. "
            f"Correct it, or declare it a gap with {spelled('missing', word)}."
        )
    return None


def number_with_unit(table: Table, name: str) -> str | None:
    """The first cell of a text column, if it and the next ones read like "5.8 mm"."""
    cells = [str(cell).strip() for cell in table.column(name).dropna().head(20)]
    return cells[0] if cells and all(map(_QUANTITY.fullmatch, cells)) else None


def to_choice(table: Table, name: str) -> np.ndarray:
    """A mask column as truth values. An empty cell is false."""
    codes, cells = pd.factorize(table.column(name))
    words = [str(cell).strip().lower() for cell in cells]
    for code, word in enumerate(words):
        if word not in _CHOICES:
            raise InputError(
                f"The mask column {name!r} holds {str(cells[code])!r} at "
                f"{table.locate(int((codes == code).argmax()))}. {spelled('mask')} needs true or 1 "
                "at the target times, and false or 0 elsewhere."
            )
    return np.array([_CHOICES[word] for word in words] + [0], dtype=bool)[codes]


def ambiguous_number(cell: str, name: str, where: str) -> InputError:
    return InputError(
        f"Column {name!r} holds {cell!r} at {where}, which could be {to_number(cell, '.'):g} or "
        f"{to_number(cell, ','):g}. Pass {spelled('decimal', '.')} or {spelled('decimal', ',')}."
    )


def _decimal(table: Table, name: str, cells: list[object], codes: np.ndarray) -> str:
    texts = {code: cell for code, cell in enumerate(cells) if isinstance(cell, str)}
    marked = [text for text in texts.values() if "," in text or "." in text]
    mark = evident_decimal(marked[:1000]) or table.decimal
    if mark is None:
        # Among plain integers, 1.234 may be a thousand and more.
        has_integers = any(str(cell).strip().isdecimal() for cell in cells)
        for code, text in texts.items():
            if ("," in text or has_integers) and is_two_numbers(text):
                raise ambiguous_number(text, name, table.locate(int((codes == code).argmax())))
    return mark or "."


def _read_cell(cell: object, decimal: str, codes: tuple[str, ...]) -> float | None:
    if isinstance(cell, Number):
        return to_number(str(cell), ".") if not isinstance(cell, bool) else float(cell)
    text = str(cell).strip()
    if text in GAPS or text in codes:
        return np.nan
    return _TRUTH.get(text.lower(), to_number(text, decimal))


def refuse_taken(names: Iterable[str], taken: dict[str | None, str]) -> None:
    """Raise an error if a column is asked for as a variable, and has another role in `taken`."""
    for name in names:
        if name in taken:
            raise InputError(
                f"Column {name!r} is the {taken[name]}, and cannot be a variable too. "
                f"Leave it out of {spelled('columns')}."
            )
