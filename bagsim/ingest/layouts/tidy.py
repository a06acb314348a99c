"""A table in tidy form, and the pieces that every layout needs to bring it there."""

from collections.abc import Sequence
from dataclasses import dataclass
from unicodedata import normalize

import numpy as np
import pandas as pd

from bagsim.data.messages import listed
from bagsim.data.recording import MAX_VARIABLES, Times, check_size
from bagsim.errors import InputError
from bagsim.ingest.cells import Kind, distinct, kind_of, without_flag
from bagsim.ingest.options import Reading
from bagsim.ingest.table import Table, to_numbers
from bagsim.options import spelled


@dataclass(frozen=True)
class TidyTable:
    """A table with a row for each time and a column for each variable."""

    table: Table
    # Each row's time, if the table was reshaped. The rows are then sorted, and no column is time.
    times: Times | None = None
    unit: str | None = None  # the column that tells recordings apart, whose rows lie together
    origin: tuple[Table, np.ndarray] | None = None  # the table given, and where each row went
    is_picked: bool = False  # whether `columns` has done its work already


def from_series(
    given: Table, times: Times, series: np.ndarray, names: Sequence[str], units: pd.Series | None
) -> TidyTable:
    """Return (row, variable) values, whose rows are in the order of unit and time, as a table."""
    frame = pd.DataFrame(series, columns=distinct(names))
    unit = None
    if units is not None:
        unit = distinct([*frame, str(units.name)])[-1]
        frame[unit] = units.to_numpy()
    label = times.scale.label
    table = Table(
        frame, given.source, lambda row: f"time {label(times.ticks[row])}", path=given.path
    )
    return TidyTable(table, times, unit)


def name_from_file(table: Table, reading: Reading) -> str:
    """Name a lone series after its file. Files that are pooled must agree on a name, though."""
    own = table.path.name.partition(".")[0] if table.path and reading.recordings is None else ""
    return own or "value"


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
            column = pd.Series(np.array([*bare, None], dtype=object)[codes], name=name)
    numbers = to_numbers(table, column, reading, must=True)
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
    """Return the positions of the series that `columns` asks for, if they are within the limits."""
    stem = table.path.stem if table.path else None
    asked = {*reading.columns, *(name.removeprefix(f"{stem}.") for name in reading.columns)}
    wanted = set(names) if asked.isdisjoint(names) else {*asked, reading.mask_column}
    kept = [index for index, name in enumerate(names) if name in wanted]
    if len(kept) > MAX_VARIABLES:
        remedy = spelled("recordings", key) if key else spelled("layout", "panel")
        raise InputError(
            f"There are {len(kept):,} series in {table.source}, and the limit is {MAX_VARIABLES:,} "
            f"variables. Pick some of {listed(names, 3)} with {spelled('columns')}, or pool them "
            f"as recordings with {remedy}."
        )
    check_size(steps, len(kept), table.source)
    return np.array(kept)


def as_label(cell: object) -> str:
    """Return a cell as text, with plain spaces and without a trailing .0."""
    if pd.isna(cell):
        return ""
    if isinstance(cell, float) and cell.is_integer():
        return str(int(cell))
    return " ".join(normalize("NFC", str(cell)).split())


def is_asked_for(names: Sequence[str], reading: Reading) -> bool:
    """Whether an option names one of these columns, and so takes the table as it stands."""
    return not {*reading.columns, reading.mask_column}.isdisjoint(names)


def cells_of(table: Table, steps: list[str], reading: Reading) -> np.ndarray:
    """Return these columns as numbers, with dims (row, column)."""
    cells = table.frame[steps]
    if all(dtype.kind in "biuf" for dtype in cells.dtypes):
        return cells.to_numpy(dtype=np.float64, na_value=np.nan)
    return np.column_stack([values_of(table, name, reading) for name in steps])
