"""Checks for values that stand far from the rest: codes for gaps, wild values and shared shocks."""

import math
import re
from collections.abc import Iterator, Sequence

import numpy as np

from bagsim.data.concerns import Concern, Kind
from bagsim.data.messages import listed
from bagsim.data.recording import Recording
from bagsim.options import spelled

FALSE_ALARMS = 0.01  # the chance that a column with heavy tails is said to have wild values
SHORTEST_TAIL, LONGEST_TAIL = 10, 50  # the largest ordinary values tell how heavy a tail is
LIGHTEST_TAIL, HEAVIEST_TAIL = 0.15, 0.5  # 1 over Pareto's index: about normal, and no variance
BODY = 0.05  # what Hill's estimate overstates it by, as it reaches into the body
MOST_WILD, MOST_NAMED = 50, 3
HARMFUL = 0.1  # the share of a column's variance that wild values or a shock must hold
SHOCK = 2.5  # times the deviation that 5% of a column's steps pass: 5 standard deviations if normal
MAX_CODES = 4  # surveys tell a few reasons for a missing answer apart

_ODD_SIGN = "is repeated, apart from a series that otherwise keeps one sign"
_USUAL_CODE = re.compile(r"-?9{2,}(\.9+|\.0)?|-?3276[78]\.0|65535\.0|.*e\+[23]\d")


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
            yield Concern(
                f"The value {code} in {listed(holders)} {finding}. If it marks missing values, "
                f"pass {spelled('missing', code)}.",
                Kind.CODE,
                holders,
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
    if not 3 <= len(odd) <= max(below, above) or len({*odd[:20].tolist()}) > MAX_CODES:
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


def warn_of_extremes(
    series: np.ndarray, recordings: list[Recording], is_as_read: bool
) -> Iterator[str]:
    """Warn of wild values, and of times at which many columns are far out at once.

    `series` has the recordings end to end, with dims (variable, step). `is_as_read` says whether
    its values stand so in the user's data.
    """
    steps, names = series.shape[1], recordings[0].names
    most = min(max(steps // 50, 3), MOST_WILD)
    if steps < most + 2 * SHORTEST_TAIL:
        return
    # No deviation of under four standard deviations is wild, and that spares most columns the rest.
    least = max(16 / steps, HARMFUL / most)
    levels, changes = series - np.fmin.reduce(series, axis=1)[:, None], np.diff(series)
    levels -= (_sums(levels) / np.count_nonzero(levels == levels, axis=1))[:, None]
    suspects = (_largest_share(levels) > least) | (_largest_share(changes) > least * 0.75)
    # Each suspect is one more try, and one more sign that heavy tails are usual in these data.
    shocked, level = {}, FALSE_ALARMS / max(suspects.sum(), 1) ** 2
    for column in np.flatnonzero(suspects).tolist():
        sizes = _deviations(series[column])
        usual = np.partition(sizes, at := steps - 1 - steps // 20, axis=1)[:, at]
        shocked[names[column]] = np.nan_to_num(sizes / usual[:, None], posinf=0).max(axis=0)
        rows = np.union1d(*(_wild_rows(each, most, level) for each in sizes))
        if len(rows):
            values = series[column, rows].tolist() if is_as_read else []
            yield _wild(names[column], rows, values, recordings)
    yield from _shocks(shocked, recordings)


def _sums(values: np.ndarray) -> np.ndarray:
    """Along each row, without its gaps."""
    sums = values.sum(axis=1)
    return np.nansum(values, axis=1) if np.isnan(sums).any() else sums


def _largest_share(values: np.ndarray) -> np.ndarray:
    """The largest square's share of each row's sum of squares. `values` is overwritten."""
    values *= values
    return np.fmax.reduce(values, axis=1) / _sums(values)


def _deviations(series: np.ndarray) -> np.ndarray:
    """How far each value lies from the median, and how far beyond both of its neighbours.

    The second finds a wild value within the range of a slow series. Both are 0 at gaps.
    """
    sizes, seen = np.zeros((2, len(series))), series[series == series]
    sizes[0] = series - np.partition(seen, len(seen) // 2)[len(seen) // 2]
    before, own, after = series[:-2], series[1:-1], series[2:]
    sizes[1, 1:-1] = own - own.clip(np.minimum(before, after), np.maximum(before, after))
    sizes = np.fmax(np.abs(sizes), 0)
    # On a slope, a wild value makes its neighbour stand out too.
    sizes[1, 1:-1] *= sizes[1, 1:-1] >= np.maximum(sizes[1, :-2], sizes[1, 2:])
    return sizes


def _wild_rows(sizes: np.ndarray, most: int, level: float) -> np.ndarray:
    """The rows of up to `most` sizes that stand apart, by more than the others' tail allows.

    In a Pareto tail, the j-th step down between the sorted logarithms, times j, is exponential. The
    mean of those steps is Hill's estimate of how heavy the tail is.
    """
    tail = min(max(len(sizes) // 6, 2 * SHORTEST_TAIL), LONGEST_TAIL)
    rows = np.argpartition(-sizes, most + tail - 1)[: most + tail]
    rows = rows[np.argsort(-sizes[rows])]
    top = sizes[rows[sizes[rows] > 0]]
    drops = np.log(top[:-1] / top[1:])
    spacings = drops * np.arange(1, len(top))
    for count in np.flatnonzero(drops[:most] > math.log(2))[::-1] + 1:
        if len(rest := spacings[count : count + tail]) >= SHORTEST_TAIL:
            heaviness = min(max(rest.mean() - BODY, LIGHTEST_TAIL), HEAVIEST_TAIL)
            is_harmful = top[:count] @ top[:count] > HARMFUL * (sizes @ sizes)
            if is_harmful and spacings[count - 1] > heaviness * -math.log(level):
                return rows[:count]
    return rows[:0]


def _wild(name: str, rows: np.ndarray, values: list[float], recordings: list[Recording]) -> Concern:
    places = [_when(row, recordings) for row in rows[:MOST_NAMED].tolist()]
    typed = [_as_typed(value) for value in values]
    shown = [f"{value} at {where}" for value, where in zip(typed, places, strict=False)]
    found = ", ".join(shown or [f"at {where}" for where in places])
    if len(rows) > MOST_NAMED:
        found += f" and {len(rows) - MOST_NAMED} more"
    has, each = ("a wild value", "it") if len(rows) == 1 else ("wild values", "each")
    as_gap = f"declare {each} a gap, as with {spelled('missing', typed[0])}, or " if typed else ""
    return Concern(
        f"Column {name!r} has {has}: {found}. One such value can outweigh all others and hide "
        f"links. If it is wrong, {as_gap}leave out the time with "
        f"{spelled('exclude', _label(rows[0], recordings))}.",
        Kind.WILD,
        [name],
    )


def _shocks(sizes: dict[str, np.ndarray], recordings: list[Recording]) -> Iterator[str]:
    """`sizes` has some columns' deviations, in units of their usual ones."""
    variables = len(recordings[0].names)
    # Fewer columns may well share one large step of noise, through their links at lag 0.
    needed = min(max(variables // 2, 3), 5, variables)
    if not 2 <= needed <= len(sizes):
        return
    table = np.array(list(sizes.values()))
    is_harmful = table**2 > HARMFUL * np.vecdot(table, table)[:, None]
    is_core = (table > SHOCK) & is_harmful
    cores = np.flatnonzero(is_core.sum(axis=0) >= needed)
    if not len(cores):
        return
    # The shock lasts as long as that many columns stay out of the ordinary.
    lasting = np.flatnonzero((table > 0.7 * SHOCK).sum(axis=0) >= needed)
    runs = np.split(lasting, np.flatnonzero(np.diff(lasting) > 1) + 1)
    runs = [run for run in runs if np.isin(run, cores).any()][:MOST_NAMED]
    times = [
        _when(run[0], recordings) + f" to {_when(run[-1], recordings)}" * (len(run) > 1)
        for run in runs
    ]
    stretch = "..".join(dict.fromkeys(_label(row, recordings) for row in runs[0][[0, -1]]))
    holders = [name for name in sizes if sizes[name][cores].max() > SHOCK]
    yield Concern(
        f"A shock hits {listed(holders)} at once, at {', and at '.join(times)}. It outweighs the "
        "other times, which makes false links and hides true ones. Leave it out with "
        f"{spelled('exclude', stretch)}.",
        Kind.SHOCK,
        holders,
    )


def _locate(row: int, recordings: list[Recording]) -> tuple[Recording, int]:
    """The recording that holds a row of the stacked recordings, and its own number for it."""
    for recording in recordings:
        if row < len(recording.values):
            break
        row -= len(recording.values)
    return recording, int(row)


def _when(row: int, recordings: list[Recording]) -> str:
    recording, own = _locate(row, recordings)
    return recording.when(own) + f" of {recording.source}" * (len(recordings) > 1)


def _label(row: int, recordings: list[Recording]) -> str:
    """The row's time as `exclude` takes it."""
    recording, own = _locate(row, recordings)
    return recording.time_axis.label(own)
