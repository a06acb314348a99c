"""A table in tidy form, and the pieces that every shape needs to bring it there."""

import re
from collections.abc import Sequence
from dataclasses import dataclass, replace
from unicodedata import normalize

import numpy as np
import pandas as pd

from bagsim.data.messages import listed
from bagsim.data.recording import MAX_VARIABLES, Times, check_size
from bagsim.errors import InputError
from bagsim.ingest.cells import Kind, distinct, is_unnamed, kind_of, without_flag
from bagsim.ingest.options import TIDY, Reading
from bagsim.ingest.table import Table, to_numbers
from bagsim.options import spelled


@dataclass(frozen=True)
class TidyTable:
    """A table with a row for each time and a column for each variable."""

    table: Table
    layout: str = TIDY
    times: Times | None = (
        None  # if the shape gave them. The rows are then sorted; no column is time
    )
    unit: str | None = None  # the column that tells recordings apart, whose rows lie together
    origin: tuple[Table, np.ndarray] | None = None  # the table given, and where each row went
    is_picked: bool = False  # whether `columns` has done its work already


def spread(
    source: Table,
    layout: str,
    times: Times,
    series: np.ndarray,
    names: Sequence[str],
    units: pd.Series | None = None,
) -> TidyTable:
    """From (row, variable) values, whose rows are in the order of unit and time."""
    frame = pd.DataFrame(series, columns=distinct(names))
    unit = None
    if units is not None:
        unit = distinct([*frame, str(units.name)])[-1]
        frame[unit] = units.to_numpy()
    table = Table(
        frame,
        source.source,
        lambda row: f"time {times.scale.label(times.ticks[row])}",
        path=source.path,
    )
    return TidyTable(table, layout, times, unit)


def holds_numbers(column: pd.Series) -> bool:
    """Whether most of its cells are numbers, by a sample. False if it has none."""
    if column.dtype.kind in "biuf":
        return bool(column.notna().any())
    if column.dtype.kind in "mMc":
        return False
    sample = column.iloc[:: max(len(column) // 100, 1)].dropna()
    cells = (sample if len(sample) > 10 else column.dropna().iloc[:100]).tolist()
    kinds = [kind_of(without_flag(str(cell))) for cell in cells]
    return kinds.count(Kind.NUMBER) > kinds.count(Kind.WORD) + kinds.count(Kind.TIME)


def values_of(table: Table, name: str, reading: Reading) -> np.ndarray:
    """A column that has to hold numbers, without the flags that statistics offices add."""
    column = table.frame[name]
    if column.dtype.kind == "O":
        codes, cells = pd.factorize(column)
        bare = [without_flag(cell) if isinstance(cell, str) else cell for cell in cells.tolist()]
        if bare != cells.tolist():
            reading.note(f"Flags beside the numbers of {table.source} are passed over.")
            column = pd.Series(np.array([*bare, None], dtype=object)[codes], column.index)
    alone = replace(table, frame=column.to_frame(name))
    numbers = to_numbers(alone, name, replace(reading, columns=(name,)))
    assert numbers is not None
    return numbers


def name_series(labels: pd.DataFrame, wanted: Sequence[str]) -> list[str]:
    """A name for each row, from as few of its labels as tell the rows apart."""
    texts = [[as_label(cell) for cell in labels[name].tolist()] for name in labels]
    unique = [text for text in texts if all(text) and len(set(text)) == len(labels)]
    if unique:
        return max(unique, key=lambda text: len(set(wanted).intersection(text)))
    names = [""] * len(labels)
    for text in texts:
        longer = [".".join(filter(None, pair)) for pair in zip(names, text, strict=True)]
        if len(set(longer)) > len(set(names)):
            names = longer
    # A label that is missing among others was most likely NA, as for Namibia.
    return distinct(name or ("NA" if any(names) else f"X{row}") for row, name in enumerate(names))


def pick_series(
    names: Sequence[str], steps: int, table: Table, reading: Reading, key: str | None = None
) -> np.ndarray:
    """The positions of the series to keep, which are checked against the limits before any move."""
    stem = table.path.stem if table.path else None
    asked = {*reading.columns, *(name.removeprefix(f"{stem}.") for name in reading.columns)}
    kept = [index for index, name in enumerate(names) if name in asked]
    kept = kept and [
        i for i, name in enumerate(names) if name in asked or name == reading.mask_column
    ]
    kept = kept or list(range(len(names)))
    if len(kept) > MAX_VARIABLES:
        remedy = spelled("recordings", key) if key else spelled("layout", "panel")
        raise InputError(
            f"There are {len(kept):,} series in {table.source}, and the limit is {MAX_VARIABLES} "
            f"variables. Pick some of {listed(names, 3)} with {spelled('columns')}, or pool them "
            f"as recordings with {remedy}."
        )
    check_size(steps, len(kept), table.source)
    return np.array(kept)


def as_label(cell: object) -> str:
    if pd.isna(cell):
        return ""
    if isinstance(cell, float) and cell.is_integer():
        return str(int(cell))
    return " ".join(normalize("NFC", str(cell)).split())


def natural_order(names: Sequence[str]) -> np.ndarray:
    """The positions of the names in sorted order, with p2 before p10."""

    def key(position: int) -> tuple[list[str | int], str]:
        pieces = re.split(r"(\d+)", names[position].casefold())
        return [int(p) if index % 2 else p for index, p in enumerate(pieces)], names[position]

    return np.array(sorted(range(len(names)), key=key), dtype=np.int64)


def note_left_out(names: Sequence[str], reason: str, table: Table, reading: Reading) -> None:
    if named := [name for name in names if not is_unnamed(name)]:
        reading.note(f"Left out of {table.source} as {reason}: {listed(named)}.")


def is_asked_for(names: Sequence[str], reading: Reading) -> bool:
    """Whether an option names one of these columns, and so takes the table as it stands."""
    return not {*reading.columns, reading.mask_column}.isdisjoint(names)
