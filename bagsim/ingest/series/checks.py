"""Checks on the variables' values: constant, duplicated or collinear columns, undeclared codes."""

import re
from collections.abc import Sequence

import numpy as np

from bagsim.data.messages import Remarks, listed, option
from bagsim.errors import InputError

# Shares of a column's variance that other columns leave unexplained.
DUPLICATE = 1e-13
COLLINEAR = 0.01
MAX_CODES = 4  # surveys tell a few reasons for a missing answer apart

_ODD_SIGN = "is repeated, apart from a series that otherwise keeps one sign"
_USUAL_CODE = re.compile(r"-?9{2,}(\.9+|\.0)?|-?3276[78]\.0|65535\.0|.*e\+[23]\d")


def check_columns(series: np.ndarray, names: Sequence[str], remarks: Remarks) -> None:
    """Check the (variable, window) values at the target times, and overwrite them."""
    low, high = series.min(axis=1), series.max(axis=1)
    _refuse_constants(low, high, names)
    series -= series.mean(axis=1, keepdims=True)
    series /= (high - low)[:, None]  # so that no unit overflows when squared
    gram = series @ series.T
    norms = np.sqrt(gram.diagonal())
    correlation = gram / norms / norms[:, None]
    _refuse_duplicates(correlation, names)
    for group in _collinear_groups(correlation, series.shape[1]):
        remarks.warnings.append(
            f"Columns {listed(names[index] for index in sorted(group))} are nearly collinear, "
            f"so links among them are unreliable. Leave some out with {option('columns')}."
        )


def warn_of_codes(series: np.ndarray, names: Sequence[str], remarks: Remarks) -> None:
    """Warn of values that look like codes: far outside the rest, or repeated against its sign."""
    found: dict[float, list[str]] = {}
    for extremes in (np.fmin.reduce(series, axis=1), np.fmax.reduce(series, axis=1)):
        repeats = map(np.count_nonzero, series == extremes[:, None])
        for column, (value, count) in enumerate(zip(extremes.tolist(), repeats, strict=True)):
            if _is_code(value, int(count), series[column]):
                found.setdefault(value, []).append(names[column])
    odd: dict[float, list[str]] = {}
    for name, values in zip(names, series, strict=True):
        for value in _against_the_sign(values):
            if name not in found.get(value, ()):
                odd.setdefault(value, []).append(name)
    for finding, codes in (("lies far outside the rest", found), (_ODD_SIGN, odd)):
        for value, holders in codes.items():
            code = _as_written(value)
            remarks.warnings.append(
                f"The value {code} in {listed(holders)} {finding}. If it marks missing values, "
                f"pass {option('missing', code)}."
            )


def _as_written(value: float) -> float:
    """The number that a person would type, also if it was stored in single precision."""
    if value.is_integer() and abs(value) < 1e15:
        return int(value)
    is_single = abs(value) < 1e38 and float(np.float32(value)) == value
    return float(str(np.float32(value))) if is_single else value


def _against_the_sign(series: np.ndarray) -> list[float]:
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
    usual = abs(value) >= 99 and _USUAL_CODE.fullmatch(repr(float(_as_written(value))))
    if count < 2 and not usual:
        return False
    rest = series[(series != value) & ~np.isnan(series)]
    if len(rest) < 5:
        return False
    low, high = rest.min(), rest.max()
    if usual and value < 0 <= low:
        return True
    return bool(max(low - value, value - high) > (1 if usual else 3) * (high - low) > 0)


def _refuse_constants(low: np.ndarray, high: np.ndarray, names: Sequence[str]) -> None:
    constant = high - low <= 4 * np.spacing(np.abs(high))
    if constant.any():
        first = constant.argmax()
        others = [names[index] for index in np.flatnonzero(constant)[1:]]
        also = f" So too: {listed(others)}." if others else ""
        raise InputError(
            f"Column {names[first]!r} is constant: it is {high[first]:g} at every usable time."
            f"{also} Leave it out, for example by naming the others in {option('columns')}."
        )


def _refuse_duplicates(correlation: np.ndarray, names: Sequence[str]) -> None:
    same = 1 - correlation**2 < DUPLICATE
    np.fill_diagonal(same, False)
    if same.any():
        first, second = np.argwhere(same)[0]
        raise InputError(
            f"Column {names[second]!r} duplicates {names[first]!r}, up to a change of units. "
            f"Leave one out, for example by naming the others in {option('columns')}."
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
        others = set(twins) - {column} or _explainers(correlation, column, most)
        home = next((group for group in groups if others <= group), None)
        if others and home:
            home.add(column)
        elif others:
            groups.append({column, *others})
    return groups


def _explainers(correlation: np.ndarray, column: int, most: int) -> set[int]:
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
