"""Whether tau_max is enough: do the residuals of an autoregression depend on longer lags?

The regression takes every variable at lags 1 to tau_max, and not the graph's links: a link that
the method missed would make longer lags look needed. If tau_max is enough, its residuals are
independent of all the past. So a longer lag may fall in a gap, or in another recording.
"""

from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np
from scipy.special import betainc, ndtri

from bagsim.data.concerns import Concern, Kind
from bagsim.data.windows import Windows
from bagsim.linalg.autoregression import Autoregression
from bagsim.options import spelled

LEVEL = 0.01  # the chance of a false alarm, over all links and lags
MOST_TRIED = 5  # of the effects that pass the t-test


class Beyond(NamedTuple):
    """A dependence at a lag beyond tau_max."""

    cause: int
    effect: int
    lag: int


def short_tau_max(past: Autoregression, tau_max: int, names: Sequence[str]) -> Iterator[Concern]:
    """A warning, if the data depend on a lag beyond tau_max."""
    if found := list(_beyond(past, tau_max)):
        cause, effect, lag = found[0]
        cause_name = "its own past" if cause == effect else repr(names[cause])
        yield Concern(
            f"tau_max = {tau_max} looks too short: given all shorter lags, {names[effect]!r} still "
            f"depends on {cause_name} at lag {lag}. A lag that is left out can make false links. "
            f"Raise it with {spelled('tau_max', found[-1].lag)}. A cycle, a hidden cause or "
            "measurement noise can look the same.",
            Kind.LONG_LAG,
            [names[cause], names[effect]],
        )


def links_beyond(windows: Windows) -> list[Beyond]:
    """Dependences beyond tau_max: the clearest, then the clearest beyond that, and so on."""
    past = Autoregression.of(windows)
    return list(_beyond(past, windows.tau_max)) if past else []


def _beyond(past: Autoregression, lag: int) -> Iterator[Beyond]:
    while lag < past.reach:
        explained, nodes, taken = past.beyond(lag)
        level = LEVEL / (past.variables**2 * (past.reach - lag))
        halves = (len(past) - taken - 2) / 2  # of the degrees of freedom
        p = betainc(halves, 0.5, 1 - explained)
        for j in (j for j in np.lexsort([-explained, p])[:MOST_TRIED].tolist() if p[j] < level):
            by_rank = _explained_by_rank(*past.residual_pair(lag, j, int(nodes[j])))
            by_rank *= len(past) / (len(past) - taken[j])  # as a share of what they leave
            if betainc(halves[j], 0.5, max(1 - by_rank, 0)) < level:
                lag, cause = divmod(int(nodes[j]), past.variables)
                yield Beyond(cause, j, lag)
                break
        else:
            return


def _explained_by_rank(effect: np.ndarray, cause: np.ndarray) -> float:
    """The R² once the effect's residuals are replaced by normal scores.

    Under skewed or heavy-tailed noise, the t-test is fooled by two extremes that meet by chance.
    """
    scores = np.empty(len(effect))
    scores[effect.argsort()] = ndtri((np.arange(len(effect)) + 0.5) / len(effect))
    return float((scores @ cause) ** 2 / (scores @ scores) / (cause @ cause))
