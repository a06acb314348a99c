"""Warn when the residuals point to nonlinear links, a hidden driver or measurement noise.

The residuals are those of a sparse autoregression, and not of the method's graph, whose missed
links would look like any of these. docs/warnings.md has the tests and how often they are right.
"""

from collections.abc import Iterator, Sequence
from dataclasses import replace

import numpy as np
from scipy.special import chdtri, ndtri

from bagsim.data.concerns import Concern, Kind
from bagsim.data.messages import listed
from bagsim.data.windows import Windows
from bagsim.discovery.dispatch import choose, takes_categories
from bagsim.discovery.engine import Method
from bagsim.discovery.independence import SPLINE
from bagsim.discovery.lags import short_tau_max
from bagsim.discovery.methods import BAYES, LPCMCI
from bagsim.linalg.autoregression import Autoregression, Sparse
from bagsim.options import spelled

LEVEL = 0.002  # the chance of a false alarm, for curves and for noise
FEWEST_WINDOWS = 50
# On a long series every test finds something. Less than these is not worth a warning.
CURVED = 0.02  # the share of a residual's variance
NOISY, NOISY_ALONE = 0.06, 0.12  # own lag 2's partial correlation: on average, and of one variable
DRIVER_LAGS = 3  # by which a driver may reach one variable before another
DRIVEN = 4.4  # standard errors. Sound models reach 3, as the proxy is read from the same data
EXTREME, TRIMMED = 5, 3  # standard deviations


def misfit_warnings(
    windows: Windows, names: Sequence[str], method: Method, has_twins: bool = False
) -> list[Concern]:
    """Warn of what the method does not allow for, a lag beyond tau_max included."""
    if not (past := Autoregression.of(windows)):
        return []
    found = list(short_tau_max(past, windows.tau_max, names))
    record, test, _ = choose(method)
    if len(past) < FEWEST_WINDOWS or takes_categories(method):
        return found
    remedy = f"{spelled('method', BAYES.name)} allows for it."
    if has_twins:
        remedy = (
            "Twins have nothing of the kind, so what is learnt from them is too sure. "
            f"{spelled('method', BAYES.name)} allows for it, and its shares are probabilities."
        )
    sparse, unseen = _unseen(past, names, remedy)
    if curves := list(_curves(past, sparse, windows.tau_max, names)):  # they mislead the other two
        return found + curves * (test.linear or not record.takes_a_test)
    if record.chain_length:
        return found
    if unseen and np.abs(windows.standardised).max() > EXTREME:  # extremes may meet by chance
        trimmed = replace(windows, series=windows.standardised[::-1].clip(-TRIMMED, TRIMMED))
        again = _unseen(Autoregression(trimmed, past.reach), names, remedy)[1]
        unseen = [one for one in unseen if one.kind in {other.kind for other in again}]
    return found + [one for one in unseen if one.kind is Kind.NOISE or not record.hidden_causes]


def _unseen(
    past: Autoregression, names: Sequence[str], remedy: str
) -> tuple[Sparse, list[Concern]]:
    """Return the sparse regressions, and the warnings of a driver and of noise."""
    proxies, involvement = _driver_proxies(past)
    sparse = past.sparse(proxies)
    return sparse, [*_driver(sparse, involvement, names, remedy), *_noise(sparse, names, remedy)]


def score_tests(columns: np.ndarray, residuals: np.ndarray) -> np.ndarray:
    """Return the squared score test of each row of `residuals` against each row of `columns`.

    Each is chi-squared if the two are independent, and allows for noise of uneven size.
    """
    columns = columns - columns.mean(axis=1, keepdims=True)
    return (columns @ residuals.T) ** 2 / (columns**2 @ residuals.T**2 + 1e-12)


def _curves(
    past: Autoregression, sparse: Sparse, tau_max: int, names: Sequence[str]
) -> Iterator[Concern]:
    """Test each residual against bends of each lagged cause.

    Lag 0 is left out: under skewed noise, a cause bends against its linear effect.
    """
    if not tau_max:
        return
    lagged = past.times - np.arange(1, tau_max + 1)[:, None]
    reached = np.zeros(past.times[-1], bool)
    reached[lagged] = True
    bends = _bends(past.windows.standardised[::-1][2 * past.reach + np.flatnonzero(reached)].T)
    variables, width, _ = bends.shape
    places = (np.cumsum(reached) - 1)[lagged]
    residuals = sparse.residuals * (np.vecdot(sparse.residuals, sparse.residuals) > 1e-3)[:, None]
    parts = np.array_split(places, min(variables * places.size // 2**20 + 1, tau_max))  # for memory
    columns = (bends.take(at, axis=2).reshape(-1, len(past)) for at in parts)
    tests = [
        score_tests(one, residuals).reshape(variables, width, -1, variables) for one in columns
    ]
    found = np.concatenate(tests, axis=2).sum(axis=1).swapaxes(0, 1)
    bent = np.argwhere(found > max(chdtri(width, LEVEL / found.size), CURVED * len(past)))
    if len(bent):
        lag, i, j = map(int, np.unravel_index(found.argmax(), found.shape))
        cause = "its own past" if i == j else repr(names[i])
        yield Concern(
            f"Some links look nonlinear: {names[j]!r} depends on {cause} at lag {lag + 1} along a "
            "curve. A linear analysis misses such links, and may find false ones in their place. "
            f"Follow curves with {spelled('test', SPLINE.name)}.",
            Kind.CURVE,
            [names[k] for k in bent[:, 1:].ravel().tolist()],
        )


def _bends(values: np.ndarray) -> np.ndarray:
    """Three bounded curves of each standardised row, with dims (variable, curve, time).

    They are uncorrelated with each other and with the variable.
    """
    squeezed = values / np.sqrt(1 + values * values)
    square = squeezed * squeezed
    terms = np.array([values, square, squeezed, square * square]).swapaxes(0, 1)
    terms -= terms.mean(axis=2, keepdims=True)
    lower = np.linalg.cholesky(terms @ terms.mT / terms.shape[2] + 1e-8 * np.eye(4))
    return np.linalg.inv(lower)[:, 1:] @ terms


def _noise(sparse: Sparse, names: Sequence[str], remedy: str) -> Iterator[Concern]:
    """Noise hides part of a variable's last value, so the one before tells more of it.

    Each further lag then tells less again, unlike a true own lag at 2 or beyond.
    """
    root, (ratio, third) = np.sqrt(sparse.residuals.shape[1]), sparse.third.T
    first, second = sparse.own[:, 1], sparse.own[:, 2]
    fades = np.abs(sparse.own[:, 3:]).max(axis=1) < second + 3 / root
    able = np.flatnonzero((first * root > 3) & fades)  # noise leaves white noise white
    if not len(able):
        return
    z = second[able] * root
    in_all = z.sum() / np.sqrt(len(z)) > -ndtri(LEVEL) and second[able].mean() > NOISY
    least = 1.0 if in_all else max(-ndtri(LEVEL / len(z)), NOISY_ALONE * root)
    noisy = able[z > least]
    expected = 0.7 * second[noisy] * ratio[noisy].clip(0, 1)  # of lag 3, were it noise
    if len(noisy) and root**2 * expected @ (third[noisy] - expected / 2) > -2:
        holders = [names[j] for j in noisy]
        yield Concern(
            f"There may be measurement noise in {listed(holders)}: own lag 2 adds to lag 1, as if "
            "that were seen with an error. Noise weakens true links, and adds false ones at longer "
            f"lags and along chains. {remedy} A true own lag at 2 can look the same.",
            Kind.NOISE,
            holders,
        )


def _driver_proxies(past: Autoregression) -> tuple[np.ndarray, np.ndarray]:
    """Return what a driver would have added to each variable, as weights (effect, node) on others.

    A driver correlates all pairs of the variables that it reaches, so a pair's correlation can be
    foreseen from those of both with third variables. Also returns how well, for each variable.
    """
    n, lags = past.variables, min(DRIVER_LAGS, past.reach - 1)
    gram = past.gram[: 2 * n, : (lags + 2) * n].reshape(2, n, lags + 2, n)
    # Correlations (lag, effect, cause) of the variables, each less what its own lag 1 explains.
    own = gram[0, :, 1].diagonal() / np.maximum(gram[1, :, 1].diagonal(), 1e-9)
    rows = gram[0] - own[:, None, None] * gram[1]
    pairs = (rows[:, :-1] - own * rows[:, 1:]).swapaxes(0, 1)
    spread, others = np.sqrt(np.maximum(pairs[0].diagonal(), 1e-9)), 1 - np.eye(n)
    pairs = pairs * (others / spread / spread[:, None])
    # Chance correlations foresee each other too, so all but a few of them are left out.
    pairs *= np.abs(pairs) > -ndtri(0.5 / max(n, 10) ** 2) / np.sqrt(len(past))
    both = np.concatenate([pairs[:0:-1].mT, pairs])  # at the lags from -lags to lags
    foreseen = others * [(both[k:] @ both[k:][::-1]).sum(axis=0) for k in range(lags + 1)]
    weights = np.zeros((n, lags + 2, n))
    weights[:, :-1] = foreseen.swapaxes(0, 1) / spread
    weights[:, 1:] -= own * weights[:, :-1]
    agreement = (foreseen * pairs).sum(axis=0)
    return weights.reshape(n, -1), agreement.sum(axis=0) + agreement.sum(axis=1)


def _driver(
    sparse: Sparse, involvement: np.ndarray, names: Sequence[str], remedy: str
) -> Iterator[Concern]:
    """Given a variable's true parents, its proxy adds nothing, unless there is a driver."""
    covariance, variance = sparse.proxy.sum(axis=0)
    holders = [names[j] for j in np.flatnonzero(involvement > 0.05 * involvement.max()).tolist()]
    if holders and covariance * np.sqrt(sparse.residuals.shape[1]) > DRIVEN * np.sqrt(variance) > 0:
        yield Concern(
            f"A hidden driver may act on {listed(holders)}: they move together in a way that a few "
            "links do not explain. A driver makes false links, with high confidence. "
            f"{remedy} {spelled('method', LPCMCI.name)} allows for drivers too.",
            Kind.DRIVER,
            holders,
        )
