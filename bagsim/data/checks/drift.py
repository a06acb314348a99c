"""Checks for a series that plainly is not stationary: totals, shifts, trends, walks and cycles.

A persistent series drifts by itself, so each test allows for the autocorrelation. A series that
passes may still not be stationary.
"""

import math
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from bagsim.data.concerns import Concern, Kind
from bagsim.data.messages import listed
from bagsim.data.recording import DAY, Axis, Recording
from bagsim.data.treatment import FEWEST_CYCLES
from bagsim.options import spelled

MIN_STEPS = 24
MAX_STEPS = 2**16  # a longer series shows its cycles in its start, and its drift when thinned
# How many times a spectral peak must top its neighbours: less where the calendar expects one.
SHARP = 40
SHARP_ON_CALENDAR = 16
SHARP_IF_FEW, FEW_CYCLES = 100, 8  # a persistent series swings a few times by chance
_NEIGHBOURS = np.array([[-5, -4, -3, -2], [3, 4, 5, 6]])  # bins either side of the pair 0, 1
# The t² of a trend and of a level shift. Its time is searched for, so the shift needs more,
# and more again in a short series.
TRENDING, SHIFTING = 49, 64
LEAP = 8  # steps
SMOOTH, UNIT_ROOT = 0.017, 14  # of the roughness, and Dickey and Fuller's 5% point for it
SWING = 0.3  # of a spread about its mean, through a cycle


class Paths(NamedTuple):
    """What describes each variable's path through time."""

    detrended: np.ndarray  # (variable, step), 0 at gaps
    changes: np.ndarray  # (variable, step), 0 beside gaps
    is_total: np.ndarray
    shifts: dict[int, int]  # by variable, the first step at its new level
    trending: np.ndarray
    wandering: np.ndarray


def warn_of_drift(
    recordings: list[Recording], period: int | None, is_one_season: bool
) -> Iterator[str]:
    """Look at the longest recording.

    `period` is that of a cycle that the user has named, and `is_one_season` says whether at most
    four months are analysed.
    """
    recording = max(recordings, key=lambda recording: len(recording.values))
    values, names = recording.values, np.array(recording.names)
    if len(values) < MIN_STEPS:
        return
    paths = start = _paths(values[:MAX_STEPS])
    if (stride := math.ceil(len(values) / MAX_STEPS)) > 1:
        paths = _paths(values[::stride])
    if paths.is_total.any():
        yield Concern(
            f"The values of {listed(names[paths.is_total])} only ever move one way, as running "
            "totals do. That hides links and makes false ones. Analyse the changes from step to "
            f"step, with {_differencing(names, paths.is_total)}.",
            Kind.TOTALS,
            names[paths.is_total].tolist(),
        )
    yield from _shifted(recording, {i: at * stride for i, at in paths.shifts.items()}, recordings)
    if paths.trending.any():
        yield Concern(
            f"There is a trend in {listed(names[paths.trending])}. Trends make false links: remove "
            f"them with {spelled('detrend', True)}, or analyse the changes from step to step, with "
            f"{_differencing(names, paths.trending)}.",
            Kind.TREND,
            names[paths.trending].tolist(),
        )
    if paths.wandering.any():
        yield Concern(
            f"The path of {listed(names[paths.wandering])} looks like a random walk, and the tests "
            "assume stationary series. Analyse the changes from step to step, with "
            f"{_differencing(names, paths.wandering)}.",
            Kind.WALK,
            names[paths.wandering].tolist(),
        )
    periods, sharpness = _peaks(start.detrended)
    cycles: dict[str, list[str]] = {}
    for column in np.flatnonzero(sharpness > SHARP_ON_CALENDAR):
        kind = _calendar_cycle(periods[column], start.detrended.shape[1], recording.axis)
        least = SHARP if periods[column] * FEW_CYCLES < len(values) else SHARP_IF_FEW
        if sharpness[column] > least or (kind and len(values) >= 60):
            advice = _cycle_advice(kind, periods[column], recordings)
            cycles.setdefault(advice, []).append(recording.names[column])
    for advice, holders in cycles.items():
        yield Concern(advice.format(listed(holders)), Kind.CYCLE, holders)
    if not is_one_season:
        yield from _seasonal_spread(start.changes, recording, period)


def _differencing(names: np.ndarray, chosen: np.ndarray) -> str:
    if chosen.all():
        return spelled("difference", True)
    return spelled("difference", names[chosen].tolist() if chosen.sum() <= 12 else None)


def _paths(values: np.ndarray) -> Paths:
    series = np.array(values.T, order="C")
    gaps = np.isnan(series)
    count = series.shape[1] - gaps.sum(axis=1)
    series = _centred(series, gaps, count)
    series /= np.abs(series).max(axis=1, keepdims=True)
    steps = _centred(np.arange(float(len(values))) + np.zeros((len(series), 1)), gaps, count)
    steps /= np.sqrt(np.vecdot(steps, steps))[:, None]
    changes = series[:, 1:] - series[:, :-1]
    broken = gaps[:, 1:] | gaps[:, :-1]
    changes[broken] = 0
    squares = np.vecdot(series, series)
    # One minus the lag-1 autocorrelation, as the von Neumann ratio estimates it.
    scale = count / (2 * squares * (~broken).sum(axis=1))
    roughness = np.vecdot(changes, changes) * scale

    detrended = series - steps * np.vecdot(series, steps)[:, None]
    left = np.vecdot(detrended, detrended) / squares
    t_squared = _t_squared(1 - left, left, roughness, count)
    dominates = (left < 0.15) & (count * (0.15 - left) > 4)  # a short series drifts by chance
    drifting = (count >= MIN_STEPS) & (left < 0.9) & ((t_squared > TRENDING) | dominates)

    # One level and then another: alone if that fits better than a line, or on top of a line.
    shifts = {}
    before = np.cumsum(~gaps, axis=1) if gaps.any() else np.arange(1.0, len(values) + 1)
    weight = before * (1 - before / count[:, None])
    is_inner = weight > np.maximum(0.03 * count, 4)[:, None]
    for rest, norm, base in (
        (detrended, weight - np.cumsum(steps, axis=1) ** 2, left),
        (series, weight, np.ones(len(left))),
    ):
        sums = np.cumsum(rest, axis=1)
        gains = np.where(is_inner, sums * sums / norm, 0)
        at = np.arange(len(series)), gains.argmax(axis=1)
        share = gains[at] / squares
        smoother = roughness - changes[at] ** 2 * scale
        strength = _t_squared(share, np.maximum(base - share, 1e-9), smoother + 1e-9, count)
        is_clear = (
            (strength > SHIFTING * (1 + 50 / count)) & (share > 0.1 * base) & (base - share < left)
        )
        for i in np.flatnonzero(is_clear).tolist():
            last = int(at[1][i])
            if _is_abrupt(values[:, i], last + 1, -gains[i, last] / sums[i, last], series[i]):
                shifts[i] = last + 1
    steady = np.ones(len(series), bool)
    steady[list(shifts)] = False

    rises, falls = (changes > 0).sum(axis=1), (changes < 0).sum(axis=1)
    moves = np.maximum(rises, falls)
    is_total = (moves >= MIN_STEPS - 4) & (np.minimum(rises, falls) <= 0.02 * moves)
    is_total &= np.abs(changes.sum(axis=1)) > 0.8 * np.abs(changes).sum(axis=1)
    wandering = ~drifting & _wanders(series, gaps, roughness, count, squares)
    return Paths(detrended, changes, is_total, shifts, drifting & steady, wandering & steady)


def _wanders(
    series: np.ndarray,
    gaps: np.ndarray,
    roughness: np.ndarray,
    count: np.ndarray,
    squares: np.ndarray,
) -> np.ndarray:
    """Whether each row is like a random walk: it is smooth, and a unit root is not rejected.

    A variable with persistent causes is smooth too, but its changes add up faster than a walk's.
    Such a row counts only if the series is long enough to show that it does not return.
    """
    leaps, whole = series[:, LEAP:] - series[:, :-LEAP], ~(gaps[:, LEAP:] | gaps[:, :-LEAP])
    leaps *= whole
    overall = np.vecdot(leaps, leaps) * count / (2 * LEAP * squares * whole.sum(axis=1))
    smooth = SMOOTH * min(10 / len(series), 1) ** 0.5  # of many series, one is smooth by chance
    is_plain = (overall < 1.2 * roughness) & (roughness < smooth) & (count * roughness < UNIT_ROOT)
    return is_plain | (count * overall < UNIT_ROOT * np.minimum(count / 2000, 1) ** 2)


def _t_squared(
    share: np.ndarray, left: np.ndarray, roughness: np.ndarray, count: np.ndarray
) -> np.ndarray:
    """Of a slow term that explains `share` of the variance, if what is `left` is autoregressive."""
    memory = np.clip(1 - roughness / left, 0, 1)
    return count * (1 - memory) / (1 + memory) * share / left


def _is_abrupt(values: np.ndarray, first: int, size: float, scaled: np.ndarray) -> bool:
    """Whether most of a shift of that size happens within a few steps, unlike a smooth bend."""
    near, seen = max(len(values) // 40, 5), ~np.isnan(values)
    before, after = scaled[:first][seen[:first]], scaled[first:][seen[first:]]
    return bool((after[:near].mean() - before[-near:].mean()) / size > 0.6)


def _shifted(
    recording: Recording, shifts: dict[int, int], recordings: list[Recording]
) -> Iterator[str]:
    """A warning for each time at which levels shift. Times a few steps apart count as one."""
    steps, axis = len(recording.values), recording.time_axis
    while shifts:
        earliest = min(shifts.values())
        near = {i: at for i, at in shifts.items() if at <= earliest + max(steps // 50, 3)}
        shifts = {i: at for i, at in shifts.items() if i not in near}
        at, holders = sorted(near.values())[len(near) // 2], [recording.names[i] for i in near]
        shorter = f"{axis.label(earliest)}.."
        if 2 * at < steps:
            shorter = f"..{axis.label(max(near.values()) - 1)}"
        where = recording.when(at) + f" of {recording.source}" * (len(recordings) > 1)
        yield Concern(
            f"The level of {listed(holders)} shifts at {where}. A shift makes false links and "
            f"hides true ones. Analyse one side of it, as with {spelled('exclude', shorter)}, or "
            f"make each side a recording and pass {spelled('centre', True)}.",
            Kind.SHIFT,
            holders,
        )


def _seasonal_spread(
    changes: np.ndarray, recording: Recording, period: int | None
) -> Iterator[str]:
    """Warn if the size of several variables' changes follows the year, the day or the period."""
    axis = recording.axis
    lengths: list[float] = [period] if period else []
    if axis and axis.scale.is_dated and not period:
        lengths = [axis.scale.year / axis.step, *[DAY / axis.step] * (axis.scale.unit == "us")]
    swinging = np.zeros(len(changes), bool)
    for length in (one for one in lengths if 2 < one <= changes.shape[1] / FEWEST_CYCLES):
        moved = changes != 0
        count = moved.sum(axis=1)
        sizes = np.abs(changes) / (np.abs(changes).sum(axis=1) / count)[:, None]
        sizes = _centred(np.minimum(sizes, 3), ~moved, count)  # heavy tails must not decide
        wave = np.abs(sizes @ np.exp(2j * np.pi / length * np.arange(sizes.shape[1])))
        # Without a cycle this ratio is exponential, with a mean of up to 2: neighbours are alike.
        is_clear = wave**2 / np.vecdot(sizes, sizes) > 2 * math.log(100 * len(sizes))
        swinging |= is_clear & (2 * wave / count > SWING)
    if swinging.sum() > 1:
        holders = np.array(recording.names)[swinging].tolist()
        yield Concern(
            f"The spread of {listed(holders)} follows the seasonal or the daily cycle. A spread "
            "that variables share makes false links: divide by it with "
            f"{spelled('deseason', 'standardise')}.",
            Kind.SPREAD,
            holders,
        )


def _centred(series: np.ndarray, gaps: np.ndarray, count: np.ndarray) -> np.ndarray:
    series[gaps] = 0
    series -= (series.sum(axis=1) / count)[:, None]
    series[gaps] = 0
    return series


def _peaks(series: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The period of each row's highest spectral peak, and its sharpness, or 0 if it is weak."""
    power = np.abs(np.fft.rfft(series)) ** 2
    pairs = power[:, :-1] + power[:, 1:]  # a period that does not divide the length fills two bins
    rows = np.arange(len(series))
    peak = pairs[:, 3:-3].argmax(axis=1) + 3
    around = (peak[:, None, None] + _NEIGHBOURS).clip(1, power.shape[1] - 1)
    floor = power[rows[:, None, None], around].mean(axis=2).max(axis=1)
    height = pairs[rows, peak]
    frequency = peak + power[rows, peak + 1] / height
    is_strong = height > 0.15 * power.sum(axis=1)
    return series.shape[1] / frequency, np.where(is_strong, height / floor, 0)


def _calendar_cycle(period: float, steps: int, axis: Axis | None) -> str | None:
    """The cycle of the calendar that has this period, as far as the spectrum can resolve it."""
    if axis is None or not axis.scale.is_dated:
        return None
    year = axis.scale.year / axis.step
    for kind, length in (("seasonal", year), ("seasonal", year / 2), ("daily", year / 365.25)):
        if abs(1 / period - 1 / length) < 1 / steps:
            return kind
    return None


def _cycle_advice(kind: str | None, period: float, recordings: list[Recording]) -> str:
    """The warning for a cycle, with a blank for the names."""
    remedy = f"A shared cycle makes false links: remove it with {spelled('deseason', True)}"
    axis = recordings[0].axis
    length = axis.scale.year / axis.step if axis and kind == "seasonal" else round(period)
    if min(len(each.values) for each in recordings) < 2 * length:
        return (
            f"There is a {kind or 'seasonal'} cycle in {{}}. A shared cycle makes false links, but "
            "removing it takes two whole cycles in each recording."
        )
    if kind:
        return f"There is a {kind} cycle in {{}}. {remedy}."
    return (
        f"There is a seasonal cycle of about {period:.0f} steps in {{}}. "
        f"{remedy} and {spelled('period', round(period))}."
    )
