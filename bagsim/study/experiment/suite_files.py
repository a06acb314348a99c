"""Reading the two CSV files of outside data: an index, and a true graph."""

import csv
import io
from collections.abc import Sequence
from pathlib import Path

import numpy as np

from bagsim.edges import EDGES, FORWARD, NONE, UNORIENTED
from bagsim.errors import InputError, unknown_name
from bagsim.graph import MIRRORED
from bagsim.ingest.decoding import decode

LONGEST_LAG = 1000

Rows = dict[int, dict[str, str]]  # by the line in the file


def read_rows(path: Path, required: Sequence[str]) -> tuple[list[str], Rows]:
    """The columns, in lower case, and the rows that are not empty."""
    try:
        text, _ = decode(path.read_bytes(), str(path))
        separator = max(",;\t", key=text.lstrip().partition("\n")[0].count)
        reader = csv.reader(io.StringIO(text, newline=None), delimiter=separator)
        numbered = [(reader.line_num, [cell.strip() for cell in row]) for row in reader]
    except OSError as error:
        raise InputError(f"Cannot read {path}: {error.strerror}.") from None
    except csv.Error:
        raise InputError(f"{path} is no CSV file. Save it as one.") from None
    lines = {line: cells for line, cells in numbered if any(cells)}
    columns = [name.lower() for name in lines.pop(min(lines))] if lines else []
    for name in required:
        if columns.count(name) != 1:
            raise InputError(
                f"{path} needs one column named {name!r}. Its first line should hold "
                f"{','.join(required)}, and holds {','.join(columns)[:80]!r}."
            )
    for line, cells in lines.items():
        if any(cells[len(columns) :]):
            raise InputError(f"Line {line} of {path} has more cells than there are columns.")
        cells += [""] * (len(columns) - len(cells))
    return columns, {line: dict(zip(columns, cells, strict=False)) for line, cells in lines.items()}


def read_truth(path: Path, names: Sequence[str]) -> tuple[np.ndarray, bool]:
    """The coded graph, and whether it has lags.

    Without lags, a link with a direction stands at lag 1 and any other at lag 0. Arrows both ways
    at lag 0 become `o-o`. Either way the graph gives the right `pairs` and `directed` links.
    """
    columns, rows = read_rows(path, ("cause", "effect"))
    has_lags = "lag" in columns and (not rows or any(row["lag"] for row in rows.values()))
    edges: dict[tuple[int, int, int], int] = {}
    for line, row in rows.items():
        try:
            _add(edges, *_link(row, names, has_lags))
        except InputError as error:
            raise InputError(f"Line {line} of {path}: {error}") from None
    graph = np.zeros((len(names), len(names), 1 + max((at[2] for at in edges), default=0)), "u1")
    for place, edge in edges.items():
        graph[place] = edge
    return graph, has_lags


def _link(row: dict[str, str], names: Sequence[str], has_lags: bool) -> tuple[int, int, int, int]:
    for name in (row["cause"], row["effect"]):
        if name not in names:
            raise unknown_name("variable", name, names)
    cause, effect = names.index(row["cause"]), names.index(row["effect"])
    text = row.get("edge") or EDGES[FORWARD]
    if text not in EDGES:
        raise unknown_name("edge", text, EDGES[1:])
    edge, backward = EDGES.index(text), text[0] == "<" and text[-1] != ">"
    if has_lags:
        lag = _lag(row["lag"])
    else:
        lag = int(cause == effect or (text[0] == "<") != (text[-1] == ">"))
    if backward and lag and has_lags:
        raise InputError(f"{text!r} at lag {lag} points into the past. Swap cause and effect.")
    if cause == effect and not lag:
        raise InputError(f"{row['cause']!r} cannot cause itself at lag 0.")
    return (effect, cause, lag, MIRRORED[edge]) if backward else (cause, effect, lag, edge)


def _lag(text: str) -> int:
    digits = text.removesuffix(".0")
    if not (digits.isdecimal() and int(digits) <= LONGEST_LAG):
        raise InputError(
            f"The lag {text!r} will not do. Give every link a whole number from 0 to "
            f"{LONGEST_LAG}, or leave the column out."
        )
    return int(digits)


def _add(edges: dict[tuple[int, int, int], int], i: int, j: int, lag: int, edge: int) -> None:
    before = edges.get((i, j, lag), NONE)
    if before not in (NONE, edge):
        if lag or edge != FORWARD or before not in (MIRRORED[FORWARD], UNORIENTED):
            raise InputError(f"An earlier line gives this link as {EDGES[before]!r}. Remove one.")
        edge = UNORIENTED
    edges[i, j, lag] = edge
    if not lag:
        edges[j, i, 0] = MIRRORED[edge]
