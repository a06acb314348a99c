"""What is taken out of recordings before an analysis: times, levels, trends and cycles."""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from bagsim.data.concerns import Concern, Kind
from bagsim.data.messages import counted, listed
from bagsim.data.recording import DAY, Recording, check_size
from bagsim.data.times import within
from bagsim.errors import InputError, unknown_name
from bagsim.options import spelled

HARMONICS = 4
FEWEST_CYCLES = 5  # for a spread at each phase
FEWEST_RECORDINGS = 5  # with fewer, taking out their mean leaves them much alike
STEPS_A_TERM = 20  # a mean or slope fitted to fewer lowers an own lag by 0.05 to 0.1, or more

# Takes (value, series) data and the row of each value; returns the data less a fitted part.
Removal = Callable[[np.ndarray, np.ndarray], np.ndarray]


@dataclass(frozen=True)
class Treatment:
    """The options of `discover` that have these names, in the order in which they apply."""

    exclude: Sequence[str] = ()
    difference: bool | Sequence[str] = False
    centre: bool = False
    detrend: bool = False
    deseason: bool | str = False  # True, or "standardise"
    period: int | None = None
    remove_course: bool = False

    def apply(self, recordings: list[Recording]) -> tuple[list[Recording], list[str]]:
        """Return the recordings after all steps but `exclude`, and a note on each step."""
        notes = []
        if self.difference:
            names = recordings[0].names
            changed = names if self.difference is True else self.difference
            for name in set(changed) - set(names):
                raise unknown_name("column to difference", name, names)
            recordings = [_differenced(each, np.isin(names, changed)) for each in recordings]
            which = "each variable" if self.difference is True else listed(changed)
            notes.append(f"The changes from step to step are analysed, for {which}.")
        if self.centre or self.detrend or self.deseason:
            results = [_anomalies(each, self) for each in recordings]
            recordings = [anomalies for anomalies, _ in results]
            notes += [f"Removed from each variable: {removed}." for _, removed in results]
            if self.deseason is not True and self.deseason:
                notes.append("Each variable is divided by its spread at that point of the cycle.")
        if self.remove_course:
            starts, by_time = course_starts(recordings)
            recordings = _without_course(recordings, starts)
            where = "time" if by_time else "step from their start"
            notes.append(f"Removed from each variable: the mean over recordings at each {where}.")
        return recordings, notes

    def warnings(self, recordings: list[Recording]) -> Iterator[str]:
        """Warn where the recordings are too short or too few for what is taken out of them."""
        steps = sum(len(each.values) for each in recordings)
        length = steps / len(recordings) / (2 if self.detrend else 1)
        # The bias is about 1 / length, and it matters once it passes a correlation's error.
        if (self.centre or self.detrend) and length < min(STEPS_A_TERM, steps**0.5):
            option = "detrend" if self.detrend else "centre"
            yield Concern(
                f"The recordings, of about {steps / len(recordings):.0f} steps, are too short to "
                f"{option} one by one. That lowers own lags, even below zero, and distorts other "
                f"links. Do without {spelled(option, True)}. A trend that the recordings share is "
                f"removed by {spelled('remove_course', True)}.",
                Kind.SHORT_RECORDINGS,
                recordings[0].names,
            )
        if self.remove_course and len(recordings) < FEWEST_RECORDINGS:
            yield (
                f"Removing the mean of only {len(recordings)} recordings leaves each with a part "
                "of the others, so the tests find too many links. Use more recordings, or do "
                f"without {spelled('remove_course', True)}."
            )


UNTREATED = Treatment()


def without_stretches(
    recordings: list[Recording], stretches: Sequence[str], reach: int
) -> tuple[list[Recording], str]:
    """Return the recordings with gaps at these times, and a note.

    No row within `reach` steps after such a time may be a target, so filling gaps brings none back.
    """
    found = [[within(each, stretch) for stretch in stretches] for each in recordings]
    for stretch, *rows in zip(stretches, *found, strict=True):
        if not any(map(np.any, rows)):
            first, axis = recordings[0], recordings[0].time_axis
            raise InputError(
                f"{spelled('exclude', stretch)} holds no time of the data: {first.source} runs "
                f"from {axis.label(0)} to {axis.label(len(first.values) - 1)}."
            )
    kept, count = [], 0
    for each, rows in zip(recordings, found, strict=True):
        out = np.any(rows, axis=0)
        steps = np.arange(len(out))
        chosen = steps - np.maximum.accumulate(np.where(out, steps, -reach - 1)) > reach
        chosen &= True if each.chosen is None else each.chosen
        values = np.where(out[:, None], np.nan, each.values)
        kept.append(replace(each, values=values, chosen=chosen))
        count += int(out.sum())
    return kept, f"Left out: {counted(count, 'step')}, at {', '.join(stretches)}."


def _differenced(recording: Recording, changed: np.ndarray) -> Recording:
    """The recording from its second step on, with the changes of those variables."""
    later, axis = recording.take(slice(1, None)), recording.time_axis
    return replace(
        later,
        values=later.values - np.where(changed, recording.values[:-1], 0),
        axis=replace(axis, start=axis.start + axis.step),
        skipped=recording.skipped,
    )


def course_starts(recordings: list[Recording]) -> tuple[np.ndarray, bool]:
    """Return the step of a shared course at which each recording starts, and if time tells it.

    It does if the recordings mostly cover the same times. Otherwise all start together.
    """
    axes = [each.time_axis for each in recordings]
    lengths = np.array([len(each.values) for each in recordings])
    step = axes[lengths.argmax()].step
    starts = np.array([axis.start for axis in axes])
    starts = np.rint((starts - starts.min()) / step).astype(np.int64)
    if 2 * (starts + lengths).max() <= lengths.sum() and all(each.axis for each in recordings):
        return starts, True
    return np.zeros_like(starts), False


def _without_course(recordings: list[Recording], starts: np.ndarray) -> list[Recording]:
    """Subtract the mean over recordings at each step. A value that stands alone becomes a gap."""
    if len(recordings) < 2:
        raise InputError(
            f"{spelled('remove_course', True)} needs several recordings. Tell them apart with "
            f"{spelled('recordings')}."
        )
    spans = [slice(at, at + len(each.values)) for at, each in zip(starts, recordings, strict=True)]
    shape = max(span.stop for span in spans), len(recordings[0].names)
    check_size(*shape, "the data")
    sums, counts = np.zeros(shape), np.zeros(shape)
    for span, each in zip(spans, recordings, strict=True):
        sums[span] += np.nan_to_num(each.values)
        counts[span] += ~np.isnan(each.values)
    course = sums / np.where(counts > 1, counts, np.nan)
    kept = [
        replace(each, values=each.values - course[span])
        for span, each in zip(spans, recordings, strict=True)
    ]
    left, size = (
        np.max([np.nan_to_num(np.abs(each.values)).max(axis=0, initial=0) for each in group], 0)
        for group in (kept, recordings)
    )
    for column in np.flatnonzero((left < 1e-13 * size) & (counts > 1).any(axis=0)):
        raise InputError(
            f"Column {recordings[0].names[column]!r} is the same in every recording, so nothing is "
            f"left of it. Leave it out by naming the others in {spelled('columns')}."
        )
    return kept


def _anomalies(recording: Recording, treatment: Treatment) -> tuple[Recording, str]:
    """Return the recording less its mean, trend and cycles, and a phrase for what was removed."""
    cycles = _cycles(recording, treatment.period) if treatment.deseason else {}
    removed = " and ".join([*cycles, "a linear trend"] if treatment.detrend else cycles)
    values = recording.values.copy()
    for name, series in zip(recording.names, values.T, strict=True):
        rows = np.flatnonzero(~np.isnan(series))
        if len(rows) == 0:
            continue
        spread = np.ptp(series[rows])
        series[rows] = _residual(series[rows], rows, list(cycles.values()), treatment.detrend)
        series[rows] *= spread > 0  # or rounding would be left of a constant
        if len(rows) > 2 and np.ptp(series[rows]) < 1e-10 * spread:
            raise InputError(
                f"Column {name!r} of {recording.source} is nothing but {removed}. "
                f"Leave it out by naming the others in {spelled('columns')}."
            )
        for remove in cycles.values() if treatment.deseason is not True and spread else ():
            series[rows] = _standardised(series[rows], rows, remove, recording.source)
    return replace(recording, values=values), removed or "the mean of each recording"


def _standardised(series: np.ndarray, rows: np.ndarray, cycle: partial, source: str) -> np.ndarray:
    """Divide anomalies by their standard deviation at each phase of the cycle."""
    series = series / np.abs(series).max()
    if cycle.func is _minus_phase_means:
        if rows[-1] - rows[0] + 1 < FEWEST_CYCLES * cycle.args[0]:
            raise InputError(
                f"{spelled('deseason', 'standardise')} needs more whole cycles than {source} "
                f"holds. Remove only the mean cycle, with {spelled('deseason', True)}."
            )
        phase = rows % cycle.args[0]
        spread = np.sqrt(np.bincount(phase, series**2)[phase] / np.bincount(phase)[phase])
        return series / np.where(spread > 1e-10, spread, np.inf)
    # A smooth cycle in the spread's logarithm, so that it stays positive, by Fisher scoring.
    for _ in range(20):
        excess = np.abs(series)[:, None] / np.abs(series).mean() - 1
        series = series / np.exp(np.clip(excess - cycle(excess, rows), -0.3, 0.3)[:, 0])
    return series / series.std()


def _residual(
    series: np.ndarray, rows: np.ndarray, cycles: list[Removal], detrend: bool
) -> np.ndarray:
    """Return the series minus its cycles and, if asked, its trend.

    The cycles are removed from time too, which fits trend and cycles jointly (Frisch-Waugh).
    """
    both = np.column_stack([series - series.mean(), rows - rows.mean()])
    for remove in cycles:
        both = remove(both, rows)
    return _minus_fit(both[:, 0], both[:, 1:]) if detrend else both[:, 0]


def _cycles(recording: Recording, period: int | None) -> dict[str, partial]:
    """The cycles to remove, by description. Each must occur at least twice."""
    steps, axis = len(recording.values), recording.axis
    cycles: dict[str, partial] = {}
    if period is not None:
        if steps >= 2 * period:
            cycles[f"the mean cycle of {period} steps"] = partial(_minus_phase_means, period)
    elif axis is None or not axis.scale.is_dated:
        raise InputError(
            f"No dates were read from {recording.source}, so {spelled('deseason', True)} needs "
            f"the length of the cycle in steps: pass {spelled('period')}."
        )
    else:
        day, year = DAY / axis.step, axis.scale.year / axis.step
        if axis.scale.unit == "us" and 2 <= day <= steps / 2:
            cycles["the daily cycle"] = _removal(day, by_phase=True)
        if 2 <= year <= (steps + 1) / 2:
            cycles["the seasonal cycle"] = _removal(year, by_phase=axis.scale.unit == "M")
    if not cycles:
        raise InputError(
            f"{spelled('deseason', True)} needs two whole cycles of two or more steps, which "
            f"{recording.source} does not hold. Drop it, or set the cycle with "
            f"{spelled('period')}. A course that recordings share is removed by "
            f"{spelled('remove_course', True)}."
        )
    return cycles


def _removal(period: float, by_phase: bool) -> partial:
    if by_phase and period.is_integer():
        return partial(_minus_phase_means, int(period))
    return partial(_minus_harmonics, period)


def _minus_phase_means(period: int, data: np.ndarray, rows: np.ndarray) -> np.ndarray:
    phase = rows % period
    sums = np.column_stack([np.bincount(phase, weights=series) for series in data.T])
    return data - sums[phase] / np.bincount(phase)[phase, None]


def _minus_harmonics(period: float, data: np.ndarray, rows: np.ndarray) -> np.ndarray:
    """Remove a smooth cycle. A mean for each day of the year would mostly fit noise."""
    orders = np.arange(1, min(HARMONICS, int(period / 2)) + 1)
    angles = np.outer(rows, orders) * (2 * np.pi / period)
    return _minus_fit(data, np.column_stack([np.ones(len(rows)), np.cos(angles), np.sin(angles)]))


def _minus_fit(data: np.ndarray, design: np.ndarray) -> np.ndarray:
    return data - design @ np.linalg.lstsq(design, data)[0]
