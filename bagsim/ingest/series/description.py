"""A few lines that say what was read."""

import numpy as np

from bagsim.data.messages import counted
from bagsim.ingest.series.recording import Recording
from bagsim.ingest.series.targets import Targets


def describe(recordings: list[Recording], targets: Targets) -> str:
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
        text += f", {targets.unchosen:,} outside the mask or the months"
    if targets.lost:
        text += f", {targets.lost:,} lost to gaps. {targets.cause}"
    return text
