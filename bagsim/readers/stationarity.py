"""Warnings for series that plainly are not stationary.

The thresholds are set so that white noise never trips them, and an AR(1) series of 200 steps with
an autocorrelation of 0.95 seldom does. A series that passes may still not be stationary.
"""

import numpy as np

from bagsim.readers.axis import Axis
from bagsim.readers.messages import Remarks, listed, option
from bagsim.readers.recording import Recording

MIN_STEPS = 24
SPECTRUM_STEPS = 2**16  # enough to show a cycle, and quick to transform
_NEIGHBOURS = np.array([[-5, -4, -3, -2], [3, 4, 5, 6]])  # bins either side of the pair 0, 1


def warn_of_drift(recordings: list[Recording], remarks: Remarks) -> None:
    """Look for trends, random walks and cycles in the longest recording."""
    recording = max(recordings, key=lambda recording: len(recording.values))
    if len(recording.values) < MIN_STEPS:
        return
    names = np.array(recording.names)
    with np.errstate(divide="ignore", invalid="ignore"):
        residual, trending, wandering = _trends_and_walks(recording.values)
        periods = _periods(residual[:, :SPECTRUM_STEPS])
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
    for column in np.flatnonzero(periods):
        advice = _cycle_advice(periods[column], residual.shape[1], recording.axis)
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
    trending = (count >= MIN_STEPS) & (left < 0.9) & ((t_squared > 49) | (left < 0.15))
    # 14 is the Dickey-Fuller 5% point: a rougher series is not a random walk.
    wandering = ~trending & (roughness < 0.02) & (count * roughness < 14)
    return series, trending, wandering


def _centred(series: np.ndarray, gaps: np.ndarray, count: np.ndarray) -> np.ndarray:
    series[gaps] = 0
    series -= (series.sum(axis=1) / count)[:, None]
    series[gaps] = 0
    return series


def _periods(series: np.ndarray) -> np.ndarray:
    """For each row the period, in steps, of a sharp and strong spectral peak, or 0 if none."""
    power = np.abs(np.fft.rfft(series)) ** 2
    pairs = power[:, :-1] + power[:, 1:]  # a period that does not divide the length fills two bins
    rows = np.arange(len(series))
    peak = pairs[:, 3:].argmax(axis=1) + 3
    last = power.shape[1] - 1
    around = peak[:, None, None] + _NEIGHBOURS
    around = np.where(around > last, around - 12, around).clip(1)
    floor = power[rows[:, None, None], around].mean(axis=2).max(axis=1)
    height = pairs[rows, peak]
    plain = (height > 0.15 * power.sum(axis=1)) & (height > 40 * floor)
    frequency = peak + power[rows, peak + 1] / height
    return np.where(plain, series.shape[1] / frequency, 0)


def _cycle_advice(period: float, steps: int, axis: Axis | None) -> str:
    """The warning for a cycle of this period, with a blank for the names."""
    remedy = f"A shared cycle makes false links: remove it with {option('deseason', True)}"
    if axis is not None and axis.scale.is_dated:
        year = axis.scale.year / axis.step
        resolution = 1 / min(steps, SPECTRUM_STEPS)
        for kind, length in (("seasonal", year), ("seasonal", year / 2), ("daily", year / 365.25)):
            if abs(1 / period - 1 / length) < resolution + 1e-3 / length:
                return f"There is a {kind} cycle in {{}}. {remedy}."
    return (
        f"There is a seasonal cycle of about {period:.0f} steps in {{}}. "
        f"{remedy} and {option('period', round(period))}."
    )
