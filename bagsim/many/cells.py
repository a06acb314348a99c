"""Cut the series into cells, and analyse a run of cells, which is a *tile*."""

import math
import re
import time
from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass, field, replace
from typing import Any, NamedTuple

import numpy as np
import xarray as xr

from bagsim.analysis.replicas import WORTH_PROCESSES, OnProgress
from bagsim.analysis.result import LINK, VARIABLES, Result
from bagsim.analysis.spec import Spec
from bagsim.data.concerns import Concern, Kind
from bagsim.data.messages import listed
from bagsim.data.recording import Recording
from bagsim.data.series import Prepared
from bagsim.data.times import within
from bagsim.data.treatment import without_stretches
from bagsim.errors import BagsimError, InputError
from bagsim.ingest.options import Reading
from bagsim.ingest.pipeline import prepare_read
from bagsim.many.options import START, Many
from bagsim.many.series import NO_VALUES, Grid, Listed, Series, Unusable, check_count, split
from bagsim.options import spelled

ANALYSED = "analysed"
# The attrs of one result that become variables of many.
OF_CELL = {
    "windows": "number of usable windows",
    "degenerate_runs": "runs in which conditions explained a variable exactly",
    "alpha": "the α that was chosen",
    "expected_precision": "precision on twins",
    "expected_recall": "recall on twins",
}
MOST_IN_TILE, TILE_VALUES = 250, 2**22  # cells, and their values

# Analyses one series as `discover` does. The result has all its notes and warnings.
Analyse = Callable[[Prepared, Spec], Result]


@dataclass
class Outcome:
    """What was found in a tile. All but the arrays is plain JSON."""

    status: list[str] = field(default_factory=list)  # by cell
    reason: list[str] = field(default_factory=list)
    attrs: dict[str, Any] | None = None  # those that all its analysed cells share
    # By topic: the first cell that has it, its text there, how many have it, and if in those words.
    notes: dict[str, list[Any]] = field(default_factory=dict)
    warnings: dict[str, list[Any]] = field(default_factory=dict)
    arrays: dict[str, np.ndarray] = field(default_factory=dict)  # the analysed cells, stacked

    def add(self, other: "Outcome") -> None:
        """Append the cells that follow, without their arrays."""
        for ours, theirs in ((self.notes, other.notes), (self.warnings, other.warnings)):
            for topic, (cell, text, count, is_same) in theirs.items():
                held = ours.setdefault(topic, [len(self.status) + cell, text, 0, True])
                held[2:] = held[2] + count, held[3] and is_same and text == held[1]
        if other.attrs is not None:
            mine = other.attrs if self.attrs is None else self.attrs
            self.attrs = {key: one for key, one in mine.items() if other.attrs.get(key) == one}
        self.status += other.status
        self.reason += other.reason


def _by_topic(remarks: Iterable[str]) -> dict[str, list[Any]]:
    """A topic is a warning's kind, or else its first sentence without the names and numbers."""
    found: dict[str, list[Any]] = {}
    for text in remarks:
        if isinstance(text, Concern) and text.kind is not Kind.OTHER:
            topic = text.kind.name
        else:
            topic = re.sub(r"'[^']*'(, '[^']*')*|\d[\d,.:-]*", "", text.partition(". ")[0])
        topic += text * (topic in found and not isinstance(text, Concern))
        found.setdefault(topic, [0, str(text), 1, True])
    return found


class Task(NamedTuple):
    """All that a process needs to analyse one tile."""

    series: Iterable[Series | Unusable]
    cells: range  # counted from the first stretch of the first of these series
    stretches: range  # the first step of each
    length: int | None  # of a stretch; None for whole series
    names: tuple[str, ...]
    spec: Spec
    analyse: Analyse

    def run(self) -> Outcome:
        outcome, found = Outcome(), []
        for k, series in enumerate(self.series):
            first = k * len(self.stretches)
            for start in self.stretches[max(self.cells.start - first, 0) : self.cells.stop - first]:
                outcome.add(cell := self._cell(series, start))
                found += [cell.arrays] if cell.arrays else []
        outcome.arrays = {key: np.array([one[key] for one in found]) for key in (found or [{}])[0]}
        return outcome

    def _cell(self, series: Series | Unusable, start: int) -> Outcome:
        if isinstance(series, Series):
            series = self._cut(series, start)
        if isinstance(series, Unusable):
            return Outcome([series.status], [series.reason])
        spec = self.spec
        try:
            result = self.analyse(prepare_read(*series, spec.tau_max, spec.keeps_gaps), spec)
        except BagsimError as error:
            return Outcome(["failed"], [str(error)])
        own = [key for key in OF_CELL if key != "alpha" or spec.chooses_alpha]
        attrs = dict(result.attrs)
        arrays = result.arrays | {
            key: np.array(attrs.pop(key), float) for key in own if key in attrs
        }
        remarks = _by_topic(result.notes), _by_topic(result.warnings)
        return Outcome([ANALYSED], [""], attrs, *remarks, arrays)

    def _cut(self, series: Series, start: int) -> Series | Unusable:
        """Return the cell's own data, with the variables in the order that all cells share."""
        recordings, reading = series
        if self.length:
            if start + self.length > len(recordings[0].values):
                return Unusable("empty", "The series ends before this stretch does.")
            whole = recordings[0]
            if reading.exclude:  # it counts the steps of the whole series
                whole = replace(whole, axis=whole.time_axis)
            recordings = [_stretch(whole, start, self.length)]
        names = recordings[0].names
        is_empty = np.all([np.isnan(one.values).all(axis=0) for one in recordings], axis=0)
        held = {name for name, empty in zip(names, is_empty, strict=True) if not empty}
        if not held:
            return Unusable("empty", NO_VALUES)
        if lacking := [name for name in self.names if name not in held]:
            return Unusable(
                "empty",
                f"There are no values of {listed(lacking)}. To do without, name the other "
                f"variables in {spelled('columns')}.",
            )
        if names != self.names:
            recordings = [one.only([*map(names.index, self.names)]) for one in recordings]
        # A time that is excluded need not lie in every cell.
        own = [t for t in reading.exclude if any(within(one, t).any() for one in recordings)]
        return Series(recordings, replace(reading, exclude=tuple(own)))


def _stretch(whole: Recording, start: int, length: int) -> Recording:
    part, axis = whole.take(slice(start, start + length)), whole.axis
    return replace(
        part,
        axis=axis and replace(axis, start=axis.start + start * axis.step),
        skipped=min(whole.skipped, int(np.isnan(part.values).all(axis=1).sum())),
    )


class Cells:
    """Every cell of a call, in the order of the result's leading dims."""

    def __init__(
        self, data: Any, many: Many, spec: Spec, reading: Reading, analyse: Analyse
    ) -> None:
        self.source: Listed | Grid = split(data, many.each, spec.tau_max, reading)
        self.many, self.spec, self.reading, self._analyse = many, spec, reading, analyse
        examples = [series.recordings for series in self.source.examples]
        if not examples:
            raise none_analysed(
                one for one in self.source.part(range(10**9)) if isinstance(one, Unusable)
            )
        if reading.exclude:  # refuses a time that no series has
            without_stretches([one for each in examples for one in each], reading.exclude, 0)
        names = sorted((one[0].names for one in examples), key=len, reverse=True)
        self.names = tuple(dict.fromkeys(name for own in names for name in own))
        self.steps = max(sum(len(recording.values) for recording in one) for one in examples)
        self.labels, self.dims = self.source.labels, self.source.dims
        self.notes: list[str] = []
        self._stretches = range(1)
        taken = {*LINK, *VARIABLES, *OF_CELL, "edge", "step", "status", "reason"}
        if clash := {*self.labels.coords} & (taken | {START} if many.sliding else taken):
            raise InputError(f"The result has its own {listed(clash)}. Rename it in the data.")
        if many.sliding:
            self._slide(examples, *many.sliding)
        self.shape = tuple(self.labels.sizes[dim] for dim in self.dims)
        check_count(len(self))

    def _slide(self, examples: list[list[Recording]], length: int, step: int) -> None:
        if any(len(recordings) > 1 for recordings in examples):
            raise InputError(
                f"{spelled('sliding')} needs one unbroken series, and not pooled recordings. To "
                f"slide along each of them, name them in {spelled('each')}."
            )
        if length > self.steps:
            raise InputError(
                f"{spelled('sliding')} asks for stretches of {length:,} steps, and the data have "
                f"only {self.steps:,}."
            )
        self._stretches = range(0, self.steps - length + 1, step)
        starts: Any = np.array(self._stretches)
        axis, *others = {recordings[0].time_axis for recordings in examples}
        if others:
            self.notes.append("The series begin at different times, so `start` counts their steps.")
        elif axis.scale.calendar != "standard":
            starts = [axis.label(row) for row in self._stretches]
        elif axis.scale.is_dated:
            ticks = np.rint(axis.start + starts * axis.step).astype(np.int64)
            starts = ticks.astype(f"datetime64[{axis.scale.unit}]").astype("datetime64[us]")
        else:
            starts = axis.start + starts * axis.step
            starts = starts if (starts % 1).any() else starts.astype(np.int64)
        about = {"long_name": f"first of the stretch's {length:,} steps"}
        self.labels = self.labels.assign_coords({START: xr.Variable(START, starts, about)})
        self.dims += (START,)

    def __len__(self) -> int:
        return math.prod(self.shape)

    def name_of(self, cell: int) -> str:
        """Return a cell's labels in words, such as "lat = 10, lon = 20"."""
        places = zip(self.dims, np.unravel_index(cell, self.shape), strict=True)
        return ", ".join(f"{dim} = {label_text(self.labels[dim].values[at])}" for dim, at in places)

    def tile_size(self, tiles: int) -> int:
        """Return the cells in a tile, for that many tiles or more."""
        fitting = TILE_VALUES * len(self._stretches) // (self.steps * len(self.names))
        return max(1, min(len(self) // tiles, MOST_IN_TILE, fitting))

    def tiles(self, size: int) -> list[range]:
        return [range(len(self))[first : first + size] for first in range(0, len(self), size)]

    def task(self, tile: range) -> Task:
        count = len(self._stretches)
        series = range(tile.start // count, (tile.stop - 1) // count + 1)
        cells = range(tile.start - series.start * count, tile.stop - series.start * count)
        length = self.many.sliding[0] if self.many.sliding else None
        part, spec = self.source.part(series), replace(self.spec, workers=1)
        return Task(part, cells, self._stretches, length, self.names, spec, self._analyse)

    def run(self, workers: int, progress: OnProgress) -> Iterator[Outcome]:
        """Yield each tile's outcome. Other processes take over once they seem worth starting."""
        tiles, left = self.tiles(self.tile_size(8 * workers)), 0.0
        progress(0, len(self))
        while tiles and (workers == 1 or left < WORTH_PROCESSES):
            began, tile = time.perf_counter(), tiles.pop(0)
            yield self.task(tile).run()
            progress(tile.stop, len(self))
            # The first tile also loads the compiled code.
            left = (time.perf_counter() - began) * len(tiles) * (tile.start > 0)
        if tiles:
            from joblib import Parallel, delayed, parallel_config

            with parallel_config(backend="loky", inner_max_num_threads=1):
                tasks = (delayed(Task.run)(self.task(tile)) for tile in tiles)
                outcomes = Parallel(workers, return_as="generator")(tasks)
                for outcome, tile in zip(outcomes, tiles, strict=True):
                    yield outcome
                    progress(tile.stop, len(self))


def label_text(label: Any) -> str:
    if isinstance(label, np.datetime64):
        return str(np.datetime_as_string(label, unit="auto"))
    return f"{label:.7g}" if isinstance(label, float | np.floating) else str(label)


def none_analysed(cells: Iterable[Unusable]) -> InputError:
    """Return the error for a call in which no cell has a result, with the most telling reason."""
    first = min(cells, key=lambda cell: (cell.status != "failed", cell.reason == NO_VALUES))
    return InputError(f"None of the series could be analysed. {first.reason}")
