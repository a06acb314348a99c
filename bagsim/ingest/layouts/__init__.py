"""Step 2, layouts: from a table as it is published to a row a time and a column a variable.

A layout is one function and one record here. The function returns None for another layout.
"""

from collections.abc import Callable
from dataclasses import dataclass

from bagsim.data.messages import listed, needing_time
from bagsim.errors import InputError, unknown_name
from bagsim.ingest.layouts.across import read_across
from bagsim.ingest.layouts.long import read_long, read_panel
from bagsim.ingest.layouts.months import read_months
from bagsim.ingest.layouts.tidy import TidyTable
from bagsim.ingest.options import ACROSS, BY_MONTHS, LONG, PANEL, TIDY, Reading
from bagsim.ingest.table import Table
from bagsim.options import spelled


@dataclass(frozen=True)
class Layout:
    """A way in which tables are published, and the function that makes such a table tidy."""

    read: Callable[[Table, Reading], TidyTable | None]
    needs: str  # what a table must have, for the message if it lacks that


_NAME_TIME = f"If the time is not found, name its column with {spelled('time')}"

# They are tried in this order, unless `layout` names one.
LAYOUTS = {
    BY_MONTHS: Layout(read_months, "a column for each of the twelve months"),
    ACROSS: Layout(read_across, "a column of numbers for each time"),
    LONG: Layout(read_long, f"one row for each time and key, and a column of values. {_NAME_TIME}"),
    PANEL: Layout(read_panel, f"one row for each unit and wave, and values. {_NAME_TIME}"),
    TIDY: Layout(lambda table, _: TidyTable(table), "nothing"),
}


def reshape(table: Table, reading: Reading) -> TidyTable:
    """Recognise the layout of the table, unless the options name it, and make the table tidy."""
    if table.frame.empty:
        raise InputError(f"No values were found in {table.source}.")
    if reading.layout not in (None, *LAYOUTS):
        raise unknown_name("layout", reading.layout, LAYOUTS)
    for layout in [reading.layout] if reading.layout else LAYOUTS:
        with needing_time():
            tidy = LAYOUTS[layout].read(table, reading)
        if tidy is not None:
            if tidy.times is not None:
                reading.remarks.layouts.append(layout)
            return tidy
    raise InputError(
        f"{table.source} has the columns {listed(table.frame)}, but {spelled('layout', layout)} "
        f"needs {LAYOUTS[layout].needs}."
    )
