"""Checks for columns that are constant, or that repeat others: at once, or some steps later."""

from collections.abc import Iterator, Sequence

import numpy as np

from bagsim.data.concerns import Concern, Kind
from bagsim.data.messages import counted, listed
from bagsim.data.recording import MIN_WINDOWS
from bagsim.errors import InputError
from bagsim.options import spelled

# Shares of a column's variance that other columns leave unexplained.
DUPLICATE = 1e-13
COLLINEAR, IN_CHANGES = 0.01, 0.003
PERSISTENT = 0.97  # lag-1 autocorrelation
COPY = 1e-6  # which allows for rounding
LONGEST_COPY = 24  # steps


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
    if not (groups := _collinear_groups(correlation, series.shape[1], COLLINEAR)):
        return
    # Very persistent variables follow each other closely too, but their changes tell them apart.
    changes = np.diff(series)
    is_rough = np.vecdot(changes, changes) > 2 * (1 - PERSISTENT) * norms**2
    with np.errstate(all="ignore"):
        changes = _unit_rows(changes)
    confirmed = _collinear_groups(np.nan_to_num(changes @ changes.T), series.shape[1], IN_CHANGES)
    for group in groups:
        if not (is_rough[list(group)].all() or any(len(group & one) > 1 for one in confirmed)):
            continue
        holders = [names[index] for index in sorted(group)]
        yield Concern(
            f"Columns {listed(holders)} are nearly collinear, "
            f"so links among them are unreliable. Leave some out with {spelled('columns')}.",
            Kind.COLLINEAR,
            holders,
        )


def _refuse_sparse(counts: np.ndarray, names: Sequence[str]) -> None:
    if counts.min() < MIN_WINDOWS:
        raise InputError(
            f"Column {names[int(counts.argmin())]!r} has only {counts.min()} values at the usable "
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


def _collinear_groups(correlation: np.ndarray, rows: int, left: float) -> list[set[int]]:
    """Small sets of columns in which the others leave less than `left` of one's variance."""
    inflation = np.linalg.inv(correlation + 1e-10 * np.eye(len(correlation))).diagonal()
    most = min(5, rows // 10)  # in a short series, many columns explain anything by chance
    groups: list[set[int]] = []
    for column in np.flatnonzero(inflation > 1 / left).tolist():
        if any(column in group for group in groups):
            continue
        twins = np.flatnonzero(1 - correlation[column] ** 2 < left).tolist()
        others = set(twins) - {column} or _predictors(correlation, column, most, left)
        home = next((group for group in groups if others <= group), None)
        if others and home:
            home.add(column)
        elif others:
            groups.append({column, *others})
    return groups


def _predictors(correlation: np.ndarray, column: int, most: int, left: float) -> set[int]:
    """Up to `most` columns that explain `column`, by forward selection; none if they do not."""
    # What the picked columns leave of each one's variance, and of its covariance with `column`.
    variances, shared = correlation.diagonal().copy(), correlation[column].copy()
    picked: set[int] = set()
    loadings = np.zeros((0, len(correlation)))
    while len(picked) < most:
        gain = shared**2 / np.maximum(variances, 1e-10)
        gain[column] = 0
        best = int(gain.argmax())
        if gain[best] < 1e-10:
            break
        picked.add(best)
        loading = (correlation[best] - loadings[:, best] @ loadings) / max(
            variances[best], 1e-10
        ) ** 0.5
        loadings = np.vstack([loadings, loading])
        variances, shared = variances - loading**2, shared - loading * loading[column]
        if variances[column] < left:
            return picked
    return set()


def warn_of_copies(
    series: np.ndarray, times: np.ndarray, reach: int, names: Sequence[str]
) -> Iterator[str]:
    """Warn of columns that repeat another up to `reach` steps late, in any units.

    `series` has dims (variable, step). A few of the target `times` find the candidates.
    """
    lags = np.arange(min(reach, LONGEST_COPY) + 1)
    few = _unit_rows(series[:, times[:: len(times) // 32 + 1] - lags[:, None]])
    fit = (few[:, 1:].reshape(-1, few.shape[2]) @ few[:, 0].T) ** 2
    copies: dict[str, tuple[str, int]] = {}
    for node, copy in np.argwhere(fit > 1 - COPY).tolist():
        source, lag = node // (len(lags) - 1), node % (len(lags) - 1) + 1
        pair = np.array([series[source, times - lag], series[copy, times]])
        first, second = _unit_rows(pair[:, ~np.isnan(pair).any(axis=0)])
        is_own_cycle = fit[copy * (len(lags) - 1) :][: len(lags) - 1, copy].max() > 1 - COPY
        if (first @ second) ** 2 > 1 - COPY and not is_own_cycle:
            copies.setdefault(names[copy], (names[source], lag))
    if copies:
        found = [
            f"{copy!r} repeats {source!r} {counted(lag, 'step')} late"
            for copy, (source, lag) in copies.items()
        ]
        others = [name for name in names if name not in copies]
        yield Concern(
            f"Column {', and '.join(found[:6])}{', among others' * (len(found) > 6)}. The analysis "
            "makes its own lags, and a copy hides true links. Leave the copies out with "
            f"{spelled('columns', others if len(others) <= 12 else None)}.",
            Kind.COPY,
            [*copies, *(source for source, _ in copies.values())],
        )


def _unit_rows(values: np.ndarray) -> np.ndarray:
    """Centre and scale along the last axis, so that products are correlations. Gaps count as 0."""
    if (gaps := np.isnan(values)).any():
        values = np.where(gaps, 0, values)
    values = values - values.sum(axis=-1, keepdims=True) / values.shape[-1]
    return values / np.sqrt(np.vecdot(values, values))[..., None]
