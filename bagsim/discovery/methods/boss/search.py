"""BOSS: the search over the orders of the variables at lag 0, and its engine."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from scipy.special import chdtri

from bagsim.data.windows import Windows
from bagsim.discovery.engine import Batch, Engine, Method
from bagsim.discovery.loops import compiled_engine, find_graphs
from bagsim.discovery.methods import BOSS
from bagsim.discovery.methods.boss.parents import (
    Boss,
    choose_parents,
    empty,
    exclude,
    include,
    new_boss,
)
from bagsim.discovery.methods.boss.skew import oriented_by_skew
from bagsim.discovery.records import IndependenceRecord
from bagsim.discovery.search.orientation import equivalence_class
from bagsim.discovery.search.state import Search, new_search, write_graph
from bagsim.edges import BACKWARD, FORWARD, NONE
from bagsim.graph import reachable
from bagsim.jit import inlined, step
from bagsim.jit.borrow import compiled_methods
from bagsim.linalg.gram import repetition
from bagsim.linalg.sweep import load_sweep

TIE = 1e-8  # orders of one equivalence class have the same score, but for rounding


@step
def best_order(boss: Boss, search: Search, starts: np.ndarray) -> None:
    """Search from each row of `starts`, and keep the order with the highest score."""
    for variable in range(len(boss.order)):
        boss.choices.made[variable] = 0
    best, highest = 0, -np.inf
    if len(starts) > 1:
        for row in range(len(starts)):
            _climb(boss, search, starts[row])
            score = _total_score(boss, search)
            if score > highest + TIE:
                best, highest = row, score
    _climb(boss, search, starts[best])


@step
def _climb(boss: Boss, search: Search, start: np.ndarray) -> None:
    """Move each variable in turn to its best position, until none moves."""
    for place in range(len(boss.order)):
        boss.order[place] = start[place]
    variable = settled = 0
    while settled < len(boss.order):
        settled = 1 if _move_to_best(boss, search, variable) else settled + 1
        variable = (variable + 1) % len(boss.order)


@step
def _total_score(boss: Boss, search: Search) -> float:
    empty(boss.before)
    total = 0.0
    for j in boss.order:
        total += _score(boss, search, j)
        include(boss.before, j)
    return total


def starting_orders(ahead: np.ndarray, restarts: int) -> np.ndarray:
    """Return the order of the columns, then random ones. Each has i before j if `ahead[i, j]`.

    The random orders are the same in every run, so a graph depends on its replica alone.
    """
    rng, variables = np.random.default_rng(0), len(ahead)
    orders = [np.arange(variables), *(rng.permutation(variables) for _ in range(restarts))]
    ancestors = reachable(ahead).sum(axis=0)  # a variable has more than any of its ancestors has
    return np.array([order[np.argsort(ancestors[order], kind="stable")] for order in orders])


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


@step
def _write_dag(boss: Boss, search: Search) -> None:
    empty(boss.before)
    for j in boss.order:
        terms = boss.choices.terms[j, choose_parents(boss, search, j)]
        for x in range(len(terms)):
            search.edges[j, x] = FORWARD if terms[x] else NONE
            if terms[x] and x < len(boss.order):
                search.edges[x, j] = BACKWARD
        include(boss.before, j)


@compiled_methods
class CompiledBoss(NamedTuple):
    boss: Boss
    search: Search
    quantiles: np.ndarray  # of χ², with dims (alpha, degrees of freedom)
    starts: np.ndarray  # the orders to search from, one a row

    def load(self, weights: np.ndarray) -> None:
        load_sweep(self.boss.sweep, self.boss.replica, weights)
        self.boss.noise[0] = repetition(weights)

    def solve(self, a: int, graphs: np.ndarray) -> tuple[bool, float]:
        boss, search = self.boss, self.search
        search.tests[0], boss.degenerate[0] = 0, False
        _set_penalties(boss, self.quantiles[a])
        best_order(boss, search, self.starts)
        _write_dag(boss, search)
        equivalence_class(search)
        write_graph(search, graphs[0])
        return boss.degenerate[0], 0.0


@step
def _set_penalties(boss: Boss, quantiles: np.ndarray) -> None:
    """Repeats add noise to each of a term's columns. All but one column's is charged for.

    Wide terms also use up a replica's distinct windows, so that each false parent would make the
    next easier to take. `Boss.width_penalty` stops that.
    """
    size, noise = boss.replica.total[0], boss.noise[0]
    for columns in range(1, len(quantiles)):
        boss.penalties[columns] = (quantiles[columns] + noise * (columns - 1)) / size
        boss.penalty_factors[0, columns] = boss.penalty_factors[1, columns] = np.exp(
            boss.penalties[columns]
        )
    boss.width_penalty[0] = noise * quantiles[1] / size**2 if boss.width > 1 else 0.0


def engine(method: Method, test: IndependenceRecord, windows: Windows, stop: np.ndarray) -> Engine:
    assert test.terms
    search, terms = new_search(method, windows, stop), test.terms(windows)
    boss = new_boss(terms, search)
    options = BOSS.option_values(method)
    starts = starting_orders(boss.ahead, options["restarts"])

    def fill(weights: np.ndarray, alphas: Sequence[float], batch: Batch) -> None:
        quantiles = chdtri(np.arange(terms.width + 1), np.array(alphas)[:, None])
        find_graphs(CompiledBoss(boss, search, quantiles, starts), weights, batch)

    run, known = compiled_engine(fill, windows, search.budget), method.known(windows.graph_shape)
    return oriented_by_skew(run, terms, known.start) if options["skew"] else run
