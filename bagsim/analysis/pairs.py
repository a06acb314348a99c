"""Name the pairs of variables that a graph leaves out, though one clearly drives the other.

A cause that changes slowly looks alike at neighbouring lags. So the replicas' votes split over
those lags, or a method that tests one lag given the others finds none of them.
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from scipy.special import betainc

from bagsim.analysis.checks import first_few
from bagsim.analysis.replicas import Sample
from bagsim.analysis.spec import Spec
from bagsim.analysis.strength import IS_PARENT
from bagsim.data.windows import Windows
from bagsim.discovery.dispatch import choose, takes_categories
from bagsim.discovery.methods import BAYES, BOSS
from bagsim.edges import NONE
from bagsim.graph import POINTS_FORWARD
from bagsim.jit import kernel, step
from bagsim.jit.borrow import borrow
from bagsim.linalg.gram import SMALLEST_PIVOT, Replica, new_replica
from bagsim.linalg.sweep import (
    STEPS,
    Sweep,
    can_enter,
    clear,
    column_gain,
    has_room,
    load_sweep,
    new_sweep,
    residual,
    toggle,
)
from bagsim.options import spelled

SURE = 0.9  # a lower pair share is worth only a note, since chance gives some of those
SMOOTH = 0.8  # a cause's lag-1 autocorrelation
LEVEL = 1e-4  # the chance of a false alarm, over all pairs
# The share of the effect's variance that a lost driver must add for a warning. PCMCI+ loses a
# lesser one in most persistent series, so that gets a note.
MAJOR = 0.06


class Remarks(NamedTuple):
    warnings: list[str]
    notes: list[str]

    @classmethod
    def of(
        cls, say: Callable[[np.ndarray], str], is_found: np.ndarray, is_grave: np.ndarray
    ) -> "Remarks":
        """Warn of the grave findings, and note the others. `say` words those in a mask."""
        masks = is_found & is_grave, is_found & ~is_grave
        return cls(*([say(mask)] if mask.any() else [] for mask in masks))


def split_pairs(
    graph: np.ndarray, shares: np.ndarray, names: tuple[str, ...], alphas: tuple[float, ...]
) -> Remarks:
    """Name the pairs that most replicas link and the graph lacks.

    The coded `graph` has dims (alpha, cause, effect, lag), and `shares` the first three.
    """

    def say(chosen: np.ndarray) -> str:
        found = sorted(np.argwhere(chosen).tolist(), key=lambda at: -shares[*at])
        pairs = [
            f"{names[i]!r} to {names[j]!r} ({shares[a, i, j]:.0%}"
            + f" at α = {alphas[a]:g}" * (len(alphas) > 1)
            + ")"
            for a, i, j in found
        ]
        return (
            f"Most replicas have a link from {first_few(pairs)}, but the graph lacks it. Their "
            "votes may be split over its lags or directions. links(result, pairs=True) or --pairs "
            "lists all pairs."
        )

    is_lacking = ~POINTS_FORWARD[graph].any(axis=-1) & (shares > 0.5)
    # Beside a lag-0 arrow the other way, the share may come from unoriented edges alone.
    is_sure = (shares >= SURE) & (graph[..., 0] == NONE)
    return Remarks.of(say, is_lacking, is_sure)


def lost_drivers(sample: Sample, spec: Spec, graph: np.ndarray) -> Remarks:
    """Name the smooth causes that a regression on all their lags finds, and the graph lacks.

    The coded `graph` has dims (alpha, cause, effect, lag). The one at the highest α is checked.
    """
    windows, names, method = sample.windows, sample.names, spec.base_method(sample.names)
    record = choose(method).method
    if spec.chain_length or not spec.tau_max or takes_categories(method):
        return Remarks([], [])
    graph = graph[np.argmax(spec.alphas)]
    is_candidate = method.known(graph.shape).start != NONE
    is_candidate &= ~(IS_PARENT[graph].any(axis=-1) | np.eye(len(graph), dtype=bool))[..., None]
    is_candidate[:, ~np.isin(names, spec.targets or names)] = False
    cause, explained, p = strongest_left_out(windows, IS_PARENT[graph], is_candidate)

    def say(chosen: np.ndarray) -> str:
        effects = sorted(np.flatnonzero(chosen).tolist(), key=lambda j: -explained[j])
        pairs = first_few([f"{names[cause[j]]!r} to {names[j]!r}" for j in effects])
        keeping = BAYES if record is BOSS else BOSS
        return (
            f"The graph has no link from {pairs}, though a regression on all the cause's lags "
            "clearly finds one. A cause that changes slowly looks alike at neighbouring lags, and "
            f"this method can then lose them all. {spelled('method', keeping.name)} keeps such a "
            "driver."
        )

    return Remarks.of(say, p * len(graph) ** 2 < LEVEL, explained > MAJOR)


def strongest_left_out(
    windows: Windows, is_parent: np.ndarray, is_candidate: np.ndarray
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Run a Granger test for each effect, of the smooth candidate whose best lag adds most.

    It is given the effect's parents and own lags. Both masks have dims (cause, effect, lag).
    Returns by effect the cause, the share of variance that its lags add, and their p-value.
    """
    variables, columns = windows.variables, windows.variables * (windows.tau_max + 1)
    is_given = is_parent.copy()
    is_given[np.arange(variables), np.arange(variables), 1:] = True
    given, candidates = (
        mask.transpose(1, 2, 0).reshape(variables, columns).copy()
        for mask in (is_given, is_candidate)
    )
    replica = new_replica(windows.table, windows.rows, columns, np.zeros(1, bool))
    sweep = new_sweep(columns, int(given.sum(axis=1).max()) + windows.tau_max)
    (before, after), (cause, added, taken) = np.ones((2, variables)), np.zeros((3, variables), int)
    _test_lags(before, after, cause, added, taken, given, candidates, sweep, replica)
    left = np.maximum(len(windows) - taken - 1, 1)
    return cause, before - after, betainc(left / 2, np.maximum(added, 1) / 2, after / before)


@kernel
def _test_lags(
    before: np.ndarray,
    after: np.ndarray,
    cause: np.ndarray,
    added: np.ndarray,
    taken: np.ndarray,
    given: np.ndarray,
    candidates: np.ndarray,
    sweep: Sweep,
    replica: Replica,
) -> None:
    """Fill the first five: two residual variances, the cause, its columns, and all columns."""
    view, (variables, columns) = borrow(sweep), given.shape
    load_sweep(view, borrow(replica), np.ones(len(replica.rows), np.int32))
    for j in range(variables):
        clear(view, j)
        _take(view, given[j], 0, 1)
        most = 0.0
        for node in range(variables, columns):
            i = node % variables
            is_smooth = view.gram[i, variables + i] > SMOOTH
            if candidates[j, node] and is_smooth and column_gain(view, node) > most:
                cause[j], most = i, column_gain(view, node)
        if most > 0 and residual(view) > SMALLEST_PIVOT:
            before[j] = residual(view)
            added[j] = _take(view, candidates[j], variables + cause[j], variables)
            after[j] = max(residual(view), 0.0)
        taken[j] = view.counts[STEPS]


@step
def _take(sweep: Sweep, is_wanted: np.ndarray, first: int, stride: int) -> int:
    """Put those columns into the regression, and return how many could enter."""
    count = 0
    for column in range(first, len(is_wanted), stride):
        if is_wanted[column] and can_enter(sweep, column) and has_room(sweep):
            toggle(sweep, column)
            count += 1
    return count
