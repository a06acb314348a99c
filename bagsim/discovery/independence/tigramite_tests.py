"""tigramite's tests: making their objects, and checking their options and the data."""

import inspect
import pkgutil
from collections.abc import Iterable, Iterator, Mapping, Sequence
from typing import Any

import numpy as np

from bagsim.data.windows import Windows
from bagsim.discovery.records import IndependenceRecord
from bagsim.errors import InputError, unknown_name
from bagsim.options import spelled


def tigramite_test(test: IndependenceRecord, options: Mapping[str, Any], seed: int) -> Any:
    made = _class(test)(**{**(test.tigramite_options or {}), **options}, seed=seed)
    made._get_acf = _autocorrelations  # its own, which shuffle tests need, fails from numpy 2.4 on
    return made


def check_options(test: IndependenceRecord, options: Mapping[str, Any]) -> None:
    """Raise InputError unless tigramite's test can be made with these options."""
    known = {
        name: None
        for base in _class(test).__mro__[:-1]
        for name in inspect.signature(base).parameters
        if name not in ("kwargs", "seed")
    }
    for name in options:
        if name not in known:
            raise unknown_name(f"option of the test {test.name},", name, known)
    try:
        tigramite_test(test, options, 0)
    except Exception as error:
        raise options_error(test, options, error) from None


def options_error(
    test: IndependenceRecord, options: Mapping[str, Any], error: Exception
) -> InputError:
    return InputError(f"The test {test.name} fails with test_options {dict(options)}: {error}")


def unreachable_alphas(
    test: IndependenceRecord, options: Mapping[str, Any], alphas: Sequence[float]
) -> Iterator[str]:
    """A warning for each α that is below the least p-value of a shuffle test."""
    made = tigramite_test(test, options, 0)
    counted = made.significance == "shuffle_test" and not getattr(made, "null_fit", None)
    for alpha in alphas if counted else ():
        if alpha < 1 / (made.sig_samples + 1):
            yield (
                f"No link can be found at alpha = {alpha:g}: {made.sig_samples} shuffles give no "
                "p-value that small. Raise alpha, or the test's option sig_samples."
            )


def _autocorrelations(series: np.ndarray, max_lag: int) -> np.ndarray:
    pairs = ((series[lag:], series[: len(series) - lag]) for lag in range(max_lag + 1))
    return np.array([np.corrcoef(pair)[0, 1] for pair in pairs])


def _class(test: IndependenceRecord) -> type:
    package = "" if "." in str(test.tigramite) else "tigramite.independence_tests."
    return pkgutil.resolve_name(f"{package}{test.tigramite}")


# Whether the data suit a test, and the units that it needs.


MOST_CATEGORIES, FEW_VALUES = 50, 12  # of a variable, under the regression test
NEIGHBOURS = 10  # over which parcorr_wls estimates the noise, unless told otherwise
LARGEST_STEP, LARGEST_MEAN = 4.0, 2.0  # of standard units: on average, and in standard deviations


def check_categories(windows: Windows, names: Sequence[str], test: str) -> Iterable[str]:
    """Refuse fractions, and warn of too many categories: with either, no link would show."""
    if np.any(windows.series[windows.times] % 1):
        raise InputError(
            f"The test {test} is for categories, coded as whole numbers, and this data has "
            "fractions. Bin the data first, or choose another test."
        )
    counts = {name: len(np.unique(values)) for name, values in _columns(windows, names)}
    # Below five windows a cell, even the table of two such columns is mostly empty.
    most = np.clip(np.sqrt(len(windows) / 5), 5, 20)
    if many := [f"{name!r} ({count:,})" for name, count in counts.items() if count > most]:
        yield (
            f"The test {test} takes each value for a category of its own, and {len(windows):,} "
            f"windows are too few for the distinct values of {', '.join(many)}, so links will be "
            "missed. Choose a test for numbers, such as parcorr."
        )


def check_mixed(windows: Windows, names: Sequence[str], discrete: Sequence[int]) -> Iterator[str]:
    """Refuse `discrete` variables that are no categories, and warn of others that seem to be."""
    reached = windows.series[np.unique(windows.times[:, None] - np.arange(2 * windows.tau_max + 1))]
    unnamed = []
    for i, (name, values) in enumerate(zip(names, reached.T, strict=True)):
        is_whole, count = not np.any(values % 1), len(np.unique(values))
        if i in discrete and (not is_whole or count > MOST_CATEGORIES):
            raise InputError(
                f"{spelled('discrete')} names {name!r}, which has "
                f"{f'{count:,} distinct values' if is_whole else 'fractions'}. It needs at most "
                f"{MOST_CATEGORIES} categories, coded as whole numbers, and neither averaged nor "
                "detrended. Bin it first, or do not name it."
            )
        if is_whole and count <= FEW_VALUES and not discrete:
            unnamed.append(repr(name))
    if unnamed:
        yield (
            f"The test regression takes all variables for numbers, but {', '.join(unnamed)} can "
            f"take only a few whole values. Name any categories with {spelled('discrete')}."
        )


def flat_stretch_warnings(windows: Windows, names: Sequence[str]) -> Iterable[str]:
    dry = [repr(name) for name, values in _columns(windows, names) if has_flat_stretch(values)]
    if dry:
        yield (
            f"The test parcorr_wls weighs each value by the spread of its neighbours, but "
            f"{', '.join(dry)} can stay at zero, or at another value, for {NEIGHBOURS} steps and "
            "more. The links of such a column are tested without weights, as by the test parcorr."
        )


def in_standard_units(windows: Windows) -> Windows:
    """The windows standardised, or unchanged if they nearly are, to keep tigramite's graphs.

    Its weighted test fits no intercept, and takes the noise of the first windows to be 1 in any
    units. Away from standard units either makes false links.
    """
    columns = windows.series[windows.times].T
    with np.errstate(over="ignore", invalid="ignore"):
        is_near = np.abs(np.diff(columns)).mean(axis=1) <= LARGEST_STEP
        is_near &= np.abs(columns.mean(axis=1)) <= LARGEST_MEAN * columns.std(axis=1)
    if is_near.all() and not any(map(has_flat_stretch, columns)):
        return windows
    # Equal numbers of single precision add up exactly, so a constant replica shows as one.
    series = windows.standardised[::-1].astype(np.float32).astype(float)
    return Windows(series, windows.times, windows.tau_max)


def has_flat_stretch(values: np.ndarray) -> bool:
    """Whether `NEIGHBOURS` in a row are equal."""
    changes = np.flatnonzero(np.diff(values))
    return bool(np.diff(changes, prepend=-1, append=len(values) - 1).max() >= NEIGHBOURS)


def _columns(windows: Windows, names: Sequence[str]) -> Iterable[tuple[str, np.ndarray]]:
    return zip(names, windows.series[windows.times].T, strict=True)
