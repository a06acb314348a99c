"""`pool`: stack recordings into one series, find its usable windows, check it and describe it."""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from bagsim.data.checks.coarse import warn_of_interpolation, warn_of_sparse
from bagsim.data.checks.columns import check_columns, warn_of_copies
from bagsim.data.checks.drift import warn_of_drift
from bagsim.data.checks.panels import warn_of_panels
from bagsim.data.checks.values import warn_of_codes, warn_of_extremes
from bagsim.data.concerns import ordered
from bagsim.data.messages import IGNORE_TIME, counted, sentences
from bagsim.data.recording import MIN_WINDOWS, Recording, Scale, convert
from bagsim.data.treatment import Treatment, without_stretches
from bagsim.errors import InputError
from bagsim.options import spelled

FEW_WINDOWS = 50

# Gets a series with dims (variable, step), its windows' last rows and its names. Returns the
# positions of the variables to keep.
Screen = Callable[[np.ndarray, np.ndarray, Sequence[str]], list[int]]


@dataclass(frozen=True)
class Prepared:
    """A series that is ready for analysis.

    Attributes:
        values: (step, variable) float64, C-contiguous, NaN at gaps, with recordings stacked.
        names: One for each variable.
        targets: The sorted rows t of the usable windows: t is chosen by the mask and the months,
            and rows t - 2 * tau_max to t lie in one recording. They are finite
            unless gaps are kept.
        description: A few lines on variables, time, gaps and windows.
        notes: What was done to the data.
        warnings: What may spoil the result.
        options: Each option that changed the result, as a text, a whole number or a list, which
            JSON, NetCDF and Zarr can hold. `mask` is a column's name, or the steps that it chose.
        names_read: Those of all variables, with any that a screen left out.
    """

    values: np.ndarray
    names: tuple[str, ...]
    targets: np.ndarray
    description: str
    notes: tuple[str, ...]
    warnings: tuple[str, ...]
    options: dict[str, Any]
    names_read: tuple[str, ...]


def pool(
    recordings: list[Recording],
    tau_max: int,
    *,
    keep_gaps: bool = False,
    months: Sequence[int] = (),
    is_resampled: bool = False,
    screen: Screen | None = None,
    **options: Any,
) -> Prepared:
    """Stack recordings that have the same variables, and find the usable windows.

    With `keep_gaps`, a window that touches a gap is usable too.
    `months` picks the calendar months of the target times. The `options` are those of
    `Treatment`, and say what to take out of the recordings. `is_resampled` says that their values
    are means, and not those that the user sees. The variables that a `screen` leaves out cost no
    windows, and are not checked.

    Raises:
        InputError: There are too few windows, or a variable is constant or duplicates another.
    """
    names_read, treatment, as_read = recordings[0].names, Treatment(**options), recordings
    notes = []
    if treatment.exclude:
        reach = 2 * tau_max + bool(treatment.difference)
        recordings, note = without_stretches(recordings, treatment.exclude, reach)
        notes.append(note)
    untreated = recordings
    recordings, done = treatment.apply(untreated)
    is_treated = recordings is not untreated
    if screen:
        rows = _find_targets(recordings, tau_max, months, keep_gaps=True).rows
        kept = screen(_end_to_end(recordings), rows, names_read)
        as_read, untreated, recordings = (
            [one.only(kept) for one in each] for each in (as_read, untreated, recordings)
        )
    names, raw = recordings[0].names, _end_to_end(untreated)
    series = _end_to_end(recordings) if is_treated else raw
    targets = _find_targets(recordings, tau_max, months, keep_gaps)
    targets = replace(targets, excludes=bool(treatment.exclude))
    sparse = list(warn_of_sparse(untreated))
    if sparse and len(targets.rows) < MIN_WINDOWS:
        raise InputError(" ".join(["Too few windows are free of gaps.", *sparse]))
    warnings = [*sparse, *_check_targets(targets, recordings, tau_max)]
    warnings += check_columns(series.take(targets.rows, axis=1), names)
    with np.errstate(all="ignore"):  # where a check has nothing to go on, NaN passes no threshold
        warnings += [
            *warn_of_codes(raw, names),
            *warn_of_copies(series, targets.rows, 2 * tau_max, names),
            *warn_of_interpolation(untreated),
            *warn_of_extremes(series, recordings, series is raw and not is_resampled),
            *warn_of_drift(recordings, treatment.period, 0 < len(months) <= 4),
            *warn_of_panels(series, recordings),
            *treatment.warnings(recordings),
        ]
    return Prepared(
        values=np.ascontiguousarray(series.T),
        names=names,
        targets=targets.rows,
        description=_describe(as_read, targets),
        notes=sentences([*notes, *done]),
        warnings=ordered(warnings),
        options=_mask_as_steps(as_read),
        names_read=names_read,
    )


@dataclass(frozen=True)
class Targets:
    """The last rows of the usable windows, and an account of the others."""

    rows: np.ndarray  # counted through the stacked recordings
    unchosen: int  # left out by the mask or the months
    lost: int  # chosen, but touching a gap
    cause: str  # a sentence on what loses the most
    blames_column: bool  # whether that is a column, and not the steps that all columns lack
    fillable: int  # of the lost ones, those that filling the gaps would keep
    excludes: bool = False  # whether excluded times add to the unchosen


def _find_targets(
    recordings: list[Recording], tau_max: int, months: Sequence[int], keep_gaps: bool
) -> Targets:
    """Find the chosen windows that touch no gap, and count the others."""
    reach = 2 * tau_max
    targets = []
    offset = unchosen = lost = shared = fillable = 0
    cost = np.zeros(len(recordings[0].names), dtype=np.int64)
    for recording in recordings:
        rows = np.arange(reach, max(reach, len(recording.values)), dtype=np.int64)
        chosen = _chosen(recording, months)
        if chosen is not None:
            unchosen += int((~chosen[rows]).sum())
            rows = rows[chosen[rows]]
        gaps = np.isnan(recording.values)
        if gaps.any():
            others = usable_times(gaps.all(axis=1, keepdims=True), rows, tau_max, keep_gaps)
            shared += len(rows) - len(others)
            for column in np.flatnonzero(gaps.any(axis=0)):
                cost[column] += np.count_nonzero(_touches(gaps[:, column], others, reach))
            usable = usable_times(gaps, rows, tau_max, keep_gaps)
            lost += len(rows) - len(usable)
            fillable += len(usable_times(gaps, rows, tau_max, keep_gaps=True)) - len(usable)
            rows = usable
        targets.append(rows + offset)
        offset += len(recording.values)
    cost *= not keep_gaps  # only steps without any value then lose a window
    cause = _cause(recordings, shared, cost) if lost else ""
    return Targets(
        np.concatenate(targets), unchosen, lost, cause, bool(cost.max() > shared), fillable
    )


def usable_times(gaps: np.ndarray, times: np.ndarray, tau_max: int, keep_gaps: bool) -> np.ndarray:
    """Return the times whose windows touch no gap. `gaps` has dims (time, variable).

    With `keep_gaps`, return those that have any value at all in their last tau_max + 1 steps.
    """
    if keep_gaps:
        return times[_touches(~np.all(gaps, axis=1), times, tau_max)]
    return times[~_touches(np.any(gaps, axis=1), times, 2 * tau_max)]


def _check_targets(targets: Targets, recordings: list[Recording], tau_max: int) -> Iterator[str]:
    """Refuse too few windows, and warn of few or lost ones."""
    usable = len(targets.rows)
    if usable < MIN_WINDOWS:
        raise InputError(_too_few(targets, [len(r.values) for r in recordings], tau_max))
    if targets.lost:
        yield (
            f"{targets.lost:,} of {usable + targets.lost:,} windows touch a gap and are left "
            f"out. {targets.cause}" + _advice_to_fill(targets)
        )
    if usable < FEW_WINDOWS:
        yield (
            f"Only {usable} windows are usable. With so few, the tests miss all but the "
            "strongest links, and confidence is rough."
        )


def _advice_to_fill(targets: Targets) -> str:
    if targets.lost <= len(targets.rows) or not targets.fillable:
        return ""
    return f" {spelled('gaps', 'fill')} keeps such windows, and draws the missing values."


def _chosen(recording: Recording, months: Sequence[int]) -> np.ndarray | None:
    """Return which rows the mask and the months allow as targets, or None for all."""
    if not months:
        return recording.chosen
    axis = recording.axis
    if axis is None or not axis.scale.is_dated:
        raise InputError(
            f"{spelled('months')} needs dates, and none were read from {recording.source}. "
            f"Name their column with {spelled('time')}, or use {spelled('mask')}."
        )
    in_months = np.isin(axis.scale.months(axis.ticks(len(recording.values))), months)
    return in_months if recording.chosen is None else in_months & recording.chosen


def _touches(gap: np.ndarray, targets: np.ndarray, reach: int) -> np.ndarray:
    """For each target t, whether rows t - reach to t hold a gap."""
    gaps_before = np.concatenate(([0], np.cumsum(gap)))
    return gaps_before[targets + 1] > gaps_before[targets - reach]


def _cause(recordings: list[Recording], shared: int, cost: np.ndarray) -> str:
    """Say what loses the most windows.

    `shared` of them touch a step without any value. `cost` has how many of the others each
    variable's gaps touch.
    """
    if cost.max() > shared:
        return f"Column {recordings[0].names[cost.argmax()]!r} costs the most ({cost.max():,})."
    skipped = sum(recording.skipped for recording in recordings)
    empty = sum(int(np.isnan(recording.values).all(axis=1).sum()) for recording in recordings)
    weekends = _lacks_weekends(max(recordings, key=lambda recording: len(recording.values)))
    if 2 * skipped >= empty:
        finding = (
            f"The time axis skips {counted(skipped, 'step')}" + ", such as weekends" * weekends
        )
    elif weekends:
        finding = "Every column is empty on weekends"
    else:
        return f"Every column is empty at {counted(empty, 'step')}."
    return f"{finding}. If nothing is missing there, as between trading days, {IGNORE_TIME}."


def _lacks_weekends(recording: Recording) -> bool:
    """Whether four or more weeks of days or hours have no value on a Saturday or Sunday."""
    axis = recording.axis
    if axis is None or axis.scale not in (Scale("D"), Scale("us")):
        return False
    days = convert(axis.ticks(len(recording.values)).astype(np.int64), axis.scale.unit, "D")
    on_weekend = (days + 3) % 7 >= 5
    return len(set(days[on_weekend])) >= 8 and bool(np.isnan(recording.values[on_weekend]).all())


def _too_few(targets: Targets, lengths: list[int], tau_max: int) -> str:
    subject, steps = "The series is", f"its {counted(sum(lengths), 'step')}"
    if len(lengths) > 1:
        subject = "The recordings are"
        steps = f"{len(lengths):,} recordings of at most {counted(max(lengths), 'step')}"
    parts = [
        f"{subject} too short for tau_max = {tau_max}: a window spans "
        f"{counted(2 * tau_max + 1, 'step')}, so {steps} give "
        f"{counted(len(targets.rows), 'usable window')}, and at least {MIN_WINDOWS} are needed."
    ]
    if targets.unchosen:
        which = "excluded times and any mask" if targets.excludes else "mask or the months"
        parts.append(f"The {which} leave out {targets.unchosen:,}.")
    if targets.lost:
        parts.append(f"Gaps take {targets.lost:,}. {targets.cause}" + _advice_to_fill(targets))
    remedies = ["Supply more data"]
    fitting = [
        lag
        for lag in range(min(tau_max, max(lengths)))
        if np.maximum(np.subtract(lengths, 2 * lag), 0).sum() >= MIN_WINDOWS
    ]
    if fitting and (targets.lost or targets.unchosen):
        remedies.append(f"lower {spelled('tau_max')}")
    elif fitting:
        remedies.append(f"lower the largest lag to {spelled('tau_max', fitting[-1])}")
    if targets.blames_column:
        remedies.append(f"leave out columns with {spelled('columns')}")
    return " ".join([*parts, ", or ".join(remedies) + "."])


def _describe(recordings: list[Recording], targets: Targets) -> str:
    """Return four lines: on the variables, the time, the gaps and the windows."""
    names = recordings[0].names
    return "\n".join(
        [
            f"{counted(len(names), 'variable')}: {', '.join(names)}",
            f"Time: {_time(recordings)}",
            f"Gaps: {_gaps(recordings)}",
            f"Windows: {_windows(targets)}",
        ]
    )


def _time(recordings: list[Recording]) -> str:
    lengths = [len(recording.values) for recording in recordings]
    axis = recordings[0].axis
    steps = counted(sum(lengths), "step")
    text = f"{steps}, one a row" if axis is None else f"{steps} of {axis.step_label}"
    if len(recordings) > 1:
        return f"{text}, in {len(lengths):,} recordings of {min(lengths):,} to {max(lengths):,}"
    if axis is None:
        return text
    return f"{text}, from {axis.label(0)} to {axis.label(lengths[0] - 1)}"


def _gaps(recordings: list[Recording]) -> str:
    skipped = sum(recording.skipped for recording in recordings)
    empty = sum(int(np.count_nonzero(np.isnan(recording.values))) for recording in recordings)
    missing = empty - skipped * len(recordings[0].names)
    counts = {"missing value": missing, "skipped step": skipped}
    return ", ".join(counted(count, noun) for noun, count in counts.items() if count) or "none"


def _windows(targets: Targets) -> str:
    text = f"{len(targets.rows):,} usable"
    if targets.unchosen:
        why = "left out as asked" if targets.excludes else "outside the mask or the months"
        text += f", {targets.unchosen:,} {why}"
    if targets.lost:
        text += f", {targets.lost:,} lost to gaps. {targets.cause}"
    return text


def _mask_as_steps(recordings: list[Recording]) -> dict[str, str]:
    """The option `mask` as the steps that it chose, counted from 0 through all recordings."""
    if all(each.chosen is None for each in recordings):
        return {}
    chosen = [
        np.ones(len(each.values), bool) if each.chosen is None else each.chosen
        for each in recordings
    ]
    runs = np.flatnonzero(np.diff(np.concatenate([[False], *chosen, [False]]))).reshape(-1, 2)
    spans = (f"{start}-{end - 1}" if end - start > 1 else f"{start}" for start, end in runs)
    return {"mask": f"steps {', '.join(spans)}"}


def _end_to_end(recordings: list[Recording]) -> np.ndarray:
    """The recordings end to end as (variable, step): numpy reduces along rows much faster."""
    parts = [recording.values.T for recording in recordings]
    return np.ascontiguousarray(parts[0] if len(parts) == 1 else np.hstack(parts))
