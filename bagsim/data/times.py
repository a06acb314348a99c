"""The times that a user types: a step to average over, and stretches to leave out."""

import re
from dataclasses import replace

import numpy as np

from bagsim.data.recording import DAY, Axis, Recording, Scale, Times, convert
from bagsim.errors import InputError
from bagsim.options import spelled

_NUMBER = r"(?:\d+\.?\d*|\.\d+)"
# The spellings of each unit, of which messages use the first, and its length.
_MONTHS = {"Y|YS|YE|A|AS|y|years?": 12, "Q|QS|QE|q|quarters?": 3, "M|MS|ME|months?": 1}
_MICROSECONDS = {
    "W|w|weeks?": 7 * DAY,
    "D|d|days?": DAY,
    "h|H|hours?": DAY // 24,
    "min|T|minutes?|mins": 60_000_000,
    "s|S|sec|seconds?": 1_000_000,
    "ms": 1000,
    "us": 1,
}
_TICK = {"D": DAY, "us": 1, "s": 1_000_000}  # in microseconds
_MONDAY = 4 * DAY  # 5 January 1970


def parse_step(text: str) -> tuple[float, str]:
    """Return a step such as "10min" as a length and its unit: "M", "us", or "" for a number."""
    count, name = re.fullmatch(rf"(?s)\s*({_NUMBER})?\s*(.*?)\s*", text).groups()  # type: ignore[union-attr]
    if count and not name and float(count) > 0:
        return float(count), ""
    for unit, sizes in (("M", _MONTHS), ("us", _MICROSECONDS)):
        for spellings, size in sizes.items():
            length = round(float(count or 1) * size, 6)
            if re.fullmatch(spellings, name) and 1 <= length < 2**62 and length.is_integer():
                return int(length), unit
    raise InputError(
        f"{spelled('resample')} takes a step such as 10min, 6h, 1D, 1W, 1M (a month), 1Q or 1Y, or "
        f"a number where time is a plain number or the rows' count. It cannot read {text!r}."
    )


def advise_resampling(scale: Scale, ticks: float) -> str:
    """Return the option that averages over so many ticks, as a message names it."""
    if not scale.unit:
        return spelled("resample", int(ticks) if ticks % 1 == 0 else float(f"{ticks:.6g}"))
    length = round(ticks if scale.unit == "M" else ticks * _TICK[scale.unit])
    sizes = _MONTHS if scale.unit == "M" else _MICROSECONDS
    name, size = next((name, size) for name, size in sizes.items() if length % size == 0)
    return spelled("resample", f"{length // size}{name.split('|')[0]}")


def advise_coarsest(axes: list[Axis]) -> str:
    """The same for the longest step of these axes."""
    axis = max(axes, key=lambda one: one.step / (one.scale.year if one.scale.is_dated else 1))
    return advise_resampling(axis.scale, axis.step)


def bins(times: Times, text: str, origins: dict[str, float]) -> tuple[Axis, np.ndarray]:
    """Return an axis with the step `text`, and the step on it within which each time falls.

    Months count from January and weeks from Monday. Other steps count from the first time, or from
    that day's midnight. `origins` keeps it, so that later files get the same steps.
    """
    (length, unit), scale, ticks = parse_step(text), times.scale, times.ticks
    fitting = {"M": ("M", "D", "us"), "us": ("D", "us", "s"), "": ("", "s")}[unit]
    if scale.unit not in fitting:
        has = {"": "plain numbers", "s": "seconds without a date", "M": "months"}
        example = {"": "3", "s": "10s", "M": "1Q"}.get(scale.unit, "1D")
        raise InputError(
            f"{spelled('resample', text)} does not fit the times, which are "
            f"{has.get(scale.unit, 'dates')}. Give a step such as {example}."
        )
    if unit == "M":
        ticks, scale, origin = scale.month_counts(ticks), Scale("M"), 0.0
    elif scale.is_dated:
        ticks, scale = ticks.astype(np.int64) * _TICK[scale.unit], replace(scale, unit="us")
        midnight = _MONDAY if length % (7 * DAY) == 0 else int(ticks.min()) // DAY * DAY
        origin = origins.setdefault("us", midnight)
        if length % DAY == 0:
            ticks, origin, length = ticks // DAY, origin // DAY, length // DAY
            scale = replace(scale, unit="D")
    else:
        length /= _TICK["s"] if unit else 1
        origin = origins.setdefault(scale.unit, ticks.min().item())
    rounding = 0 if scale.is_dated else 1e-6 * length  # 0.3 // 0.1 is 2
    steps = (ticks - origin + rounding) // length
    first = steps.min().item()
    steps = np.minimum(steps - first, 2**40).astype(np.int64)
    return Axis(scale, origin + first * length, length), steps


def averaged(recording: Recording, steps: np.ndarray) -> Recording:
    """Return the means of the rows of each step, without gaps in them, and with no time axis.

    A step is a gap if it has no value. The mask chooses it if it chooses all of its rows.
    """
    rows = np.bincount(steps)
    values = np.empty((len(rows), len(recording.names)))
    for column, series in enumerate(recording.values.T):
        seen = ~np.isnan(series)
        with np.errstate(invalid="ignore"):
            sums = np.bincount(steps, np.where(seen, series, 0))
            values[:, column] = sums / np.bincount(steps, seen)
    chosen = recording.chosen
    if chosen is not None:
        chosen = np.bincount(steps, chosen) == np.maximum(rows, 1)
    return Recording(
        recording.source, values, recording.names, chosen, None, int((rows == 0).sum())
    )


def averaged_rows(recording: Recording, text: str) -> Recording:
    """Return the means of so many consecutive rows of a recording that has no times."""
    length, unit = parse_step(text)
    if unit or length % 1 or length >= 2**62:
        raise InputError(
            f"No time was read from {recording.source}, so {spelled('resample')} takes a whole "
            f"number of rows, not {text!r}. Name the time's column with {spelled('time')}."
        )
    return averaged(recording, np.arange(len(recording.values)) // int(length))


def within(recording: Recording, stretch: str) -> np.ndarray:
    """Return which rows lie in a stretch "FIRST..LAST", which holds both ends, or at one time.

    Either end may be left out. Without times, the rows are counted from 0.
    """
    axis = recording.time_axis
    ticks, inside = axis.ticks(len(recording.values)), np.ones(len(recording.values), bool)
    first, dots, last = (part.strip() for part in stretch.partition(".."))
    last = last if dots else first
    try:
        if first or not last:
            own, end = _comparable(ticks, axis, first)
            inside &= own >= end
        if last:
            own, end = _comparable(ticks, axis, last)
            inside &= own <= end
    except (ValueError, OverflowError):
        raise InputError(
            f"{spelled('exclude')} cannot read {stretch!r} as times of {recording.source}. Give "
            f"one time, or two with '..' between them, as in '{axis.label(0)}..{axis.label(1)}'."
        ) from None
    return inside


def _comparable(ticks: np.ndarray, axis: Axis, text: str) -> tuple[np.ndarray, float | str]:
    """The ticks and a typed time in one unit: that of the text, so that "2020" is a whole year."""
    scale = axis.scale
    if not scale.is_dated:
        number = float(text.removesuffix(scale.unit))
        return np.where(np.abs(ticks - number) < axis.step / 4, number, ticks), number
    if quarter := re.fullmatch(r"(\d{4})[- ]?[Qq]([1-4])", text):
        return scale.month_counts(ticks) // 3, (int(quarter[1]) - 1970) * 4 + int(quarter[2]) - 1
    if not re.fullmatch(r"\d{1,4}(-\d\d){0,2}([ T][\d:.]+)?", text):
        raise ValueError(text)
    if scale.calendar != "standard":  # such dates sort as text
        text = text.replace("T", " ").removesuffix(" 00:00:00")
        return np.array([scale.label(tick)[: len(text)] for tick in ticks]), text
    time = np.datetime64(text)
    unit = np.datetime_data(time.dtype)[0]
    if scale.unit == "M" and unit != "Y":  # a month is named by any of its days
        time, unit = time.astype("datetime64[M]"), "M"
    return convert(ticks.astype(np.int64), scale.unit, unit), int(time.astype(np.int64))
