"""BOSS: the search over the orders of the variables at lag 0, and its engine."""

from collections.abc import Sequence

import numpy as np
from scipy.special import chdtri

from bagsim.data.windows import Windows
from bagsim.discovery.engine import Batch, Engine, Method
from bagsim.discovery.loops import MAX_COMPILED_TESTS, PENDING, compiled_engine
from bagsim.discovery.methods.boss.parents import (
    Boss,
    choose_parents,
    empty,
    exclude,
    include,
    new_boss,
)
from bagsim.discovery.records import IndependenceRecord
from bagsim.discovery.search.orientation import apply_claims, meek_rules
from bagsim.discovery.search.state import Search, search_of, write_graph
from bagsim.edges import BACKWARD, FORWARD, NONE
from bagsim.jit import inlined, kernel, step
from bagsim.jit.borrow import borrow
from bagsim.jit.control import nanoseconds
from bagsim.linalg.gram import repetition
from bagsim.linalg.sweep import load_replica

TIE = 1e-8  # orders of one equivalence class have the same score, but for rounding


@step
def best_order(boss: Boss, search: Search) -> None:
    """Move each variable in turn to its best position, until none moves."""
    for variable in range(len(boss.order)):
        boss.order[variable] = boss.first_order[variable]
        boss.choices.made[variable] = 0
    variable = settled = 0
    while settled < len(boss.order):
        settled = 1 if _move_to_best(boss, search, variable) else settled + 1
        variable = (variable + 1) % len(boss.order)


@step
def _move_to_best(boss: Boss, search: Search, variable: int) -> bool:
    order, totals = boss.order, boss.totals
    was = 0
    while order[was] != variable:
        was += 1
    for place in range(was, len(order) - 1):
        order[place] = order[place + 1]
    _score_positions(boss, search, variable)

    best = was
    first, last = _allowed_positions(boss, variable)
    for place in range(first, last + 1):
        if totals[place] > totals[best] + TIE:
            best = place
    for place in range(len(order) - 1, best, -1):
        order[place] = order[place - 1]
    order[best] = variable
    return best != was


@inlined
def _score_positions(boss: Boss, search: Search, variable: int) -> None:
    """The order's score, but for a constant, with the variable at each place among the others."""
    empty(boss.before)
    passed = 0.0  # what the others before that place lose for want of it
    for place in range(len(boss.order)):
        boss.totals[place] = _score(boss, search, variable) - passed
        if place + 1 < len(boss.order):
            other = boss.order[place]
            include(boss.before, variable)
            passed += _score(boss, search, other)
            exclude(boss.before, variable)
            passed -= _score(boss, search, other)
            include(boss.before, other)


@inlined
def _allowed_positions(boss: Boss, variable: int) -> tuple[int, int]:
    """After its required causes, and before its required effects."""
    first, last = 0, len(boss.order) - 1
    for place in range(len(boss.order) - 1):
        if boss.ahead[boss.order[place], variable]:
            first = place + 1
        if boss.ahead[variable, boss.order[place]]:
            last = min(last, place)
    return first, last


@inlined
def _score(boss: Boss, search: Search, j: int) -> float:
    return boss.choices.scores[j, choose_parents(boss, search, j)]


# From the best order's DAG to its equivalence class, given the lagged links.


@step
def equivalence_class(boss: Boss, search: Search) -> None:
    """Write it to `search.edges`: the arrows of unshielded colliders, and those that follow."""
    edges, variables = search.edges, len(boss.order)
    _write_dag(boss, search)
    for k in range(variables):
        for i in range(variables):
            search.claims[i, k] = edges[k, i] == FORWARD and _collides(edges, i, k)
    for k in range(variables):
        for i in range(variables):
            if edges[k, i] != NONE:
                edges[k, i] = search.start[k, i]  # o-o, unless its direction was given
    apply_claims(edges, search.claims)
    meek_rules(search)


@inlined
def _write_dag(boss: Boss, search: Search) -> None:
    empty(boss.before)
    for j in boss.order:
        terms = boss.choices.terms[j, choose_parents(boss, search, j)]
        for x in range(len(terms)):
            search.edges[j, x] = FORWARD if terms[x] else NONE
            if terms[x] and x < len(boss.order):
                search.edges[x, j] = BACKWARD
        include(boss.before, j)


@inlined
def _collides(edges: np.ndarray, i: int, k: int) -> bool:
    """Whether k has another parent, at any lag, that is not adjacent to i."""
    for x in range(edges.shape[1]):
        if x != i and edges[k, x] == FORWARD and edges[i, x] == NONE:
            return True
    return False


# What Python calls: whole searches for many replicas.


@kernel
def find_graphs(
    boss: Boss,
    search: Search,
    rows: np.ndarray,
    weights: np.ndarray,
    quantiles: np.ndarray,
    graphs: np.ndarray,
    seconds: np.ndarray,
    degenerate: np.ndarray,
) -> None:
    """Fill in the pending `graphs`. `quantiles` has χ²'s, with dims (alpha, degrees of freedom)."""
    for replica in range(len(weights)):
        began = nanoseconds()
        load_replica(borrow(boss).sweep, rows, weights[replica])
        loading = nanoseconds() - began
        for a in range(len(quantiles)):
            if graphs[replica, a, 0, 0, 0] == PENDING:
                began = nanoseconds()
                _set_penalties(borrow(boss), quantiles[a], weights[replica])
                _find_graph(borrow(boss), borrow(search), graphs[replica, a])
                degenerate[a] += boss.degenerate[0]
                seconds[a] += (loading + nanoseconds() - began) * 1e-9


@step
def _find_graph(boss: Boss, search: Search, graph: np.ndarray) -> None:
    search.tests[0], boss.degenerate[0] = 0, False
    best_order(boss, search)
    equivalence_class(boss, search)
    write_graph(search, graph)


@step
def _set_penalties(boss: Boss, quantiles: np.ndarray, weights: np.ndarray) -> None:
    """Repeats add noise to each of a term's columns. All but one column's is charged for.

    Wide terms also use up a replica's distinct windows, so that each false parent would make the
    next easier to take. The penalty on crowding stops that.
    """
    size, noise = 0, repetition(weights)
    for weight in weights:
        size += weight
    for columns in range(1, len(quantiles)):
        boss.penalties[columns] = (quantiles[columns] + noise * (columns - 1)) / size
        boss.tolls[0, columns] = boss.tolls[1, columns] = np.exp(boss.penalties[columns])
    boss.crowding[0] = noise * quantiles[1] / size**2 if boss.width > 1 else 0.0


# The engine of BOSS.


def engine(method: Method, test: IndependenceRecord, windows: Windows, stop: np.ndarray) -> Engine:
    assert test.terms
    search = search_of(method, windows, method.max_tests or MAX_COMPILED_TESTS, stop)
    terms = test.terms(windows)
    boss = new_boss(terms, search)

    def fill(weights: np.ndarray, alphas: Sequence[float], batch: Batch) -> None:
        quantiles = chdtri(np.arange(terms.width + 1), np.array(alphas)[:, None])
        outputs = batch.graphs, batch.seconds, batch.degenerate
        find_graphs(boss, search, terms.windows.rows, weights, quantiles, *outputs)

    return compiled_engine(fill, windows, search.budget)
