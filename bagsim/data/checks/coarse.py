"""Checks for a column that was measured less often than the table's step, filled in or not."""

from collections.abc import Iterator

import numpy as np

from bagsim.data.concerns import Concern, Kind
from bagsim.data.messages import listed
from bagsim.data.recording import DAY, Recording, Scale
from bagsim.data.times import advise_resampling
from bagsim.options import spelled

MOST_STEPS = 4096  # that are searched for straight lines
FEWEST_VALUES = 8  # that were measured
STRAIGHT = 0.25  # the share of steps that lie on sloping straight lines


def warn_of_sparse(recordings: list[Recording]) -> Iterator[str]:
    """Warn of columns of the longest recording that have a value only every k-th step."""
    recording = max(recordings, key=lambda recording: len(recording.values))
    gaps = np.isnan(recording.values)
    found: dict[int, list[str]] = {}
    for column in np.flatnonzero(gaps.sum(axis=0) > 0.45 * len(gaps)) if gaps.any() else ():
        if spacing := _spacing(np.flatnonzero(~gaps[:, column])):
            found.setdefault(spacing, []).append(recording.names[column])
    for spacing, holders in sorted(found.items(), reverse=True):
        yield Concern(
            f"There is a value of {listed(holders)} only {_every(spacing, recording)}, and what "
            f"lies between cannot be known. {_remedy(spacing, recording)}",
            Kind.SPARSE,
            holders,
        )


def warn_of_interpolation(recordings: list[Recording]) -> Iterator[str]:
    """Warn of columns of the longest recording that run in straight lines between a few values."""
    recording = max(recordings, key=lambda recording: len(recording.values))
    series = np.ascontiguousarray(recording.values[:MOST_STEPS].T)
    if series.shape[1] < 3 * FEWEST_VALUES:
        return
    changes = series[:, 1:] - series[:, :-1]
    bends = np.abs(changes[:, 1:] - changes[:, :-1])
    slight = 0.2 * np.fmax(bends, 0).sum(axis=1, keepdims=True) / bends.shape[1]
    still = np.maximum((bends <= slight).sum(axis=1), (changes == 0).sum(axis=1))
    found: dict[tuple[str, str], list[str]] = {}
    for i in np.flatnonzero(still > STRAIGHT * bends.shape[1]):
        if finding := _filled_in(series[i], changes[i], bends[i], recording):
            found.setdefault(finding, []).append(recording.names[i])
    for (how, remedy), holders in found.items():
        yield Concern(
            f"The values of {listed(holders)} look interpolated: {how}. That shifts values in "
            f"time, which makes false links and can reverse true ones. {remedy}",
            Kind.INTERPOLATED,
            holders,
        )


def _filled_in(
    series: np.ndarray, changes: np.ndarray, bends: np.ndarray, recording: Recording
) -> tuple[str, str] | None:
    """How a column was filled in, and the remedy; or None if it was not."""
    levels = np.unique(series[~np.isnan(series)])
    if len(levels) < FEWEST_VALUES:
        return None
    if spacing := _spacing(np.flatnonzero(np.abs(changes) > 0)):
        return f"they change only {_every(spacing, recording)}", _remedy(spacing, recording)
    # Rounding bends a line by up to twice the last digit. Six digits are taken for all there are.
    size = min(np.abs(levels).max(), 100 * (levels[-1] - levels[0]))
    rounding = 2.01 * max(np.diff(levels).min(), 1e-5 * size)
    straight = (bends <= rounding) & (np.abs(changes[1:] + changes[:-1]) > 0)
    corners = np.flatnonzero(bends > rounding)
    if straight.mean() < STRAIGHT or len(corners) < FEWEST_VALUES:
        return None
    if spacing := _spacing(corners):
        how = f"they run in straight lines, which bend only {_every(spacing, recording)}"
        return how, _remedy(spacing, recording)
    # A smooth series also bends slightly at many steps, but then only a little more at others.
    is_steep = straight & (np.abs(changes[1:]) > rounding / 2)
    if is_steep.mean() > STRAIGHT / 2 and np.quantile(bends[corners], 0.25) > 5 * rounding:
        how = (
            f"{straight.mean():.0%} of them lie on straight lines, as at "
            f"{recording.when(int(is_steep.argmax()) + 1)}"
        )
        return how, f"Use the measured values alone, or {_LEAVE_OUT}"
    return None


def _spacing(rows: np.ndarray) -> int:
    """The k above 1 if these rows come every k-th step, bar a few that are missing; or else 0."""
    if len(rows) < FEWEST_VALUES:
        return 0
    distances = np.diff(rows)
    usual = int(np.sort(distances)[len(distances) // 3])
    multiples = np.maximum(np.rint(distances / usual), 1)
    fits = np.abs(distances - multiples * usual) <= usual // 10  # months differ in length
    return usual if usual > 1 and fits.mean() > 0.9 and (multiples == 1).mean() > 0.5 else 0


def _longer_step(spacing: int, recording: Recording) -> tuple[Scale, float]:
    """So many of the recording's steps, in months where they come to whole months."""
    axis = recording.time_axis
    ticks = spacing * axis.step
    if axis.scale.unit in ("D", "us"):
        days = ticks / (DAY if axis.scale.unit == "us" else 1)
        months = days / 30.44
        if round(months) and abs(months - round(months)) < 0.05:
            return Scale("M"), round(months)
    return axis.scale, ticks


def _every(spacing: int, recording: Recording) -> str:
    scale, ticks = _longer_step(spacing, recording)
    if not scale.unit:
        return f"every {spacing} steps"
    return f"every {scale.duration(ticks).removeprefix('1 ')}"


_LEAVE_OUT = f"leave out such columns by naming the others in {spelled('columns')}."


def _remedy(spacing: int, recording: Recording) -> str:
    option = advise_resampling(*_longer_step(spacing, recording))
    return f"Average all columns over that step with {option}, or {_LEAVE_OUT}"
