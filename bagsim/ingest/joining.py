"""Several files side by side, matched on time."""

from collections import Counter
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from bagsim.data.messages import TimeError, listed, needing_time
from bagsim.data.recording import Recording, on_one_scale
from bagsim.data.times import advise_coarsest
from bagsim.errors import InputError, unknown_name
from bagsim.ingest.cells import distinct
from bagsim.ingest.layouts.tidy import TidyTable
from bagsim.ingest.options import Reading
from bagsim.ingest.recordings import read_tidy, to_recordings
from bagsim.ingest.times import JITTER
from bagsim.options import spelled

_PERIODS: dict[float, str] = {3: "quarter", 6: "half-year", 12: "year"}
_POOL = f"If the files are separate recordings, pass {spelled('recordings', 'files')}."


def join(paths: list[Any], reading: Reading) -> Recording:
    """Return the files' variables side by side, over the time that all of them cover."""
    tables = [table for path in paths for table in read_tidy(path, "", reading)]
    stems = _stems([each.table.path or Path(each.table.source) for each in tables])
    files = dict(zip(stems, tables, strict=True))
    _check_names(files, reading)
    if len({len(each.table.frame) for each in tables}) == 1:
        parts = _read_parts(files, reading)
        if not reading.ignores_time or len({len(part.values) for part in parts}) == 1:
            return _join(files, parts, reading)
    # Files of different lengths cannot be joined row by row, so time cannot be ignored outright.
    with needing_time():
        timed = replace(reading, time=() if reading.ignores_time else reading.time)
        joined = _join(files, _read_parts(files, timed), timed)
    if not reading.ignores_time:
        return joined
    reading.note("The files are matched on time, and times that none has are passed over.")
    return joined.take(~np.isnan(joined.values).all(axis=1))


def _read_parts(files: dict[str, TidyTable], reading: Reading) -> list[Recording]:
    return on_one_scale([_read_part(table, stem, reading) for stem, table in files.items()])


def _join(files: dict[str, TidyTable], parts: list[Recording], reading: Reading) -> Recording:
    parts = _by_calendar(parts, reading)
    starts = _starts(parts, reading)
    first = max(starts)
    end = min(start + len(part.values) for start, part in zip(starts, parts, strict=True))
    if end <= first:
        raise InputError(f"The files share no time: {_spans(parts)}. {_POOL}")
    if any(len(part.values) > end - first for part in parts):
        reading.note(f"Only the time that all files cover is used: {_spans(parts)}.")
    shared = [p.take(slice(first - at, end - at)) for p, at in zip(parts, starts, strict=True)]
    names, order = _names_and_order(dict(zip(files, parts, strict=True)), reading.columns)
    values = np.hstack([part.values for part in shared])[:, order]
    choices = [part.chosen for part in shared if part.chosen is not None]
    return Recording(
        source="the joined files",
        values=values,
        names=tuple(names[index] for index in order),
        chosen=np.all(choices, axis=0) if choices else None,
        axis=parts[starts.index(first)].axis,
        skipped=min(int(np.isnan(values).all(axis=1).sum()), *(part.skipped for part in parts)),
    )


def _stems(paths: list[Path]) -> list[str]:
    """The shortest of the usual ways to name a file that tells these apart."""
    if len({path.resolve() for path in paths}) < len(paths):
        raise InputError(f"The same file is given twice among {listed(paths)}.")
    for names in (
        [path.stem for path in paths],
        [path.name for path in paths],
        [f"{path.parent.name}/{path.stem}" for path in paths],
    ):
        if len(set(names)) == len(paths):
            return names
    return [str(path) for path in paths]


def _check_names(files: dict[str, TidyTable], reading: Reading) -> None:
    for each in files.values():
        if each.unit is not None:
            raise InputError(
                f"{each.table.source} is a panel, which cannot be joined to other files on time "
                f"alone. Merge them into one table. {_POOL}"
            )
    if reading.mask is not None and reading.mask_column is None:
        raise InputError(f"With joined files, {spelled('mask')} must name a column of one of them.")
    plain = list(dict.fromkeys(name for each in files.values() for name in each.table.frame))
    if reading.mask_column and not any(_has_mask(each, reading) for each in files.values()):
        raise unknown_name("mask column", reading.mask_column, plain)
    qualified = [f"{stem}.{name}" for stem, each in files.items() for name in each.table.frame]
    for name in reading.columns:
        if name not in (*plain, *qualified, *files):
            raise unknown_name("column", name, plain)


def _has_mask(tidy: TidyTable, reading: Reading) -> bool:
    tables = [tidy.table, *(tidy.origin or ())[:1]]
    return any(reading.mask_column in table.frame for table in tables)


def _read_part(tidy: TidyTable, stem: str, reading: Reading) -> Recording:
    """One file, under those of the options' names that are its own."""
    table = tidy.table
    own = [name for name in table.frame if {name, f"{stem}.{name}"} & set(reading.columns)]
    mask = reading.mask_column if _has_mask(tidy, reading) else None
    time = tuple(name for name in reading.time if name.lstrip("+-") in table.frame) or reading.time
    wants_all = not reading.columns or (stem in reading.columns and stem not in table.frame)
    narrowed = replace(reading, columns=() if wants_all else tuple(own), mask=mask, time=time)
    (part,) = to_recordings(tidy, narrowed, None if wants_all else own)
    if not part.names and mask is None:
        raise InputError(
            f"No variable is taken from {table.source}, whose columns are {listed(table.frame)}. "
            f"Leave the file out, or name one of them in {spelled('columns')}."
        )
    return part


def _by_calendar(parts: list[Recording], reading: Reading) -> list[Recording]:
    """Date years, halves or quarters by their first month, if the files date them differently."""
    axes = [part.axis for part in parts if part.axis and part.axis.scale.unit == "M"]
    steps = {axis.step for axis in axes}
    if len(axes) < len(parts) or len(steps) > 1 or (step := steps.pop()) not in _PERIODS:
        return parts
    if len({axis.start % step for axis in axes}) == 1:
        return parts
    reading.note(f"The files are joined on the calendar {_PERIODS[step]}: {_spans(parts)}.")
    return [
        replace(part, axis=replace(axis, start=axis.start - axis.start % step))
        for part, axis in zip(parts, axes, strict=True)
    ]


def _starts(parts: list[Recording], reading: Reading) -> list[int]:
    """The step at which each file starts, counted from the first file's start."""
    axes = [part.axis for part in parts if part.axis is not None]
    if not axes and len({len(part.values) for part in parts}) == 1:
        reading.warn(f"No time was read, so the files are joined row by row. {_POOL}")
        return [0] * len(parts)
    if len(axes) < len(parts):
        untimed = listed(part.source for part in parts if part.axis is None)
        raise InputError(
            f"Files are joined on time, and none was read from {untimed}. "
            f"Name its column with {spelled('time')}. {_POOL}"
        )
    starts = [(axis.start - axes[0].start) / axes[0].step for axis in axes]
    for axis, start in zip(axes, starts, strict=True):
        if not axis.has_step_of(axes[0]) or abs(start - round(start)) > JITTER:
            raise TimeError(
                f"The times of the files do not match: {_spans(parts)}. Average them over the same "
                f"steps with {advise_coarsest(axes)}"
            )
    return [round(start) for start in starts]


def _spans(parts: list[Recording]) -> str:
    return "; ".join(
        f"{part.source} runs from {axis.label(0)} to {axis.label(len(part.values) - 1)} in steps "
        f"of {axis.step_label}"
        for part in parts
        if (axis := part.axis)
    )


def _names_and_order(
    parts: dict[str, Recording], columns: tuple[str, ...]
) -> tuple[list[str], np.ndarray]:
    """Return the names of all variables, and their order: that of `columns`, then of the files.

    A name that clashes becomes the file's name, or file.name if the file gives several.
    """
    uses = Counter(name for part in parts.values() for name in part.names)
    names, ranks = [], []
    for stem, part in parts.items():
        for name in part.names:
            full = f"{stem}.{name}"
            names.append(name if uses[name] == 1 else stem if len(part.names) == 1 else full)
            ranks.append(next((i for i, c in enumerate(columns) if c in (name, full, stem)), 0))
    return distinct(names), np.argsort(ranks, kind="stable")
