"""The source of outside data: the series and true graphs that an index lists."""

import csv
import hashlib
import io
import warnings
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass
from functools import cached_property, lru_cache
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np
from pydantic import Field

from bagsim.analysis.replicas import Sample
from bagsim.data.treatment import UNTREATED, Treatment
from bagsim.data.windows import Windows
from bagsim.edges import EDGES, FORWARD, NONE, UNORIENTED
from bagsim.errors import BagsimWarning, InputError, unknown_name
from bagsim.graph import MIRRORED
from bagsim.ingest.decoding import decode
from bagsim.models.family import Detail, Size
from bagsim.schema import Schema
from bagsim.study.experiment.source import Check

if TYPE_CHECKING:
    from bagsim.ingest import Prepared

FILES = ("series", "truth")
_TRUTH_COLUMNS = ("cause", "effect", "lag", "edge")
MOST_WARNED = 5  # data sets whose warnings are shown


class DataSet(Schema):
    """A row of the index, with all that a store must know to be read without the files."""

    row: int  # counted from 1, without the header
    line: int
    series: str
    truth: str
    group: str
    series_sha256: str
    truth_sha256: str
    variables: int = Field(ge=2)
    length: int = Field(ge=1)
    max_lag: int = Field(ge=0)
    has_lags: bool


def survey_index(index: Path) -> list[DataSet]:
    """Read every file that the index lists. A fault is raised with its row."""
    if not index.exists():
        raise InputError(
            f"There is no index at {index}. Write one: a CSV file with the columns series and "
            "truth. For the published suites, run `python -m tools.suites DATA runs/suites` in "
            "bagsim's repository; tools/README.md there says where to get DATA."
        )
    columns, rows = read_rows(index, FILES)
    if not rows:
        raise InputError(f"{index} lists no data set. Add a row for each series.")
    for name in sorted(set(columns) - {*FILES, "group", ""}):
        text = f"The column {name!r} of {index} is not used: only series, truth and group are."
        warnings.warn(text, BagsimWarning, stacklevel=1)
    found, unread = [], dict[str, Path]()
    for number, (line, row) in enumerate(rows.items(), 1):
        with _naming_row(index, number, line):
            for name in (name for name in (*FILES, "group") if row.get(name) == ""):
                raise InputError(f"Its {name} is empty.")
            series, truth = (index.parent / row[name] for name in FILES)
            hashes = {f"{name}_sha256": _sha256(index.parent / row[name]) for name in FILES}
            prepared = _prepared(series, hashes["series_sha256"], 0, True, UNTREATED)
            graph, has_lags = read_truth(truth, prepared.names)
            for name in set() if has_lags else {*read_rows(truth, ())[0]} - {*_TRUTH_COLUMNS, ""}:
                unread.setdefault(name, truth)
            length, variables = prepared.values.shape
            facts = {"length": length, "variables": variables, "max_lag": graph.shape[2] - 1}
            listed = {name: row.get(name, "") for name in (*FILES, "group")}
            place = {"row": number, "line": line, "has_lags": has_lags}
            found.append(DataSet.checked(listed | hashes | facts | place))
    for name, truth in sorted(unread.items()):
        text = (
            f"The column {name!r} of {truth} is not used, and the file gives no lags. So its links "
            "are scored without lags. If that column holds them, name it 'lag'."
        )
        warnings.warn(text, BagsimWarning, stacklevel=1)
    return found


def changed_files(stored: Sequence[DataSet], found: Sequence[DataSet]) -> list[str]:
    """How an index differs from the one that a store was made from. Files may be renamed."""
    if len(stored) != len(found):
        return [f"the index had {len(stored)} rows and has {len(found)}"]
    changes = []
    for then, now in zip(stored, found, strict=True):
        for name in FILES:
            if getattr(then, f"{name}_sha256") != getattr(now, f"{name}_sha256"):
                changes.append(f"{getattr(now, name)} in row {now.row} has changed")
        if then.group != now.group:
            changes.append(f"the group in row {now.row} has changed")
        if not changes and (then.variables, then.length) != (now.variables, now.length):
            changes.append(f"{now.series} in row {now.row} is read differently by this bagsim")
    return changes


@dataclass(frozen=True)
class Suite:
    """A `SampleSource`: the data sets of one group."""

    index: Path
    data_sets: tuple[DataSet, ...]
    seed: int

    users = False
    needs_pairs = True
    names = ()

    @property
    def models(self) -> int:
        return len(self.data_sets)

    @cached_property
    def size(self) -> Size:
        sets = self.data_sets
        return Size(max(one.variables for one in sets), max(one.max_lag for one in sets))

    @cached_property
    def length(self) -> int:
        return max(one.length for one in self.data_sets)

    def variables(self, model: int) -> int:
        return self.data_sets[model].variables

    def has_lags(self, model: int) -> bool:
        return self.data_sets[model].has_lags

    def sample(
        self,
        model: int,
        number: int,
        tau_max: int,
        keep_gaps: bool = False,
        treatment: Treatment = UNTREATED,
    ) -> Sample:
        prepared = self._read(model, tau_max, keep_gaps, treatment)
        windows = Windows(prepared.values, prepared.targets, tau_max)
        return Sample(windows, prepared.names, np.random.SeedSequence(self.seed))  # as in discover

    def truth(self, model: int, tau_max: int) -> dict[str, np.ndarray]:
        one, names = self.data_sets[model], self._read(model, tau_max).names
        with _naming_row(self.index, one.row, one.line):
            _check_unchanged(self.index.parent / one.truth, one.truth_sha256)
            return {"graph": read_truth(self.index.parent / one.truth, names)[0]}

    def details(self) -> dict[str, Detail]:
        return {}

    def truth_key(self) -> object:
        return self.data_sets[0].group

    def load_afresh(self, model: int, tau_max: int) -> None:
        _prepared.cache_clear()
        self._read(model, tau_max)

    def check(self, tau_max: int, check: Check, keep_gaps: bool = False) -> Iterator[str]:
        if 0 < (lagged := sum(one.has_lags for one in self.data_sets)) < self.models:
            yield (
                f"Of {self.models} truths that {self.index} scores together, {lagged} have lags. "
                "Only pairs and directed links rest on all; a column `group` would part them."
            )
        warned = 0
        for model, one in enumerate(self.data_sets):
            prepared = self._read(model, tau_max, keep_gaps)
            sample = self.sample(model, 0, tau_max, keep_gaps)
            with _naming_row(self.index, one.row, one.line):
                texts = [*prepared.warnings, *check(sample)]
            warned += bool(texts)
            if warned <= MOST_WARNED:
                yield from (f"Row {one.row} of {self.index} ({one.series}): {t}" for t in texts)
        if warned > MOST_WARNED:
            yield f"{warned - MOST_WARNED} more rows of {self.index} have such warnings."

    def described(self) -> dict[str, Any]:
        return {"data": self.index.name}

    def chosen(self) -> dict[str, Any]:
        return {}

    def effective(self) -> dict[str, Any]:
        return {"group": self.truth_key()}

    def unused(self) -> dict[str, str]:
        return {}

    def _read(
        self, model: int, tau_max: int, keep_gaps: bool = True, treatment: Treatment = UNTREATED
    ) -> "Prepared":
        one = self.data_sets[model]
        with _naming_row(self.index, one.row, one.line):
            path = self.index.parent / one.series
            return _prepared(path, one.series_sha256, tau_max, keep_gaps, treatment)


@lru_cache(maxsize=4)
def _prepared(
    path: Path, sha256: str, tau_max: int, keep_gaps: bool, treatment: Treatment
) -> "Prepared":
    from bagsim.ingest import prepare

    _check_unchanged(path, sha256)
    return prepare(path, tau_max=tau_max, keep_gaps=keep_gaps, **vars(treatment))


def _check_unchanged(path: Path, sha256: str) -> None:
    if _sha256(path) != sha256:
        raise InputError(f"{path} has changed since the run began. Restore it, and run again.")


def _sha256(path: Path) -> str:
    """Of a file, or of those in a folder such as a Zarr store."""
    if path.is_dir():
        parts = (f"{inner.name} {_sha256(inner)}" for inner in sorted(path.iterdir()))
        return hashlib.sha256("\n".join(parts).encode()).hexdigest()
    try:
        with path.open("rb") as file:
            return hashlib.file_digest(file, "sha256").hexdigest()
    except (FileNotFoundError, NotADirectoryError, PermissionError) as error:  # others may pass
        raise InputError(
            f"Cannot read {path}: {error.strerror}. Paths are relative to the index."
        ) from None


@contextmanager
def _naming_row(index: Path, row: int, line: int) -> Iterator[None]:
    try:
        yield
    except InputError as error:
        raise InputError(f"Row {row} (line {line}) of {index}: {error}") from None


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
