"""Refuse data and methods that twins cannot imitate, and warn when the twins fit badly."""

from collections.abc import Iterator, Sequence

import numpy as np
from scipy.special import chdtrc, ndtr

from bagsim.analysis.misfit import score_tests
from bagsim.analysis.twins.models import Twin
from bagsim.data.windows import Windows
from bagsim.discovery.dispatch import choose, takes_categories
from bagsim.discovery.engine import Method
from bagsim.discovery.independence import PARCORR, SPLINE
from bagsim.discovery.records import IndependenceRecord
from bagsim.discovery.terms import spline_terms
from bagsim.errors import InputError

FEWEST_WINDOWS = 40
LEVEL = 0.01  # the chance of a false alarm, for each kind of misfit
NOISELESS = 1e-7  # of a variable's variance
WITHOUT = "Give alpha a number, and leave probability out"
HIDDEN = (
    "allows hidden causes, and twins have none, so they cannot tell how often it is right. "
    f"{WITHOUT}, or choose the method 'bayes', whose shares are probabilities."
)
LAGLESS = f"The plug-in gives no lags, and twins are scored lag by lag. {WITHOUT}."


def twins_test(method: Method) -> IndependenceRecord:
    """Return the test that twins are fitted with: splines, unless the analysis is linear."""
    record, test, _ = choose(method)
    return PARCORR if record.takes_a_test and test.linear else SPLINE


def check_twins_possible(method: Method, windows: int) -> None:
    """Raise InputError if twins cannot stand in for the data of this method and test."""
    record, test, _ = choose(method)
    if record.hidden_causes and not record.is_plugin:  # a plug-in is judged by the edges it returns
        raise InputError(f"The method {record.name!r} {HIDDEN}")
    if method.declared and method.declared.lagless:
        raise InputError(LAGLESS)
    if takes_categories(method):
        raise InputError(
            f"The test {test.name!r} is for categories, and twins add up effects of numbers, so "
            f"they cannot imitate such data. {WITHOUT}, or choose another test."
        )
    if windows < FEWEST_WINDOWS:
        raise InputError(
            f"Twins are fitted to the data, which takes {FEWEST_WINDOWS} windows, and there are "
            f"{windows}. {WITHOUT}, or use a longer series or a lower tau_max."
        )


def check_noisy(residuals: np.ndarray, names: Sequence[str]) -> None:
    for j in np.flatnonzero(residuals.var(axis=1) < NOISELESS).tolist():
        raise InputError(
            f"{names[j]!r} follows exactly from other columns or from the past, and twins need "
            f"noise in every variable. {WITHOUT}, or leave that column out."
        )


def misfits(
    twin: Twin, residuals: np.ndarray, windows: Windows, names: Sequence[str]
) -> Iterator[str]:
    """Warn of how the data differ from the twin that was fitted to the whole sample."""
    found = [
        *["the fitted model is unstable, so the twins were damped"] * (twin.growth > 1),
        *_left_out(twin, residuals, windows, names),
        *_changing_noise(twin, residuals, windows, names),
    ]
    if found:
        yield (
            f"The twins fit the data badly: {'; '.join(found)}. What was learnt from them may be "
            "far off."
        )


def _left_out(
    twin: Twin, residuals: np.ndarray, windows: Windows, names: Sequence[str]
) -> Iterator[str]:
    """Score tests of the residuals against each possible cause, which allow for uneven noise."""
    terms, rank = spline_terms(windows), np.argsort(twin.equations.order)
    columns = terms.windows.standardised[::-1]
    scores: np.ndarray = np.zeros((windows.tau_max + 1, columns.shape[1], windows.variables))
    for lag in range(len(scores)):
        scores[lag] = score_tests(columns[windows.times - lag].T, residuals)
    scores = scores.reshape(len(scores), windows.variables, terms.width, -1)
    scores[0] *= (rank[:, None] < rank)[:, None]  # a variable's effects do share its noise
    straight = chdtrc(1, scores[:, :, 0])
    curved = chdtrc(np.maximum(terms.used - 1, 1)[:, None], scores[:, :, 1:].sum(axis=2))
    advice = f", which the test {SPLINE.name!r} would follow" * (not twin.equations.grids.size)
    for p, how in ((straight, "more than in the twins"), (curved, f"along a curve{advice}")):
        if p.min() * p.size < LEVEL:
            lag, i, j = np.unravel_index(p.argmin(), p.shape)
            yield f"{names[j]!r} depends on {names[i]!r} at lag {lag} {how}"


def _changing_noise(
    twin: Twin, residuals: np.ndarray, windows: Windows, names: Sequence[str]
) -> Iterator[str]:
    """The rank correlation of a residual's size with the size of the one before."""
    ranks = np.abs(residuals).argsort(axis=1).argsort(axis=1) / (len(windows) - 1) - 0.5
    products = (ranks[:, 1:] * ranks[:, :-1])[:, np.diff(windows.times) == 1]
    z = 12 * products.sum(axis=1) / np.sqrt(max(products.shape[1], 1))
    z[twin.equations.is_coarse] = 0  # twins imitate the changing spread of those
    if ndtr(-z.max()) * len(z) < LEVEL:
        yield f"the noise of {names[z.argmax()]!r} changes in size over time"
