"""Checks on the variables' values: constant, duplicated or collinear columns, undeclared codes."""

import re
from collections.abc import Sequence

import numpy as np

from bagsim.errors import InputError
from bagsim.readers.messages import Remarks, listed, option

# Shares of a column's variance that other columns leave unexplained.
DUPLICATE = 1e-13
COLLINEAR = 0.01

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
    """Warn of a lowest or highest value that lies far outside the rest and looks like a code."""
    found: dict[float, list[str]] = {}
    for extremes in (np.fmin.reduce(series, axis=1), np.fmax.reduce(series, axis=1)):
        repeats = map(np.count_nonzero, series == extremes[:, None])
        for column, (value, count) in enumerate(zip(extremes.tolist(), repeats, strict=True)):
            if _is_code(value, int(count), series[column]):
                found.setdefault(value, []).append(names[column])
    for value, holders in found.items():
        code = int(value) if value.is_integer() and abs(value) < 1e15 else value
        remarks.warnings.append(
            f"The value {code} in {listed(holders)} lies far outside the rest. If it marks "
            f"missing values, pass {option('missing', code)}."
        )


def _is_code(value: float, count: int, series: np.ndarray) -> bool:
    usual = abs(value) >= 99 and _USUAL_CODE.fullmatch(repr(value))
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
