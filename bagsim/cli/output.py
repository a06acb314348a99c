"""Results on standard output, and remarks on standard error. Text is never read as markup."""

import sys
from typing import TYPE_CHECKING, Any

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
