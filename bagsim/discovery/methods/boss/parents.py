"""A variable's parents, given the variables before it in the order.

Its score is -log RSS, less a penalty for each term: the usual one, over the number of windows.
With splines, a replica also pays for the square of its columns.
"""

import numpy as np

from bagsim.discovery.independence.parcorr.factor import SMALLEST_PIVOT
from bagsim.discovery.methods.boss.curves import price_curves
from bagsim.discovery.methods.boss.state import (
    CURVED,
    LINEAR,
    REMEMBERED,
    Boss,
    contains,
    empty,
    include,
)
from bagsim.discovery.search.state import Search, spend
from bagsim.discovery.sweep import can_enter, clear, column_gain, has_room, is_in, residual, toggle
from bagsim.edges import BACKWARD, NONE
from bagsim.jit import inlined, step

WORTHWHILE = 1 - 1e-10  # a smaller change is rounding


@step
def choose_parents(boss: Boss, search: Search, j: int) -> int:
    """The entry of `boss.choices` that holds j's parents, given `boss.before`."""
    choices, before = boss.choices, boss.before
    for entry in range(min(choices.made[j], REMEMBERED)):
        differs = 0
        for word in range(len(before)):
            differs |= (
                before[word] & choices.matter[j, entry, word] ^ choices.before[j, entry, word]
            )
        if not differs:
            return entry
    entry = choices.made[j] % REMEMBERED
    choices.made[j] += 1
    terms, matter = choices.terms[j, entry], choices.matter[j, entry]
    choices.scores[j, entry] = _grow_and_shrink(boss, search, j, terms, matter)
    for word in range(len(before)):
        choices.before[j, entry, word] = before[word] & matter[word]
    return entry


@step
def _grow_and_shrink(
    boss: Boss, search: Search, j: int, terms: np.ndarray, matter: np.ndarray
) -> float:
    """From the required parents on, make the move that raises the score most, while one does."""
    sweep, variables = boss.sweep, len(boss.order)
    clear(sweep, j * boss.width)
    empty(matter)
    penalty, columns = 0.0, 0
    for x in range(len(terms)):
        terms[x] = 0
        if search.required[j, x] and x < variables:
            include(matter, x)
        if search.required[j, x] and (x >= variables or contains(boss.before, x)):
            penalty, columns = penalty + boss.penalties[1], columns + _move(boss, terms, x, LINEAR)
    while has_room(sweep):
        spend(search, len(terms))
        if boss.crowding[0]:
            _set_tolls(boss, columns)
        x, term = _best_move(boss, search, j, terms, matter)
        if not term:
            break
        added = _move(boss, terms, x, term)
        penalty, columns = penalty + np.sign(added) * boss.penalties[abs(added)], columns + added
    varies = sweep.gram[j * boss.width, j * boss.width] > SMALLEST_PIVOT
    boss.degenerate[0] |= (varies and residual(sweep) <= SMALLEST_PIVOT) or not has_room(sweep)
    return -np.log(max(residual(sweep), SMALLEST_PIVOT)) - penalty - boss.crowding[0] * columns**2


@step
def _set_tolls(boss: Boss, columns: int) -> None:
    """Those of a term that enters, and of one that leaves, a regression on so many columns."""
    for size in range(1, len(boss.penalties)):
        for leaving in range(2):
            squares = size * (2 * columns + (-size if leaving else size))
            boss.tolls[leaving, size] = np.exp(boss.penalties[size] + boss.crowding[0] * squares)


@step
def _best_move(
    boss: Boss, search: Search, j: int, terms: np.ndarray, matter: np.ndarray
) -> tuple[int, int]:
    """A node and its term, or no term if no move helps. Notes which variables matter to that."""
    variables = len(boss.order)
    lowest = WORTHWHILE * max(residual(boss.sweep), SMALLEST_PIVOT)
    best_x = best_term = 0
    if boss.width > 1:
        price_curves(boss.curves, boss.sweep, terms, CURVED)
    for first in range(0, len(terms), variables):
        for i in range(variables):
            x = np.uint64(first + i)
            is_open = search.start[j, x] != NONE and search.start[j, x] != BACKWARD
            value, term = np.inf, 0
            if is_open:
                value, term = _better_term(
                    boss, first + i, boss.used[i], terms[x], search.required[j, x]
                )
            if not first:
                boss.values[i] = value
            if value < lowest and (first or contains(boss.before, i)):
                lowest, best_x, best_term = value, first + i, term
    for i in range(variables):
        if boss.values[i] <= lowest:
            include(matter, i)
    return best_x, best_term


@inlined
def _better_term(boss: Boss, x: int, used: int, held: int, required: bool) -> tuple[float, int]:
    """The one of a node's terms that is better to move, with exp(-score) after the move."""
    column, linear = x * boss.width, np.inf
    if not required:
        linear = _charged(boss, column_gain(boss.sweep, column), 1, held & LINEAR != 0)
    if used > 1:
        curved = _charged(boss, boss.curves.gains[np.uint64(x)], used - 1, held & CURVED != 0)
        if curved < linear:
            return curved, CURVED
    return linear, LINEAR


@inlined
def _charged(boss: Boss, gain: float, columns: int, leaving: bool) -> float:
    left = max(residual(boss.sweep) - gain, SMALLEST_PIVOT)
    return left / boss.tolls[1, columns] if leaving else left * boss.tolls[0, columns]


@step
def _move(boss: Boss, terms: np.ndarray, x: int, term: int) -> int:
    """Put a term in or take it out. Returns the change in the number of columns."""
    first, size = x * boss.width, 1
    if term == CURVED:
        first, size = first + 1, boss.used[x % len(boss.order)] - 1
    leaving = terms[x] & term != 0
    terms[x] ^= term
    for column in range(first, first + size):
        movable = is_in(boss.sweep, column) if leaving else can_enter(boss.sweep, column)
        if movable:
            toggle(boss.sweep, column)
    return -size if leaving else size
