"""Which windows can be used, and what the gaps cost."""

from dataclasses import dataclass

import numpy as np

from bagsim.data.messages import IGNORE_TIME, Remarks, counted, option
from bagsim.errors import InputError
from bagsim.ingest.limits import MIN_WINDOWS
from bagsim.ingest.options import Options
from bagsim.ingest.series.recording import Recording

FEW_WINDOWS = 50


@dataclass(frozen=True)
class Targets:
    """The last rows of the usable windows, and an account of the others."""

    rows: np.ndarray  # counted through the stacked recordings
    unchosen: int  # left out by the mask or the months
    lost: int  # chosen, but touching a gap
    cause: str  # a sentence on what loses the most


def find_targets(recordings: list[Recording], options: Options) -> Targets:
    reach = 2 * options.tau_max
    targets = []
    offset = unchosen = lost = 0
    cost = np.zeros(len(recordings[0].names), dtype=np.int64)
    for recording in recordings:
        rows = np.arange(reach, max(reach, len(recording.values)), dtype=np.int64)
        chosen = _chosen(recording, options.months)
        if chosen is not None:
            unchosen += int((~chosen[rows]).sum())
            rows = rows[chosen[rows]]
        gaps = np.isnan(recording.values)
        if gaps.any():
            for column in np.flatnonzero(gaps.any(axis=0)):
                cost[column] += np.count_nonzero(_touches(gaps[:, column], rows, reach))
            broken = _touches(gaps.any(axis=1), rows, reach)
            lost += int(broken.sum())
            rows = rows[~broken]
        targets.append(rows + offset)
        offset += len(recording.values)
    cause = _cause(recordings, cost) if lost else ""
    return Targets(np.concatenate(targets), unchosen, lost, cause)


def check_targets(
    targets: Targets, recordings: list[Recording], options: Options, remarks: Remarks
) -> None:
    """Refuse too few windows, and warn of few or lost ones."""
    usable = len(targets.rows)
    if usable < MIN_WINDOWS:
        raise InputError(_too_few(targets, [len(r.values) for r in recordings], options.tau_max))
    if targets.lost:
        remarks.warnings.append(
            f"{targets.lost:,} of {usable + targets.lost:,} windows touch a gap and are left "
            f"out. {targets.cause}"
        )
    if usable < FEW_WINDOWS:
        remarks.warnings.append(
            f"Only {usable} windows are usable. With so few, the tests miss all but the "
            "strongest links, and confidence is rough."
        )


def _chosen(recording: Recording, months: tuple[int, ...]) -> np.ndarray | None:
    if not months:
        return recording.chosen
    axis = recording.axis
    if axis is None or not axis.scale.is_dated:
        raise InputError(
            f"{option('months')} needs dates, and none were read from {recording.source}. "
            f"Name their column with {option('time')}, or use {option('mask')}."
        )
    in_months = np.isin(axis.scale.months(axis.ticks(len(recording.values))), months)
    return in_months if recording.chosen is None else in_months & recording.chosen


def _touches(gap: np.ndarray, targets: np.ndarray, reach: int) -> np.ndarray:
    """For each target t, whether rows t - reach to t hold a gap."""
    gaps_before = np.concatenate(([0], np.cumsum(gap)))
    return gaps_before[targets + 1] > gaps_before[targets - reach]


def _cause(recordings: list[Recording], cost: np.ndarray) -> str:
    skipped = sum(recording.skipped for recording in recordings)
    if skipped and cost.min() == cost.max():
        return (
            f"The time axis skips {counted(skipped, 'step')}. If nothing is missing there, "
            f"as between trading days, {IGNORE_TIME}."
        )
    worst = cost.argmax()
    return f"Column {recordings[0].names[worst]!r} costs the most ({cost[worst]:,})."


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
        parts.append(f"The mask or the months leave out {targets.unchosen:,}.")
    if targets.lost:
        parts.append(f"Gaps take {targets.lost:,}. {targets.cause}")
    remedies = ["Supply more data"]
    fitting = [
        lag
        for lag in range(min(tau_max, max(lengths)))
        if np.maximum(np.subtract(lengths, 2 * lag), 0).sum() >= MIN_WINDOWS
    ]
    if fitting and (targets.lost or targets.unchosen):
        remedies.append(f"lower {option('tau_max')}")
    elif fitting:
        remedies.append(f"lower the largest lag to {option('tau_max', fitting[-1])}")
    if targets.lost:
        remedies.append(f"leave out columns with {option('columns')}")
    return " ".join([*parts, ", or ".join(remedies) + "."])
