"""Results on standard output, and remarks on standard error. Text is never read as markup."""

import sys
from enum import StrEnum
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

if TYPE_CHECKING:
    import pandas as pd


class LinkFormat(StrEnum):
    TABLE = "table"
    CSV = "csv"
    JSON = "json"


# The flags of the commands that give links.
LinkForm = Annotated[LinkFormat, typer.Option("--format", help="How the links are printed.")]
Folder = Annotated[
    Path | None,
    typer.Option(
        "--output", "-o", metavar="DIR", help="Write the result, pictures and a page here."
    ),
]
Overwrite = Annotated[bool, typer.Option("--overwrite", help="Replace an earlier result in DIR.")]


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
