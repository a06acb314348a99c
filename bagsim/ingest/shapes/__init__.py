"""Step 2, shapes: from a table as it is published to a row a time and a column a variable.

A shape is one file and one record here. Its reader returns None for a table of another shape.
"""

from collections.abc import Callable
from dataclasses import dataclass

from bagsim.data.messages import Remarks, listed, option, without_ignore_time
from bagsim.errors import InputError, unknown_name
from bagsim.ingest.options import TIDY, Options
from bagsim.ingest.shapes.across import ACROSS, read_across
from bagsim.ingest.shapes.keys import LONG
from bagsim.ingest.shapes.long import PANEL, read_long, read_panel
from bagsim.ingest.shapes.months import BY_MONTHS, read_months
from bagsim.ingest.shapes.shaped import Shaped
from bagsim.ingest.table import Table


@dataclass(frozen=True)
class Shape:
    read: Callable[[Table, Options, Remarks], Shaped | None]
    needs: str  # what a table must have, for the message if it lacks that


_NAME_TIME = f"If the time is not found, name its column with {option('time')}"

# They are tried in this order, unless `layout` names one.
SHAPES = {
    BY_MONTHS: Shape(read_months, "a column for each of the twelve months"),
    ACROSS: Shape(read_across, "a column of numbers for each time"),
    LONG: Shape(read_long, f"one row for each time and key, and a column of values. {_NAME_TIME}"),
    PANEL: Shape(read_panel, f"one row for each unit and wave, and values. {_NAME_TIME}"),
    TIDY: Shape(lambda table, options, remarks: Shaped(table), "nothing"),
}


def reshape(table: Table, options: Options, remarks: Remarks) -> Shaped:
    if table.frame.empty:
        raise InputError(f"No values were found in {table.source}.")
    if options.layout not in (None, *SHAPES):
        raise unknown_name("layout", options.layout, SHAPES)
    for layout in [options.layout] if options.layout else SHAPES:
        try:
            shaped = SHAPES[layout].read(table, options, remarks)
        except InputError as error:
            raise InputError(without_ignore_time(error)) from None
        if shaped is not None:
            if shaped.layout != TIDY:
                remarks.layouts.append(layout)
            return shaped
    raise InputError(
        f"{table.source} has the columns {listed(table.frame)}, but {option('layout', layout)} "
        f"needs {SHAPES[layout].needs}."
    )
