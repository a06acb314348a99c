"""Step 2, shapes: from a table as it is published to a row a time and a column a variable.

A shape is one file and one record here. Its reader returns None for a table of another shape.
"""

from collections.abc import Callable
from dataclasses import dataclass

from bagsim.data.messages import listed, needing_time
from bagsim.errors import InputError, unknown_name
from bagsim.ingest.layouts.across import ACROSS, read_across
from bagsim.ingest.layouts.keys import LONG
from bagsim.ingest.layouts.long import PANEL, read_long, read_panel
from bagsim.ingest.layouts.months import BY_MONTHS, read_months
from bagsim.ingest.layouts.tidy import TidyTable
from bagsim.ingest.options import TIDY, Reading, Remarks
from bagsim.ingest.table import Table
from bagsim.options import spelled


@dataclass(frozen=True)
class Layout:
    read: Callable[[Table, Reading, Remarks], TidyTable | None]
    needs: str  # what a table must have, for the message if it lacks that


_NAME_TIME = f"If the time is not found, name its column with {spelled('time')}"

# They are tried in this order, unless `layout` names one.
LAYOUTS = {
    BY_MONTHS: Layout(read_months, "a column for each of the twelve months"),
    ACROSS: Layout(read_across, "a column of numbers for each time"),
    LONG: Layout(read_long, f"one row for each time and key, and a column of values. {_NAME_TIME}"),
    PANEL: Layout(read_panel, f"one row for each unit and wave, and values. {_NAME_TIME}"),
    TIDY: Layout(lambda table, reading: TidyTable(table), "nothing"),
}


def reshape(table: Table, reading: Reading) -> TidyTable:
    if table.frame.empty:
        raise InputError(f"No values were found in {table.source}.")
    if reading.layout not in (None, *LAYOUTS):
        raise unknown_name("layout", reading.layout, LAYOUTS)
    for layout in [reading.layout] if reading.layout else LAYOUTS:
        with needing_time():
            tidy = LAYOUTS[layout].read(table, reading)
        if tidy is not None:
            if tidy.layout != TIDY:
                reading.remarks.layouts.append(layout)
            return tidy
    raise InputError(
        f"{table.source} has the columns {listed(table.frame)}, but {spelled('layout', layout)} "
        f"needs {LAYOUTS[layout].needs}."
    )
