"""A user's table before its columns are given their roles."""

from collections.abc import Callable
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from bagsim.errors import unknown_name
from bagsim.ingest.names import INDEX, distinct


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
    found: dict[str, Any] = field(default_factory=dict, init=False)  # what was costly to find out

    def column(self, name: str) -> pd.Series:
        if name not in self.frame:
            raise unknown_name(f"column of {self.source}:", name, self.frame.columns)
        return self.frame[name]

    def locate(self, position: int) -> str:
        return f"{self.place(self.frame.index[position])} of {self.source}"

    def take(self, rows: np.ndarray | slice) -> "Table":
        return replace(self, frame=self.frame.iloc[rows])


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
