"""Warnings for series that plainly are not stationary.

The thresholds are set so that white noise never trips them, and an AR(1) series of 200 steps with
an autocorrelation of 0.95 seldom does. A series that passes may still not be stationary.
"""

import numpy as np

from bagsim.data.messages import Remarks, listed, option
from bagsim.ingest.series.recording import Recording
from bagsim.ingest.time.axis import Axis

MIN_STEPS = 24
MAX_STEPS = 2**16  # a longer series shows its cycles in its start, and its drift when thinned
# How many times a spectral peak must top its neighbours: less where the calendar expects one.
SHARP = 40
SHARP_ON_CALENDAR = 16
_NEIGHBOURS = np.array([[-5, -4, -3, -2], [3, 4, 5, 6]])  # bins either side of the pair 0, 1


def warn_of_drift(recordings: list[Recording], remarks: Remarks) -> None:
    """Look for trends, random walks and cycles in the longest recording."""
    recording = max(recordings, key=lambda recording: len(recording.values))
    if len(recording.values) < MIN_STEPS:
        return
    names = np.array(recording.names)
    with np.errstate(divide="ignore", invalid="ignore"):
        residual, trending, wandering = _trends_and_walks(recording.values[:MAX_STEPS])
        periods, sharpness = _peaks(residual)
        if len(recording.values) > MAX_STEPS:
            thinned = recording.values[:: len(recording.values) // MAX_STEPS + 1]
            _, trending, wandering = _trends_and_walks(thinned)
    if trending.any():
        remarks.warnings.append(
            f"There is a trend in {listed(names[trending])}. Trends make false links: remove "
            f"them with {option('detrend', True)}, or analyse changes instead of levels."
        )
    if wandering.any():
        remarks.warnings.append(
            f"The path of {listed(names[wandering])} looks like a random walk. The tests assume "
            "stationary series: consider analysing changes instead of levels."
        )
    cycles: dict[str, list[str]] = {}
    for column in np.flatnonzero(sharpness > SHARP_ON_CALENDAR):
        kind = _calendar_cycle(periods[column], residual.shape[1], recording.axis)
        if sharpness[column] > SHARP or (kind and residual.shape[1] >= 60):
            advice = _cycle_advice(kind, periods[column], recordings)
            cycles.setdefault(advice, []).append(names[column])
    for advice, holders in cycles.items():
        remarks.warnings.append(advice.format(listed(holders)))


def warn_of_levels(recordings: list[Recording], remarks: Remarks) -> None:
    """Pooling recordings that lie at different levels correlates unrelated variables."""
    complete = [each.values[~np.isnan(each.values).any(axis=1)] for each in recordings]
    complete = [values for values in complete if len(values) >= MIN_STEPS]
    if len(complete) < 2:
        return
    between = np.std([values.mean(axis=0) for values in complete], axis=0)
    within = np.mean([values.std(axis=0) for values in complete], axis=0)
    apart = np.array(recordings[0].names)[between > 2 * within]
    if len(apart):
        remarks.warnings.append(
            f"The recordings lie at very different levels of {listed(apart)}, which makes false "
            f"links. {option('detrend', True)} removes each recording's own level and trend."
        )


def _trends_and_walks(values: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """The detrended (variable, step) series, 0 at gaps; which have a trend; which wander."""
    series = np.array(values.T, order="C")
    gaps = np.isnan(series)
    count = series.shape[1] - gaps.sum(axis=1)
    series = _centred(series, gaps, count)
    series /= np.abs(series).max(axis=1, keepdims=True)
    steps = _centred(np.arange(float(len(values))) + np.zeros((len(series), 1)), gaps, count)
    changes = series[:, 1:] - series[:, :-1]
    broken = gaps[:, 1:] | gaps[:, :-1]
    changes[broken] = 0
    variance = np.vecdot(series, series) / count
    # One minus the lag-1 autocorrelation, as the von Neumann ratio estimates it.
    roughness = np.vecdot(changes, changes) / (~broken).sum(axis=1) / (2 * variance)

    steps *= (np.vecdot(series, steps) / np.vecdot(steps, steps))[:, None]
    series -= steps
    left = np.vecdot(series, series) / count / variance
    memory = np.clip(1 - roughness / left, 0, 1)
    t_squared = count * (1 - memory) / (1 + memory) * (1 - left) / left
    dominates = (left < 0.15) & (count * (0.15 - left) > 4)  # a short series drifts by chance
    trending = (count >= MIN_STEPS) & (left < 0.9) & ((t_squared > 49) | dominates)
    # 14 is the Dickey-Fuller 5% point: a rougher series is not a random walk.
    wandering = ~trending & (roughness < 0.02) & (count * roughness < 14)
    return series, trending, wandering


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
    remedy = f"A shared cycle makes false links: remove it with {option('deseason', True)}"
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
        f"{remedy} and {option('period', round(period))}."
    )
