"""Step 2, shapes: from a table as it is published to a row a time and a column a variable.

A shape is one file and one record here. Its reader returns None for a table of another shape.
"""

from collections.abc import Callable
from dataclasses import dataclass

from bagsim.data.messages import listed, needing_time
from bagsim.errors import InputError, unknown_name
from bagsim.ingest.options import TIDY, Reading, Remarks
from bagsim.ingest.shapes.across import ACROSS, read_across
from bagsim.ingest.shapes.keys import LONG
from bagsim.ingest.shapes.long import PANEL, read_long, read_panel
from bagsim.ingest.shapes.months import BY_MONTHS, read_months
from bagsim.ingest.shapes.shaped import Shaped
from bagsim.ingest.table import Table
from bagsim.options import spelled


@dataclass(frozen=True)
class Shape:
    read: Callable[[Table, Reading, Remarks], Shaped | None]
    needs: str  # what a table must have, for the message if it lacks that


_NAME_TIME = f"If the time is not found, name its column with {spelled('time')}"

# They are tried in this order, unless `layout` names one.
SHAPES = {
    BY_MONTHS: Shape(read_months, "a column for each of the twelve months"),
    ACROSS: Shape(read_across, "a column of numbers for each time"),
    LONG: Shape(read_long, f"one row for each time and key, and a column of values. {_NAME_TIME}"),
    PANEL: Shape(read_panel, f"one row for each unit and wave, and values. {_NAME_TIME}"),
    TIDY: Shape(lambda table, reading: Shaped(table), "nothing"),
}


def reshape(table: Table, reading: Reading) -> Shaped:
    if table.frame.empty:
        raise InputError(f"No values were found in {table.source}.")
    if reading.layout not in (None, *SHAPES):
        raise unknown_name("layout", reading.layout, SHAPES)
    for layout in [reading.layout] if reading.layout else SHAPES:
        with needing_time():
            shaped = SHAPES[layout].read(table, reading)
        if shaped is not None:
            if shaped.layout != TIDY:
                reading.remarks.layouts.append(layout)
            return shaped
    raise InputError(
        f"{table.source} has the columns {listed(table.frame)}, but {spelled('layout', layout)} "
        f"needs {SHAPES[layout].needs}."
    )
