"""Whether tau_max is enough: do the residuals of an autoregression depend on longer lags?

The regression takes every variable at lags 1 to tau_max, and not the graph's links: a link that
the method missed would make longer lags look needed. If tau_max is enough, its residuals are
independent of all the past. So a longer lag may fall in a gap, or in another recording.
"""

from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np
from scipy.special import betainc

from bagsim.data.windows import Windows
from bagsim.jit import kernel, step
from bagsim.jit.borrow import borrow
from bagsim.linalg.gram import SMALLEST_PIVOT, Replica, new_replica
from bagsim.linalg.sweep import (
    Sweep,
    can_enter,
    clear,
    column_gain,
    load_sweep,
    new_sweep,
    residual,
    set_target,
    toggle,
)

LEVEL = 0.01  # the chance of a false alarm, over all links and lags
LEAST_REACH = 12  # lags are searched up to twice tau_max, and at least to a year of months
MOST_WINDOWS, MOST_COLUMNS, FEWEST_WINDOWS = 4096, 3000, 20
WORTH_A_COLUMN = 4.0  # t², where there are too many columns to take all


class Beyond(NamedTuple):
    """A dependence at a lag beyond tau_max."""

    cause: int
    effect: int
    lag: int


def short_tau_max(windows: Windows, names: Sequence[str]) -> Iterator[str]:
    """A warning, if the data depend on a lag beyond tau_max."""
    if found := links_beyond(windows):
        cause, effect, lag = found[0]
        cause_name = "its own past" if cause == effect else repr(names[cause])
        yield (
            f"tau_max = {windows.tau_max} looks too short: given all shorter lags, "
            f"{names[effect]!r} still depends on {cause_name} at lag {lag}. A lag that is left "
            f"out can make false links. Raise it with --tau-max {found[-1].lag} "
            f"(tau_max={found[-1].lag}). A cycle, a hidden cause or measurement noise can look "
            "the same."
        )


def links_beyond(windows: Windows) -> list[Beyond]:
    """Dependences beyond tau_max: the clearest, then the clearest beyond that, and so on."""
    variables, lag = windows.variables, windows.tau_max
    reach = min(max(2 * lag, LEAST_REACH), MOST_COLUMNS // variables - 1)
    if reach <= lag or len(windows) < FEWEST_WINDOWS:
        return []
    times = windows.times[:: -(-len(windows) // MOST_WINDOWS)]
    unknown = np.full((2 * reach, variables), np.nan)
    longer = Windows(np.concatenate([unknown, windows.series]), times + len(unknown), reach)
    columns, weights = variables * (reach + 1), np.ones(len(times), np.int32)
    replica = new_replica(longer.table, longer.rows, columns, np.zeros(1, bool))
    sweep = new_sweep(columns, len(times))
    found = list[Beyond]()
    while lag < reach:
        explained, nodes, taken = np.zeros(variables), *np.zeros((2, variables), int)
        _scan(explained, nodes, taken, sweep, replica, weights, lag, not found)
        p = betainc((len(times) - taken - 2) / 2, 0.5, 1 - explained)
        effect = int(p.argmin())
        if not p[effect] * variables**2 * (reach - lag) < LEVEL:
            break
        lag, cause = divmod(int(nodes[effect]), variables)
        found.append(Beyond(cause, effect, lag))
    return found


@kernel
def _scan(
    explained: np.ndarray,
    nodes: np.ndarray,
    taken: np.ndarray,
    sweep: Sweep,
    replica: Replica,
    weights: np.ndarray,
    tau_max: int,
    is_first: bool,
) -> None:
    """By variable: the highest partial R² beyond tau_max, its node, and the columns given."""
    variables, view = len(nodes), borrow(sweep)
    beyond = variables * (tau_max + 1)
    takes_all = 2 * variables * tau_max <= len(weights)
    if is_first:
        load_sweep(view, borrow(replica), weights)
    for j in range(variables):
        if j and takes_all:
            set_target(view, j)
            taken[j] = taken[0]
        else:
            clear(view, j)
            taken[j] = _regress(view, variables, beyond, len(weights), takes_all)
        nodes[j], explained[j] = _best(view, beyond, len(view.turns))


@step
def _regress(sweep: Sweep, first: int, end: int, windows: int, takes_all: bool) -> int:
    """On those columns, or on the best of them one by one. Returns how many it took."""
    taken = 0
    for column in range(first, min(end, first + windows // 2)):
        if not takes_all:
            column, share = _best(sweep, first, end)
            if share * (windows - taken) < WORTH_A_COLUMN:
                break
        if can_enter(sweep, column):
            toggle(sweep, column)
            taken += 1
    return taken


@step
def _best(sweep: Sweep, first: int, end: int) -> tuple[int, float]:
    """The column that would explain most of the residual, and the share that it would."""
    best, most = first, 0.0
    if residual(sweep) <= SMALLEST_PIVOT:
        return best, most
    for column in range(first, end):
        if can_enter(sweep, column):
            gain = column_gain(sweep, column)
            if gain > most:
                best, most = column, gain
    return best, min(most / residual(sweep), 1.0)
