"""Turn each replica's graph into a linear model: direct its lag-0 edges, and fit its links."""

from collections.abc import Mapping
from typing import NamedTuple

import numpy as np

from bagsim.analysis.draws import random_below
from bagsim.data.windows import Windows
from bagsim.discovery.knowledge import Assumptions
from bagsim.edges import FORWARD, NONE, PC_EDGES, UNORIENTED
from bagsim.errors import InputError
from bagsim.jit import kernel, step
from bagsim.jit.borrow import borrow
from bagsim.linalg.gram import Replica, new_replica
from bagsim.linalg.sweep import (
    Sweep,
    can_enter,
    clear,
    column_gain,
    is_in,
    load_sweep,
    new_sweep,
    residual,
    toggle,
)

_STREAM = np.uint64(0x5851F42D4C957F2D)  # keeps these draws apart from those of the windows
HIDDEN = (
    "allows hidden common causes, and its graph, a PAG, does not say which links are causal. So it "
    "determines no effects. Leave out effects, or use the method 'bayes', which models hidden "
    "drivers."
)


class Fits(NamedTuple):
    """The linear models of some replicas. The first two have dims (replica, cause, effect, lag)."""

    linked: np.ndarray  # whether the model has the link. Lag 0 is acyclic
    # In the data's units. For a link that the model lacks, that which it would get if it were
    # added, or NaN if it cannot be.
    coefficients: np.ndarray
    orders: np.ndarray  # (replica, variable): a causal order of lag 0


def fit_graphs(
    graphs: np.ndarray,
    weights: np.ndarray,
    seeds: np.ndarray,
    windows: Windows,
    known: Assumptions,
    drawn: Mapping[str, np.ndarray],
) -> Fits:
    """Fit each coded graph by least squares, on the replica with the same row of `weights`.

    With a single row, all are fitted on that. Draws from a posterior keep their own coefficients.
    """
    if graphs.max() >= PC_EDGES:
        raise InputError(f"By the edges that it returns, the plug-in {HIDDEN}")
    own = drawn.get("coefficients")
    linked = graphs != NONE if own is None else own != 0
    instant = graphs[..., 0] if own is None else linked[..., 0] * FORWARD
    arrows, orders = np.zeros(instant.shape, bool), np.zeros(instant.shape[:2], int)
    is_fixed = known.required[..., 0] & (known.start[..., 0] == FORWARD)
    _direct_all(arrows, orders, instant.astype(np.uint8), is_fixed, seeds ^ _STREAM)
    linked[..., 0] = arrows

    columns = windows.variables * (windows.tau_max + 1)
    replica = new_replica(windows.table, windows.rows, columns, np.zeros(1, bool))
    sweep = new_sweep(columns, len(windows))
    # A posterior's draws all see the same windows, so an absent link gets its spread from its
    # standard error, with a sign that alternates.
    signs = np.zeros(len(seeds)) if own is None else 2.0 * (seeds % np.uint64(2)) - 1
    slopes = np.empty(graphs.shape)
    _regress_all(slopes, linked, weights if own is None else weights[:1], signs, sweep, replica)
    spread = spreads(windows)
    slopes *= (spread / spread[:, None])[..., None]
    if own is not None:
        return Fits(own != 0, np.where(own != 0, own, slopes), orders)
    return Fits(linked, slopes, orders)


def spreads(windows: Windows) -> np.ndarray:
    """Return each variable's standard deviation, by which `Windows.table` is scaled."""
    seen = windows.series[windows.times]
    unit = np.abs(seen).max(axis=0)  # keeps squares finite
    unit[unit == 0] = 1
    spread = (seen / unit).std(axis=0)
    return np.where(spread > 0, spread, 1) * unit


@kernel
def _regress_all(
    slopes: np.ndarray,
    linked: np.ndarray,
    weights: np.ndarray,
    signs: np.ndarray,
    sweep: Sweep,
    replica: Replica,
) -> None:
    """Fill `slopes`. A parent that the earlier ones explain exactly is taken out of `linked`."""
    view, sample, (_, variables, _, lags) = borrow(sweep), borrow(replica), linked.shape
    for r in range(len(linked)):
        if r < len(weights):
            load_sweep(view, sample, weights[r])
        for j in range(variables):
            clear(view, j)
            for lag in range(lags):
                for i in range(variables):
                    if linked[r, i, j, lag]:
                        linked[r, i, j, lag] = can_enter(view, lag * variables + i)
                    if linked[r, i, j, lag]:
                        toggle(view, lag * variables + i)
            for lag in range(lags):
                for i in range(variables):
                    node = lag * variables + i
                    slope, own = view.target[0, node], view.band[0, node]
                    if not is_in(view, node):
                        slope = slope / own if can_enter(view, node) and node != j else np.nan
                        if signs[r]:
                            left = max(residual(view) - column_gain(view, node), 0.0)
                            slope += signs[r] * np.sqrt(left / own / sample.total[0])
                    slopes[r, i, j, lag] = slope


@kernel
def _direct_all(
    arrows: np.ndarray,
    orders: np.ndarray,
    edges: np.ndarray,
    is_fixed: np.ndarray,
    seeds: np.ndarray,
) -> None:
    """Direct each replica's coded lag-0 `edges`, without a cycle or, if possible, a new collider.

    As in Dor and Tarsi (1992), one variable after another is made the last of those that remain.
    Each is drawn from those that may be, so every member of an equivalence class can come out.
    """
    variables = orders.shape[1]
    for r in range(len(edges)):
        order, drawn = orders[r], 0
        for i in range(variables):
            order[i] = i
        for left in range(variables, 0, -1):
            last = -1
            while last < 0:
                last = _draw_last(edges[r], order, left, seeds[r], drawn)
                drawn += left + 1
                if last < 0:
                    steps = left + random_below(left, seeds[r], drawn - 1)
                    _open_a_cycle(edges[r], is_fixed, order, left, steps)
            order[last], order[left - 1] = order[left - 1], order[last]
            j = order[left - 1]
            for i in order[: left - 1]:
                arrows[r, i, j] = edges[r, i, j] != NONE


@step
def _draw_last(
    edges: np.ndarray, order: np.ndarray, left: int, seed: np.ndarray, drawn: int
) -> int:
    """Shuffle the first `left` of `order` as needed, and return the place of a sink, or -1."""
    fallback = -1
    for place in range(left):
        other = place + random_below(left - place, seed, drawn + place)
        order[place], order[other] = order[other], order[place]
        if _child(edges, order[place], order, left) < 0:
            if not _makes_collider(edges, order[place], order, left):
                return place
            fallback = place
    return fallback


@step
def _child(edges: np.ndarray, i: int, order: np.ndarray, left: int) -> int:
    """Return a remaining variable that i has an arrow into, or -1."""
    for place in range(left):
        if edges[i, order[place]] == FORWARD:
            return order[place]
    return -1


@step
def _makes_collider(edges: np.ndarray, j: int, order: np.ndarray, left: int) -> bool:
    """Whether turning j's open edges towards it would give it new parents that are not adjacent."""
    for a in range(left):
        i = order[a]
        for b in range(left if edges[i, j] >= UNORIENTED else 0):
            k = order[b]
            if k != i and edges[k, j] != NONE and edges[i, k] == NONE and edges[k, i] == NONE:
                return True
    return False


@step
def _open_a_cycle(
    edges: np.ndarray, is_fixed: np.ndarray, order: np.ndarray, left: int, steps: int
) -> None:
    """Follow arrows that many steps, which ends on a cycle, and unorient one that is not fixed."""
    i = order[0]
    j = _child(edges, i, order, left)
    for count in range(steps + left):
        if count >= steps and not is_fixed[i, j]:
            break
        i, j = j, _child(edges, j, order, left)
    edges[i, j] = edges[j, i] = UNORIENTED
