"""Checks on the values of a series, which raise an error or yield warnings.

They look for constant, duplicated and collinear columns, for undeclared codes of missing values,
and for series that plainly are not stationary. The thresholds of the last are set so that white
noise never trips them, and an AR(1) series of 200 steps with an autocorrelation of 0.95 seldom
does. A series that passes may still not be stationary.
"""

import re
from collections.abc import Iterator, Sequence

import numpy as np

from bagsim.data.messages import listed
from bagsim.data.recording import MIN_WINDOWS, Axis, Recording
from bagsim.errors import InputError
from bagsim.options import spelled

# Shares of a column's variance that other columns leave unexplained.
DUPLICATE = 1e-13
COLLINEAR = 0.01
MAX_CODES = 4  # surveys tell a few reasons for a missing answer apart

_ODD_SIGN = "is repeated, apart from a series that otherwise keeps one sign"
_USUAL_CODE = re.compile(r"-?9{2,}(\.9+|\.0)?|-?3276[78]\.0|65535\.0|.*e\+[23]\d")

MIN_STEPS = 24
MAX_STEPS = 2**16  # a longer series shows its cycles in its start, and its drift when thinned
# How many times a spectral peak must top its neighbours: less where the calendar expects one.
SHARP = 40
SHARP_ON_CALENDAR = 16
_NEIGHBOURS = np.array([[-5, -4, -3, -2], [3, 4, 5, 6]])  # bins either side of the pair 0, 1


def check_columns(series: np.ndarray, names: Sequence[str]) -> Iterator[str]:
    """Refuse constant and duplicated variables, and warn of nearly collinear ones.

    `series` has dims (variable, window), holds the values at the target times, and is overwritten.
    Where it has gaps, a variable with too few values is refused as well.
    """
    if (gaps := np.isnan(series)).any():
        _refuse_sparse((~gaps).sum(axis=1), names)
        np.copyto(series, np.nanmedian(series, axis=1, keepdims=True), where=gaps)
    low, high = series.min(axis=1), series.max(axis=1)
    _refuse_constants(low, high, names)
    series -= series.mean(axis=1, keepdims=True)
    series /= (high - low)[:, None]  # so that no unit overflows when squared
    gram = series @ series.T
    norms = np.sqrt(gram.diagonal())
    correlation = gram / norms / norms[:, None]
    _refuse_duplicates(correlation, names)
    for group in _collinear_groups(correlation, series.shape[1]):
        yield (
            f"Columns {listed(names[index] for index in sorted(group))} are nearly collinear, "
            f"so links among them are unreliable. Leave some out with {spelled('columns')}."
        )


def warn_of_codes(series: np.ndarray, names: Sequence[str]) -> Iterator[str]:
    """Warn of values that look like codes: far outside the rest, or repeated against its sign."""
    found: dict[float, list[str]] = {}
    for extremes in (np.fmin.reduce(series, axis=1), np.fmax.reduce(series, axis=1)):
        repeats = map(np.count_nonzero, series == extremes[:, None])
        for column, (value, count) in enumerate(zip(extremes.tolist(), repeats, strict=True)):
            if _is_code(value, int(count), series[column]):
                found.setdefault(value, []).append(names[column])
    odd: dict[float, list[str]] = {}
    for name, values in zip(names, series, strict=True):
        for value in _codes_of_other_sign(values):
            if name not in found.get(value, ()):
                odd.setdefault(value, []).append(name)
    for finding, codes in (("lies far outside the rest", found), (_ODD_SIGN, odd)):
        for value, holders in codes.items():
            code = _as_typed(value)
            yield (
                f"The value {code} in {listed(holders)} {finding}. If it marks missing values, "
                f"pass {spelled('missing', code)}."
            )


def _as_typed(value: float) -> float:
    """The number that a person would type, also if it was stored in single precision."""
    if value.is_integer() and abs(value) < 1e15:
        return int(value)
    is_single = abs(value) < 1e38 and float(np.float32(value)) == value
    return float(str(np.float32(value))) if is_single else value


def _codes_of_other_sign(series: np.ndarray) -> list[float]:
    """The few values that are repeated on the wrong side of zero, set apart from all others."""
    below, above = np.count_nonzero(series < 0), np.count_nonzero(series > 0)
    sign = 1 if above >= below else -1
    is_zero = min(below, above) == 0
    odd = series[series == 0] if is_zero else series[series * sign < 0]
    if not 3 <= len(odd) <= max(below, above) or len(np.unique(odd[:100])) > MAX_CODES:
        return []
    codes, repeats = np.unique(odd * sign, return_counts=True)
    rest, counts = np.unique(sign * series[sign * series > codes[-1]], return_counts=True)
    if len(codes) > MAX_CODES or repeats.max() < 3 or len(rest) < 4:
        return []
    gap = rest[0] - codes[-1]
    if is_zero:  # dry days are zeros too, but then some days are nearly dry
        is_apart = gap > (rest[-1] - rest[0]) / 2
    else:
        spacing = np.diff(rest[:6]).mean()
        is_heap = len(rest) > 20 and repeats[-1] > 2 * counts[:3].max() + 5
        is_apart = gap > 3 * spacing or is_heap
    return (sign * codes + 0.0).tolist() if is_apart else []


def _is_code(value: float, count: int, series: np.ndarray) -> bool:
    """Whether an extreme value, found `count` times, looks like a code for missing values."""
    usual = abs(value) >= 99 and _USUAL_CODE.fullmatch(repr(float(_as_typed(value))))
    if count < 2 and not usual:
        return False
    rest = series[(series != value) & ~np.isnan(series)]
    if len(rest) < 5:
        return False
    low, high = rest.min(), rest.max()
    if usual and value < 0 <= low:
        return True
    return bool(max(low - value, value - high) > (1 if usual else 3) * (high - low) > 0)


def _refuse_sparse(counts: np.ndarray, names: Sequence[str]) -> None:
    if counts.min() < MIN_WINDOWS:
        raise InputError(
            f"Column {names[counts.argmin()]!r} has only {counts.min()} values at the usable "
            f"times, and needs {MIN_WINDOWS}. Leave it out, for example by naming the others in "
            f"{spelled('columns')}."
        )


def _refuse_constants(low: np.ndarray, high: np.ndarray, names: Sequence[str]) -> None:
    constant = high - low <= 4 * np.spacing(np.abs(high))
    if constant.any():
        first = constant.argmax()
        others = [names[index] for index in np.flatnonzero(constant)[1:]]
        also = f" So too: {listed(others)}." if others else ""
        raise InputError(
            f"Column {names[first]!r} is constant: it is {high[first]:g} at every usable time."
            f"{also} Leave it out, for example by naming the others in {spelled('columns')}."
        )


def _refuse_duplicates(correlation: np.ndarray, names: Sequence[str]) -> None:
    same = 1 - correlation**2 < DUPLICATE
    np.fill_diagonal(same, False)
    if same.any():
        first, second = np.argwhere(same)[0]
        raise InputError(
            f"Column {names[second]!r} duplicates {names[first]!r}, up to a change of units. "
            f"Leave one out, for example by naming the others in {spelled('columns')}."
        )


def _collinear_groups(correlation: np.ndarray, rows: int) -> list[set[int]]:
    """Small sets of columns in which one is all but a linear function of the others."""
    inflation = np.linalg.inv(correlation + 1e-10 * np.eye(len(correlation))).diagonal()
    most = min(5, rows // 10)  # in a short series, many columns explain anything by chance
    groups: list[set[int]] = []
    for column in np.flatnonzero(inflation > 1 / COLLINEAR).tolist():
        if any(column in group for group in groups):
            continue
        twins = np.flatnonzero(1 - correlation[column] ** 2 < COLLINEAR).tolist()
        others = set(twins) - {column} or _predictors(correlation, column, most)
        home = next((group for group in groups if others <= group), None)
        if others and home:
            home.add(column)
        elif others:
            groups.append({column, *others})
    return groups


def _predictors(correlation: np.ndarray, column: int, most: int) -> set[int]:
    """Up to `most` columns that explain `column`, by forward selection; none if they do not."""
    residual = correlation.copy()
    picked: set[int] = set()
    while len(picked) < most:
        gain = residual[column] ** 2 / np.maximum(residual.diagonal(), 1e-10)
        gain[column] = 0
        best = int(gain.argmax())
        if gain[best] < 1e-10:
            break
        picked.add(best)
        residual -= np.outer(residual[best], residual[best] / residual[best, best])
        if residual[column, column] < COLLINEAR:
            return picked
    return set()


def warn_of_drift(recordings: list[Recording]) -> Iterator[str]:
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
        yield (
            f"There is a trend in {listed(names[trending])}. Trends make false links: remove "
            f"them with {spelled('detrend', True)}, or analyse changes instead of levels."
        )
    if wandering.any():
        yield (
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
        yield (advice.format(listed(holders)))


def warn_of_levels(recordings: list[Recording]) -> Iterator[str]:
    """Warn of recordings with very different means: pooling them correlates unrelated variables."""
    if len(recordings) < 2:
        return
    complete = [each.values[~np.isnan(each.values).any(axis=1)] for each in recordings]
    complete = [values for values in complete if len(values) >= MIN_STEPS]
    if len(complete) < 2:
        return
    between = np.std([values.mean(axis=0) for values in complete], axis=0)
    within = np.mean([values.std(axis=0) for values in complete], axis=0)
    apart = np.array(recordings[0].names)[between > 2 * within]
    if len(apart):
        yield (
            f"The recordings lie at very different levels of {listed(apart)}, which makes false "
            f"links. {spelled('detrend', True)} removes each recording's own level and trend."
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
