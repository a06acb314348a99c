"""Results on standard output, and messages on standard error. Text is never read as markup."""

import logging
import sys
import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from typing import TYPE_CHECKING, Any

from bagsim.errors import BagsimWarning

if TYPE_CHECKING:
    import pandas as pd


def say(message: object) -> None:
    print(message, file=sys.stderr, flush=True)


def print_table(frame: "pd.DataFrame") -> None:
    print_rows([list(frame.columns), *frame.to_numpy().tolist()])


def print_rows(rows: list[list[Any]]) -> None:
    """Aligned columns that are never cut or wrapped, so that they survive a pipe."""
    from rich.cells import cell_len, set_cell_size

    texts = [[str(cell) for cell in row] for row in rows]
    widths = [max(map(cell_len, column)) for column in zip(*texts, strict=True)]
    for row in texts:
        print("  ".join(map(set_cell_size, row, widths)).rstrip())


def duration(seconds: float) -> str:
    if seconds < 90:
        return f"{seconds:.0f} s"
    return f"{seconds / 60:.0f} min" if seconds < 5400 else f"{seconds / 3600:,.1f} h"


class _Plain(logging.Handler):
    def emit(self, record: logging.LogRecord) -> None:
        say(record.getMessage())


@contextmanager
def plain_messages() -> Iterator[None]:
    """Show bagsim's log and warnings as bare lines."""
    log, handler, usual = logging.getLogger("bagsim"), _Plain(), warnings.showwarning

    def show(message: Warning | str, category: type[Warning], *where: Any, **more: Any) -> None:
        if issubclass(category, BagsimWarning):
            say(f"Warning: {message}")
        else:
            usual(message, category, *where, **more)

    level = log.level
    log.addHandler(handler)
    log.setLevel(logging.INFO)
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("always", BagsimWarning)
            warnings.showwarning = show
            yield
    finally:
        log.removeHandler(handler)
        log.setLevel(level)
