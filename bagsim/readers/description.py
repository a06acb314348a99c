"""A few lines that say what was read."""

import numpy as np

from bagsim.readers.messages import counted
from bagsim.readers.recording import Recording
from bagsim.readers.windows import Windows


def describe(recordings: list[Recording], windows: Windows) -> str:
    names = recordings[0].names
    return "\n".join(
        [
            f"{counted(len(names), 'variable')}: {', '.join(names)}",
            f"Time: {_time(recordings)}",
            f"Gaps: {_gaps(recordings)}",
            f"Windows: {_windows(windows)}",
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


def _windows(windows: Windows) -> str:
    text = f"{len(windows.targets):,} usable"
    if windows.unchosen:
        text += f", {windows.unchosen:,} outside the mask or the months"
    if windows.lost:
        text += f", {windows.lost:,} lost to gaps. {windows.cause}"
    return text
