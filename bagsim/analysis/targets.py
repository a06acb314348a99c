"""`targets`: seek only the links into some variables, at a cost that is linear in N.

A screen picks the variables that help to predict the targets, and the analysis runs on those alone.
The result then keeps the links into the targets. docs/many-series.md has the method and its limits.
"""

from collections.abc import Collection, Iterator, Sequence
from dataclasses import replace

import numpy as np
from scipy.special import chdtri

from bagsim.analysis.spec import Spec
from bagsim.analysis.strength import IS_PARENT
from bagsim.discovery.knowledge import named_variables
from bagsim.edges import NONE
from bagsim.graph import MIRRORED
from bagsim.options import spelled

UNSCREENED = 20  # up to so many variables, all are analysed
# For a target, and then for each of its predictors: how many unrelated terms are expected to
# pass by chance, and the most that are taken.
OF_TARGET, OF_PREDICTOR = (2.0, 30), (0.05, 5)
WINDOWS_A_TERM = 5
FEWEST_VALUES = 50  # of a variable that is mostly gaps. With fewer, its test is not reliable


def needs_all_variables(spec: Spec) -> str | None:
    """Return the option that a screen would mislead, if one is set."""
    if spec.effects is not None:  # a total effect passes through other variables
        return spelled("effects")
    # These would take the chance predictors that a screen has picked for a typical set of causes.
    if spec.needs_twins:
        return spelled("probability") if spec.probability else spelled("alpha", "auto")
    return spelled("method", spec.method) if spec.chain_length else None


def screen(spec: Spec, series: np.ndarray, times: np.ndarray, names: Sequence[str]) -> list[int]:
    """Return the positions of the variables to analyse. `series` has dims (variable, step).

    They are the targets, their predictors, the predictors of those, which the tests need as
    conditions, and any that a forbidden or required link names.
    """
    replace(spec, forbid=(), require=()).base_method(names)  # refuses an unknown name
    if len(names) <= UNSCREENED:
        return list(range(len(names)))
    terms, targets = _terms(series), {names.index(name) for name in spec.targets}

    def predictors(effects: Collection[int], limits: tuple[float, int]) -> set[int]:
        rows = {j: times[np.isfinite(series[j, times])] for j in effects}
        return {i for j in effects for i in _select(terms, j, rows[j], spec.tau_max, *limits)}

    near = predictors(targets, OF_TARGET) - targets
    named = named_variables(names, spec.tau_max, spec.forbid, spec.require)
    return sorted(targets | near | predictors(near, OF_PREDICTOR) | named)


def screen_note(kept: Sequence[str], names: Sequence[str], obstacle: str | None) -> Iterator[str]:
    """Say what the screen did, or why there was none."""
    if len(kept) < len(names):
        yield (
            f"Of {len(names):,} variables, {len(kept):,} passed the screen for the targets and "
            "were analysed. Among so many, about two for each target pass by chance, and can get "
            f"a high confidence. Few of those are linked at an α of {0.1 / len(names):.0e}."
        )
    elif obstacle and len(names) > UNSCREENED:
        yield (
            f"All {len(names):,} variables were analysed, since {obstacle} needs them. So "
            f"{spelled('targets')} saves no time here."
        )


def _terms(series: np.ndarray) -> np.ndarray:
    """Return each standardised variable, and then a bounded square of each. A gap is 0."""
    known = np.isfinite(series)
    known &= known.sum(axis=1, keepdims=True) >= min(FEWEST_VALUES, series.shape[1] / 2)
    counts = np.maximum(known.sum(axis=1, keepdims=True), 1)

    def standardised(values: np.ndarray) -> np.ndarray:
        values = np.where(known, values, 0)
        values /= np.maximum(np.abs(values).max(axis=1, keepdims=True), 1e-300)
        values = (values - values.sum(axis=1, keepdims=True) / counts) * known
        spread = np.sqrt((values**2).sum(axis=1, keepdims=True) / counts)
        return values / np.where(spread > 1e-12, spread, np.inf)

    straight = standardised(series)
    return np.concatenate([straight, standardised(straight**2 / (1 + straight**2))])


def _select(
    terms: np.ndarray, effect: int, times: np.ndarray, tau_max: int, by_chance: float, most: int
) -> set[int]:
    """Return the variables that forward selection takes for one effect, given its own lags.

    Lagged terms go first, since an effect at lag 0 could otherwise stand in for the causes.
    """
    variables, lags = len(terms) // 2, np.arange(tau_max + 1)
    most = min(most, len(times) // WINDOWS_A_TERM - tau_max)
    if most < 1:
        return set()

    def products(values: np.ndarray, rows: np.ndarray = terms) -> np.ndarray:
        """Of values by window with every term at every lag, with dims (lag, term)."""
        shifted = np.zeros((len(lags), terms.shape[1]))
        shifted[lags[:, None], times - lags[:, None]] = values
        return shifted @ rows.T

    # What is left of the effect, and the square sum of what is left of each term.
    left, basis = terms[effect, times], np.zeros((0, len(times)))
    squares, shared = products(np.ones(len(times)), terms**2), products(left)

    def take(column: np.ndarray) -> None:
        nonlocal left, basis, squares, shared
        column = column - basis.T @ (basis @ column)
        if (length := np.linalg.norm(column)) > 1e-6:
            column /= length
            along, part = products(column), column @ left
            left, basis = left - part * column, np.vstack([basis, column])
            squares, shared = squares - along**2, shared - part * along

    for column in (np.ones(len(times)), *(terms[effect, times - lag] for lag in lags[1:])):
        take(column)
    chosen, needed = set(), chdtri(1, by_chance / squares.size)
    for first_lag in (1, 0):
        while most:
            gains = shared**2 / np.where(squares > 1e-6 * len(times), squares, np.inf)
            gains[:first_lag] = gains[0, effect::variables] = 0
            lag, term = np.unravel_index(gains.argmax(), gains.shape)
            if gains[lag, term] * (len(times) - len(basis)) <= needed * max(left @ left, 1e-9):
                break
            take(terms[term, times - lag])
            chosen.add(int(term) % variables)
            most -= 1
    return chosen


class Sought:
    """The links that an analysis seeks: those that may point into a target."""

    def __init__(self, spec: Spec, names: Sequence[str]) -> None:
        self.is_target = np.isin(names, spec.targets)
        self._edges = self.is_target[None, :, None, None] & IS_PARENT  # (cause, effect, lag, edge)
        self._edges = np.tile(self._edges, (len(names), 1, spec.tau_max + 1, 1))
        self._edges[:, :, 0] |= self.is_target[:, None, None] & IS_PARENT[MIRRORED]

    def graph(self, graph: np.ndarray) -> np.ndarray:
        """Return coded graphs with dims (alpha, cause, effect, lag) without the other links."""
        is_sought = np.take_along_axis(self._edges[None], graph[..., None], axis=-1)[..., 0]
        return graph * is_sought

    def votes(self, votes: np.ndarray) -> np.ndarray:
        """Return votes by edge, in which those for other links count for no link."""
        kept = votes * self._edges[..., : votes.shape[-1]]
        kept[..., NONE] = votes.sum(axis=-1) - kept.sum(axis=-1)
        return kept

    def numbers(self, values: np.ndarray, dims: Sequence[str]) -> np.ndarray:
        """Return floats with dims (alpha, *dims), with NaN for other effects than the targets."""
        if dims[:3] == ("cause", "effect", "lag"):  # a lag-0 pair stands twice
            is_kept = self._edges.any(axis=-1)
        else:
            is_kept = self.is_target[None] if dims[0] == "cause" else self.is_target
        return np.where(is_kept[..., *[None] * (len(dims) - is_kept.ndim)], values, np.nan)
